"""Draws that are good enough to place runs by, at a fraction of the sampler's cost.

One population is tempered from the prior. That can miss a narrow mode, so importance sampling then
weighs what it found against the places known from earlier rounds.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling import tempering
from simcred.core.sampling.fitting import effective_count, fit_mixture
from simcred.core.sampling.mixture import Component, Mixture, term_factors
from simcred.core.sampling.walkers import Points, resampled
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.surrogate import Surrogate

_DRAWS = 1000
_MOST_MOVES = 100
_FARTHEST = 30.0  # score: the priors' quantiles lose their digits beyond
_LOWEST = -1e200  # Sums of lower log-likelihoods could overflow.


def rough_draws(
    surrogate: Surrogate,
    log_likelihood: Callable[[Floats], Floats],
    frames: Sequence[Frame],
    random: Generator,
) -> Floats:
    """Scores (n, d), or none if nothing is possible. Failure gets the benefit of the doubt."""

    def evaluate(scores: Floats) -> Points:
        logs, possible = np.full(len(scores), -np.inf), np.abs(scores).max(axis=1) < _FARTHEST
        possible[possible] = surrogate.sides(scores[possible]) > -1
        with np.errstate(all="ignore"):
            logs[possible] = log_likelihood(scores[possible])
        return Points(scores, np.where(logs > _LOWEST, logs, -np.inf), scores[:, :0])

    dimensions = len(frames[0].centre)
    size = 160 + 40 * dimensions
    known = Mixture(tuple(map(_component, frames)), np.full(len(frames), 1 / len(frames)))
    proposal, first = known, evaluate(random.standard_normal((5 * size, dimensions)))
    if len(first := first[first.log_likelihood > -np.inf]):
        population = tempering.populate(first, size, size, random)
        for _ in range(_MOST_MOVES):
            offered = evaluate(tempering.offers(population, random))
            if (population := tempering.moved(population, offered, random)).arrived:
                break
        proposal = Mixture.blend((0.6, population.fit), (0.4, known))
    for attempt in range(5):
        points = evaluate(proposal.draw(8 * size, random))
        if (logs := points.log_weights(proposal)).max() == -np.inf:
            return first.scores
        weights = _eased(logs - logs.max(), size / 4)
        if attempt and effective_count(np.exp(logs - logs.max())) > size:
            break
        kept = weights > 0
        proposal = Mixture.blend(
            (0.7, fit_mixture(points.scores[kept], weights[kept], 8)), (0.3, proposal)
        )
    return points[random.permutation(resampled(weights, _DRAWS, random))].scores


def _eased(logs: Floats, count: float) -> Floats:
    """Weights, flattened until they are worth so many draws."""
    for _ in range(200):
        if effective_count(np.exp(logs)) >= min(count, np.isfinite(logs).sum() / 2):
            break
        logs = logs * 0.7
    return np.exp(logs)


def _component(frame: Frame) -> Component:
    axes, inverse_lengths, _ = np.linalg.svd(frame.whitening)
    count = len(frame.centre)
    straight = np.zeros((len(term_factors(count)[0]), count))
    return Component(
        frame.centre, axes.T[::-1], 1 / inverse_lengths[::-1], straight, np.ones(count)
    )
