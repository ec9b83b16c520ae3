"""Scouts climb the hills that the populations passed by.

Tempering starves a narrow mode: it has next to no weight until the power is nearly 1, and by then
no particle is left near it. So draws from the prior that top their neighbours, and that a valley
parts from the posterior found, each start an evolution strategy (Hansen 2016, without rank one).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling.mixture import Component, Mixture, log_sum
from simcred.core.sampling.walkers import Points

_MOST_COMPARED = 5000
_SHARES_OF_WAY = np.array([0, 0.015, 0.04, 0.09, 0.17, 0.3, 0.5, 0.75, 1])
_VALLEY = 1.0  # the least depth, in log density
_MOST_SCOUTS = 10
_CALM_ROUNDS = 4


@dataclass(frozen=True)
class Scout:
    """A normal density that moves uphill, and narrows to the width of the top."""

    centre: Floats  # (d,)
    root: Floats  # (d, d); a draw is centre + normals @ root
    path: Floats  # (d,), its recent steps, in its own units
    rounds: int = 0
    calm: int = 0  # rounds running in which the posterior varied little over its draws
    log_mass: float = -np.inf  # of the posterior under it, not normalised

    @property
    def arrived(self) -> bool:
        return self.calm >= _CALM_ROUNDS or self.rounds >= 40 + 10 * len(self.centre)

    @property
    def fit(self) -> Mixture:
        """At two widths, since it knows the top's only roughly."""
        _, lengths, axes = np.linalg.svd(self.root)
        ball = Component.ball(self.centre, 1.0)
        both = (replace(ball, axes=axes, lengths=lengths * factor) for factor in (1, 2))
        return Mixture(tuple(both), np.full(2, 0.5))


def outposts(prior_draws: Points) -> Floats:
    """The draws with most neighbours nearer than any better draw, in that order."""
    draws = prior_draws[:_MOST_COMPARED]
    scores = draws.scores[np.argsort(-draws.log_posterior, kind="stable")]
    squares, topped = (scores**2).sum(axis=1), np.empty(len(scores))
    for first in range(0, len(scores), 250):
        rows = np.arange(first, min(first + 250, len(scores)))
        distances = squares - 2 * scores[rows] @ scores.T
        better = np.arange(len(scores)) < rows[:, None]
        nearest = distances.min(axis=1, where=better, initial=np.inf)
        topped[rows] = np.count_nonzero(distances < nearest[:, None], axis=1)
    return scores[np.argsort(-topped, kind="stable")[: 40 * min(scores.shape[1], 8)]]


def ways(starts: Floats, particles: Floats) -> Floats:
    """Points on the line from each start to the nearest particle, line after line."""
    ends = particles[np.argmin((particles**2).sum(axis=1) - 2 * starts @ particles.T, axis=1)]
    lines: Floats = starts[:, None] + _SHARES_OF_WAY[:, None] * (ends - starts)[:, None]
    return lines.reshape(-1, starts.shape[1])


def sent_out(ways: Points) -> tuple[Scout, ...]:
    """One from the highest point before a valley, for the first lines that have one."""
    dimensions, scouts = ways.scores.shape[1], []
    lines = ways.scores.reshape(-1, len(_SHARES_OF_WAY), dimensions)
    for line, heights in zip(lines, ways.log_posterior.reshape(len(lines), -1), strict=True):
        before, after = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
        valleys = np.flatnonzero(np.minimum(before, after) > heights + _VALLEY)
        if len(valleys):
            top = line[np.argmax(heights[: valleys[0]])]
            width = np.linalg.norm(line[valleys[0]] - top) / (8 * np.sqrt(dimensions))
            scouts.append(Scout(top, width * np.eye(dimensions), np.zeros(dimensions)))
    return tuple(scouts[:_MOST_SCOUTS])


def brood(dimensions: int) -> int:
    """A scout's draws in a round."""
    return 5 + 3 * dimensions


def offers(scout: Scout, random: Generator) -> Floats:
    dimensions = len(scout.centre)
    return scout.centre + random.standard_normal((brood(dimensions), dimensions)) @ scout.root


def climbed(scout: Scout, offered: Points) -> Scout:
    (count, dimensions), heights = offered.scores.shape, offered.log_posterior
    scout = replace(scout, rounds=scout.rounds + 1)
    normals = np.linalg.solve(scout.root.T, (offered.scores - scout.centre).T).T
    best = np.argsort(-heights, kind="stable")[: min(count // 2, np.isfinite(heights).sum())]
    if not len(best):
        return replace(scout, root=scout.root / 2)
    weights = np.log(len(best) + 0.5) - np.log(np.arange(1, len(best) + 1))
    weights /= weights.sum()
    parents, step = 1 / (weights @ weights), weights @ normals[best]

    memory = (parents + 2) / (dimensions + parents + 5)
    path = (1 - memory) * scout.path + np.sqrt(memory * (2 - memory) * parents) * step
    growth = np.exp(min(memory * (np.linalg.norm(path) / np.sqrt(dimensions) - 1), 1))
    rate = min(4 * parents / ((dimensions + 2) ** 2 + parents), 0.5)
    spread = (1 - rate) * np.eye(dimensions) + rate * (normals[best].T * weights) @ normals[best]
    variances, axes = np.linalg.eigh(spread)
    # Over a normal posterior's own draws, the better half spans about this.
    calm = heights[best[0]] - heights[best[-1]] < np.sqrt(dimensions)
    root = (max(growth, 1) if calm else growth) * (axes * np.sqrt(variances)) @ axes.T @ scout.root

    densities = -((normals**2).sum(axis=1) + dimensions * np.log(2 * np.pi)) / 2
    log_mass = log_sum(heights - densities) + np.linalg.slogdet(scout.root)[1] - np.log(count)
    calm_rounds = scout.calm + 1 if calm and growth < 1.2 else 0
    if np.linalg.norm(root, -2) < 1e-13:  # as fine as floats go
        calm_rounds, root = _CALM_ROUNDS, scout.root
    centre = scout.centre + step @ scout.root
    return Scout(centre, root, path, scout.rounds, calm_rounds, float(log_mass))
