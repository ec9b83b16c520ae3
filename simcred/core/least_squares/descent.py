"""Many bounded Levenberg-Marquardt descents, advanced together in one batch of runs a step."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.least_squares.quadratic import boxed_minimum
from simcred.core.least_squares.tangents import Tangents, Terrain, tangents, weighted

_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e6
_MOST_RETAKES = 3


@dataclass(frozen=True)
class Minima:
    """Where the descents ended, the best first. Those that met are one."""

    at: Tangents
    settled: Flags  # (minimum,): nothing more is to be gained there
    finders: Integers  # (minimum,): how many starts led to it


def descend(
    terrain: Terrain,
    points: Floats,
    steps: Floats,
    finders: Integers,
    iterations: int,
    tolerance: float,
) -> Minima:
    """Each ends when it has less than `tolerance` to gain, or cannot catch up with the best."""
    objective, count = terrain.objective, len(points)
    here, finders = tangents(terrain, points, steps), finders.copy()
    alive = np.isfinite(here.values)
    damping, pace = np.full(count, _FIRST_DAMPING), np.full(count, np.inf)
    refusals, retakes = np.zeros(count), np.zeros(count)
    for iteration in range(iterations + 1):
        doubtful = here.doubtful & (retakes < _MOST_RETAKES)
        _merge(terrain, here, alive, finders, doubtful)
        moves, promised, attainable = _proposals(terrain, here, damping)
        settled = attainable < tolerance + objective.jitter(here.sums)
        best = here.values.argmin()
        behind = here.values - here.values[best] - 2 * objective.margin(here.sums[best])
        hopeless = behind > np.minimum(10 * attainable, 30 * pace)
        ended = settled | hopeless | (damping > _MOST_DAMPING)
        retake = doubtful & (ended | (refusals > 0) | (iteration == 0))
        moving = np.flatnonzero(alive & (retake | ~ended))
        if not len(moving) or iteration == iterations:
            break
        retake = retake[moving]
        targets = here.points[moving] + np.where(retake[:, None], 0, moves[moving])
        trial = tangents(terrain, terrain.domain.clip(targets), here.steps[moving])
        gained = here.values[moving] - trial.values
        taken = (gained > 0) | (retake & np.isfinite(trial.values))
        here[moving[taken]] = trial[taken]
        retakes[moving] = np.where(retake, retakes[moving] + 1, retakes[moving] * ~taken)

        stepped, gained = moving[~retake], np.maximum(gained[~retake], 0)
        refusals[stepped] = np.where(gained > 0, 0, refusals[stepped] + 1)
        kept = gained / promised[stepped]
        factors = np.where(kept > 0.7, 0.1, np.where(kept > 0.25, 0.5, 3))
        damping[stepped] *= np.where(gained > 0, factors, 10 ** refusals[stepped])
        pace[stepped] = np.minimum(pace[stepped], attainable[stepped]) / 2 + gained
    order = np.flatnonzero(alive)[np.argsort(here.values[alive], kind="stable")]
    return Minima(here[order], (settled | (damping > _MOST_DAMPING))[order], finders[order])


def _proposals(terrain: Terrain, here: Tangents, damping: Floats) -> tuple[Floats, Floats, Floats]:
    """Each one's damped move, what that should gain, and what an undamped move should."""
    domain, points, searched = terrain.domain, here.points, ~terrain.affine
    normal = weighted(terrain.objective, here.grams)
    hessians, gradients = normal[:, :-1, :-1], normal[:, :-1, -1]
    # One move crosses neither the whole range, nor many decades of it towards zero.
    reach = np.minimum(10 * domain.magnitudes(points), (domain.high - domain.low) / 3)
    down = np.where((domain.low >= 0) & (points > 0), np.minimum(reach, 0.9 * points), reach)
    up = np.where((domain.high <= 0) & (points < 0), np.minimum(reach, -0.9 * points), reach)
    low = np.maximum(domain.low - points, np.where(searched, -down, -np.inf))
    high = np.minimum(domain.high - points, np.where(searched, up, np.inf))
    # Marquardt's scaling alone would never restrain an unknown that has little effect.
    stiffness = np.einsum("pii->pi", hessians) + terrain.objective.counts.sum() / reach**2
    damped = hessians + (damping[:, None] * stiffness * searched)[..., None] * np.eye(len(searched))
    gradients, low, high = (np.concatenate([one, one]) for one in (gradients, low, high))
    moves = boxed_minimum(np.concatenate([damped, hessians]), gradients, low, high)
    moves = np.where(np.isfinite(moves), moves, 0).reshape(2, *points.shape)
    gains = here.values - _foreseen(terrain, here.grams, moves)
    return moves[0], gains[0], gains.max(axis=0)


def _foreseen(terrain: Terrain, grams: Floats, moves: Floats) -> Floats:
    """The objective over (move, point), as each point's tangent has it."""
    moves = np.concatenate([moves, np.ones((*moves.shape[:2], 1))], axis=-1)[:, :, None]
    return terrain.objective(((grams @ moves[..., None])[..., 0] * moves).sum(axis=-1))


def _merge(
    terrain: Terrain, here: Tangents, alive: Flags, finders: Integers, doubtful: Flags
) -> None:
    """End each descent whose value a better one's tangent foresees: they share a bowl."""
    order = np.flatnonzero(alive)[np.argsort(here.values[alive], kind="stable")]
    if len(order) < 2:
        return
    points, values, objective = here.points[order], here.values[order], terrain.objective
    foreseen = _foreseen(terrain, here.grams[order], points[:, None] - points)
    allowed = np.minimum(0.2 * (values[:, None] - values), 0.1 * objective.counts.sum())
    allowed += 0.1 + objective.jitter(here.sums[order])
    shared = (np.abs(foreseen - values[:, None]) < allowed) & ~doubtful[order]
    for worse, better in order[np.argwhere(np.tril(shared, -1))]:
        if alive[worse] and alive[better]:
            alive[worse] = False
            finders[better] += finders[worse]
