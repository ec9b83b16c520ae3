"""One round of refinement: runs where the posterior lies, and where another mode might."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from simcred.core.arrays import Floats
from simcred.core.surrogate.design import most_needed
from simcred.core.surrogate.frames import Frame, frames_of, likeliest
from simcred.core.surrogate.rivals import CAUTION, rivals
from simcred.core.surrogate.rough_draws import rough_draws
from simcred.core.surrogate.surrogate import Surrogate

_CANDIDATES = 10  # for each run, while the posterior is still moving: more would go to its fringes
_SETTLED = 0.05  # the error in the log-likelihood
_WIDENING = 0.5  # the error in the log-likelihood from which it moves the posterior
_HEADROOM = 3.0
_STRAY = 0.02  # the share of draws that may be left in doubt
_MOST_FOR_RIVALS = 0.6  # of a round, until the posterior itself is settled


@dataclass(frozen=True)
class Choice:
    scores: Floats  # (run, d)
    frames: Sequence[Frame]  # that they lie in
    settled: bool  # that they are hardly needed


def refined(
    surrogate: Surrogate, frames: Sequence[Frame], runs: Floats, count: int, random: Generator
) -> Choice:
    """At most `count` more runs. `frames` and `runs` (n, d) are those so far."""
    found = rivals(surrogate, frames, runs, random)
    surrogate, draws = capped(surrogate, frames, random)
    surrogate = replace(surrogate, inflation=CAUTION)
    if len(draws) and np.quantile(_errors(surrogate, draws), 0.9) > _WIDENING:
        weighed = surrogate.weighed
        draws = rough_draws(surrogate, lambda at: weighed(at).log_likelihood, frames, random)
    if not len(draws) or not len(found.draws):
        return Choice(draws[:0], [], False)
    errors, sides = _errors(surrogate, draws), np.abs(surrogate.sides(draws))
    settled = np.quantile(errors, 1 - _STRAY) < _SETTLED and np.mean(sides < 1) < _STRAY
    unresolved = found.unresolved
    share = min(4 * unresolved, 1 if settled else _MOST_FOR_RIVALS) * (unresolved > _STRAY)
    far = _chosen(found.draws, found.errors, runs, int(share * count), True)
    needs = np.maximum(errors, np.where(sides < 1, 10 * (1 - sides), 0))
    runs, moving = np.vstack([runs, far.scores]), bool(np.median(errors) > 1)
    near = _chosen(draws, needs, runs, count - len(far.scores), moving)
    scores = np.vstack([near.scores, far.scores])
    return Choice(scores, [*near.frames, *far.frames], bool(settled and not share))


def capped(
    surrogate: Surrogate, frames: Sequence[Frame], random: Generator
) -> tuple[Surrogate, Floats]:
    """With `most_error` from draws of the posterior that has no error, and those draws."""
    plain = partial(surrogate.weighed, with_error=False)
    draws = rough_draws(surrogate, lambda at: plain(at).log_likelihood, frames, random)
    most_error = _HEADROOM * np.quantile(plain(draws).error, 0.95, axis=0) if len(draws) else None
    return replace(surrogate, most_error=most_error), draws


def _errors(surrogate: Surrogate, draws: Floats) -> Floats:
    """About how far out the log-likelihood may be. A model's misfit magnifies the error."""
    weighed = surrogate.weighed(draws)
    change = weighed.log_likelihood - surrogate.weighed(draws, with_error=False).log_likelihood
    lengths = np.linalg.norm(weighed.error / weighed.noise, axis=1)
    errors: Floats = np.fmin(np.maximum(lengths, np.sqrt(2 * np.abs(change))), 1e9)
    return errors


def _chosen(draws: Floats, errors: Floats, runs: Floats, count: int, moving: bool) -> Choice:
    if not count:
        return Choice(draws[:0], [], True)
    frames, kept = frames_of(draws), slice(_CANDIDATES * count if moving else None)
    need = errors[kept] / (1 + errors[kept]) + 1e-12
    scores = draws[most_needed(*_distances(draws[kept], frames, runs), need, count)]
    return Choice(scores, [frames[k] for k in np.unique(likeliest(frames, scores))], False)


def _distances(candidates: Floats, frames: Sequence[Frame], runs: Floats) -> tuple[Floats, Floats]:
    """As `most_needed` takes them, each in the candidate's own frame."""
    gaps, between = np.empty(len(candidates)), np.empty((len(candidates), len(candidates)))
    homes = likeliest(frames, candidates)
    for number, frame in enumerate(frames):
        local, rows = frame.local(candidates), homes == number
        gaps[rows] = np.minimum(cdist(local[rows], frame.local(runs)).min(axis=1), 3.0)
        between[rows] = cdist(local[rows], local)
    return gaps, between
