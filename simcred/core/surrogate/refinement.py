"""One round of refinement: find where the posterior may lie, and choose the next runs there.

"May lie" is wider than the posterior that will be reported. The stated error is doubled and
failure gets the benefit of the doubt, so that a mode is given up only once runs have ruled it out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from simcred.core.arrays import Floats
from simcred.core.sampling import tempering
from simcred.core.sampling.fitting import effective_count, fit_mixture
from simcred.core.sampling.mixture import Component, Mixture, term_factors
from simcred.core.sampling.walkers import Points, resampled
from simcred.core.surrogate.design import most_needed
from simcred.core.surrogate.frames import Frame, frames_of, likeliest, merged
from simcred.core.surrogate.surrogate import Surrogate

_CAUTION = 2.0  # times the stated error
_MOST_MOVES = 150
_DRAWS = 1000
_CANDIDATES = 25  # for each run, while the error matters; fewer would leave the tails bare
_SETTLED = 0.05  # the error's length over all measurements, in deviations of the noise
_BEARABLE_SURPRISE = 3.0  # in log-likelihood


@dataclass(frozen=True)
class Outlook:
    frames: Sequence[Frame]  # all so far
    scores: Floats  # (run, d) of the next runs
    settled: bool  # that they are hardly needed


def refined(
    surrogate: Surrogate,
    frames: Sequence[Frame],
    runs: Floats,
    count: int,
    power: float,
    random: Generator,
) -> Outlook:
    """`runs` (n, d) are those so far, and `power` is as from `trust`."""
    cautious = surrogate.inflated(_CAUTION)

    def evaluate(scores: Floats) -> Points:
        logs, possible = np.full(len(scores), -np.inf), cautious.sides(scores) > -1
        logs[possible] = power * cautious.weighed(scores[possible]).log_likelihood
        return Points(scores, np.maximum(logs, np.where(logs > -np.inf, -1e200, logs)), scores[:, :0])

    draws = _draws(evaluate, frames, random)
    if not len(draws):
        return Outlook(frames, draws, False)
    own = frames_of(draws)
    weighed = surrogate.weighed(draws)
    errors = np.nan_to_num(np.linalg.norm(weighed.error / weighed.noise, axis=1), nan=1e9)
    in_doubt = np.abs(sides := surrogate.sides(draws)) < 1
    need = np.maximum(errors / (1 + errors), np.where(in_doubt, 2 - 2 * np.abs(sides), 0))
    settled = power == 1 and np.quantile(errors, 0.998) < _SETTLED and in_doubt.mean() < 0.01
    kept = slice(None if np.median(errors) < 1 else _CANDIDATES * count)
    chosen = most_needed(*_distances(draws[kept], own, runs), need[kept] + 1e-12, count)
    return Outlook(merged(frames, own), draws[chosen], bool(settled))


def trust(surrogate: Surrogate, scores: Floats, predicted: Sequence[Floats]) -> float:
    """The power to raise its likelihood to: below 1 if new runs belied its stated error."""
    cautious = surrogate.inflated(_CAUTION)
    found = cautious.weighed(scores, instead=predicted).log_likelihood
    if (sound := found > -np.inf).sum() < 3:
        return 1.0
    surprises = found[sound] - cautious.weighed(scores[sound]).log_likelihood
    spread = float(np.median(np.abs(surprises - np.median(surprises))))
    return _BEARABLE_SURPRISE / spread if spread > _BEARABLE_SURPRISE else 1.0


def _draws(
    evaluate: Callable[[Floats], Points], frames: Sequence[Frame], random: Generator
) -> Floats:
    """By tempering from the prior, which can miss a narrow mode, and then from the frames too."""
    dimensions = len(frames[0].centre)
    size = 160 + 40 * dimensions
    known = Mixture(tuple(map(_component, frames)), np.full(len(frames), 1 / len(frames)))
    proposal, first = known, evaluate(random.standard_normal((5 * size, dimensions)))
    if len(first := first[first.log_likelihood > -np.inf]):
        population = tempering.populate(first, size, random)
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
        proposal = Mixture.blend((0.7, fit_mixture(points.scores, weights, 8)), (0.3, proposal))
    return points.scores[random.permutation(resampled(weights, _DRAWS, random))]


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
    return Component(frame.centre, axes.T[::-1], 1 / inverse_lengths[::-1], straight, np.ones(count))


def _distances(candidates: Floats, frames: Sequence[Frame], runs: Floats) -> tuple[Floats, Floats]:
    """As `most_needed` takes them, each in the candidate's own frame."""
    gaps, between = np.empty(len(candidates)), np.empty((len(candidates), len(candidates)))
    homes = likeliest(frames, candidates)
    for number, frame in enumerate(frames):
        local, rows = frame.local(candidates), homes == number
        gaps[rows] = np.minimum(cdist(local[rows], frame.local(runs)).min(axis=1), 3.0)
        between[rows] = cdist(local[rows], local)
    return gaps, between
