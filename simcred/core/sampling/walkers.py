"""Evaluated points, and the Metropolis-Hastings moves that take them to others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.sampling.mixture import Mixture, log_prior

FIRST_STEP = 0.7


@dataclass(frozen=True)
class Points:
    scores: Floats  # (n, d)
    log_likelihood: Floats  # (n,)
    carried: Floats  # (n, k)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Integers | Flags | slice) -> "Points":
        return Points(self.scores[rows], self.log_likelihood[rows], self.carried[rows])

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        return cls(
            np.concatenate([part.scores for part in parts]),
            np.concatenate([part.log_likelihood for part in parts]),
            np.concatenate([part.carried for part in parts]),
        )

    @property
    def log_posterior(self) -> Floats:
        possible = self.log_likelihood > -np.inf
        return np.where(possible, self.log_likelihood + log_prior(self.scores), -np.inf)

    def log_weights(self, proposal: Mixture, power: float = 1.0) -> Floats:
        """Prior times likelihood to this power, over the proposal's density."""
        logs, possible = np.full(len(self), -np.inf), self.log_likelihood > -np.inf
        scores = self.scores[possible]
        logs[possible] = power * self.log_likelihood[possible] + log_prior(scores)
        logs[possible] -= proposal.log_density(scores)
        return logs


def walk(held: Floats, offered: Floats, random: Generator) -> Integers:
    """Where walkers stand after each turn, as rows of the held points followed by the offered.

    `held` (walker,) and `offered` (turn, walker) are log weights. Every proposal is reversible for
    the mixture, so its chance is the ratio of the weights.
    """
    bars = offered + random.standard_exponential(offered.shape)
    walkers = len(held)
    path = np.empty(offered.shape, np.int64)
    for walker, weight in enumerate(held.tolist()):
        row, rows = walker, []
        turns = zip(bars[:, walker].tolist(), offered[:, walker].tolist(), strict=True)
        for turn, (bar, offer) in enumerate(turns, 1):
            if bar > weight:
                row, weight = turn * walkers + walker, offer
            rows.append(row)
        path[:, walker] = rows
    return path


def adapted(steps: Floats, accepted: Flags) -> Floats:
    """Each walker's own step, led to where about a third are accepted."""
    return np.asarray(np.clip(steps * np.where(accepted, 1.6, 0.8), 1e-9, 1.0))


def resampled(weights: Floats, count: int, random: Generator) -> Integers:
    """Rows in proportion to their weights, systematically."""
    edges = np.cumsum(weights)
    marks: Floats = (random.random() + np.arange(count)) / count * edges[-1]
    return np.searchsorted(edges, marks)


def evenly(total: int, most: int) -> Integers:
    """At most `most` of `total` rows, spread over them."""
    count = min(total, most)
    return np.arange(count) * total // max(count, 1)
