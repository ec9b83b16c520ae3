"""Newton's method on real runs of the model, from near a minimum to its last digits."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.least_squares.curvature import Bowl, bowl_at
from simcred.core.least_squares.determined import Directions, directions
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.objective import Objective
from simcred.core.least_squares.quadratic import boxed_minimum
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.roughness import roughness
from simcred.core.least_squares.slopes import Slopes, slopes_at

_ITERATIONS = 12
# In the objective, where a standard deviation is 1/2:
_FINISHED, _CONVERGED, _SAME_BOWL = 1e-9, 5e-3, 2e-4


@dataclass(frozen=True)
class Minimum:
    point: Floats  # (unknown,)
    row: Floats  # (value,): the residuals, as `Residuals` gives them
    sums: Floats  # (channel,): of their squares
    objective: Objective
    bowl: Bowl
    directions: Directions
    converged: bool
    on_bound: Flags  # (unknown,)
    fails_nearby: bool


def polished(
    residuals: Residuals,
    domain: Domain,
    point: Floats,
    row: Floats,
    effects: Floats,
    nuisance: Flags,
    bending: bool,
) -> Minimum:
    """`effects` is roughly the output's change for a unit change of each unknown."""
    objective = Objective(residuals.counts(), roughness(residuals, domain, point, effects))
    steps = np.cbrt(objective.roughness.max()) * np.minimum(1 / effects, domain.magnitudes(point))
    travelled, before, failed = np.inf, np.inf, False
    for iteration in range(_ITERATIONS + 1):
        slopes = slopes_at(residuals, domain, point, row, steps, objective.roughness)
        if travelled > _SAME_BOWL:
            seen, travelled = directions(slopes, nuisance), 0.0
            bowl = bowl_at(residuals, domain, objective, slopes, seen.determined, bending)
        move, gain, unbounded_gain = _newton(domain, objective, slopes, bowl)
        jitter = float(objective.jitter(slopes.sums))
        # Rough derivatives promise a little for ever.
        if iteration == _ITERATIONS or before / 2 < gain < _CONVERGED + jitter:
            break
        for share in (1, 1 / 4, 1 / 16):
            trial = domain.clip(point + share * move)
            trial_row = residuals(trial[None])[0]
            failed |= not np.isfinite(trial_row).all()
            if objective(residuals.sums(trial_row)) <= objective(slopes.sums) + jitter:
                point, row = trial, trial_row
                break
        else:
            break
        if gain < _FINISHED:
            break
        steps, before, travelled = slopes.steps, gain, travelled + gain

    tolerance, blind = _CONVERGED + jitter, bool(np.isnan(slopes.errors).any())
    distances = np.minimum(point - domain.low, domain.high - point)
    on_bound = distances <= 1e-3 * np.sqrt(np.diag(bowl.covariance)).clip(max=domain.size * 1e-3)
    if unbounded_gain - gain < tolerance:
        # Where an undetermined nuisance happens to lie is of no account.
        on_bound &= np.linalg.norm(seen.harmless, axis=0) < 0.1
    converged = gain < tolerance and not blind
    sums = residuals.sums(row)
    return Minimum(point, row, sums, objective, bowl, seen, converged, on_bound, failed or blind)


def _newton(
    domain: Domain, objective: Objective, slopes: Slopes, bowl: Bowl
) -> tuple[Floats, float, float]:
    """The move within the bounds, what it should gain, and what could be gained without them."""
    normal = np.einsum(
        "c,cki,ckj->ij", objective.weights(slopes.sums), slopes.factors, slopes.factors
    )
    hessian, gradient = normal[:-1, :-1], normal[:-1, -1]
    along = np.linalg.solve(bowl.hessian, -gradient @ bowl.axes)
    move = bowl.axes @ along
    unbounded_gain = float(-gradient @ move / 2)
    low, high = domain.low - slopes.point, domain.high - slopes.point
    if ((move >= low) & (move <= high)).all():
        return move, unbounded_gain, unbounded_gain
    usable = np.abs(bowl.axes).any(axis=1)
    hessian, gradient = hessian * np.outer(usable, usable), gradient * usable
    move = boxed_minimum(hessian[None], gradient[None], low[None], high[None])[0]
    return move, float(-gradient @ move - move @ hessian @ move / 2), unbounded_gain
