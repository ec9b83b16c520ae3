"""The objective's Hessian, in axes along which Gauss-Newton's part of it is the identity.

With r and J a channel's residuals and Jacobian, S = r'r and w = n/S, the channel adds

    w J'J + w sum(r_k * Hessian of r_k) - 2 w/S (J'r)(J'r)'.

Differencing the middle term along those axes keeps its errors small beside the least curvature.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.objective import Objective
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.slopes import Slopes

_ROUNDING_ERROR = 1e-3  # allowed in the middle term
_SHORTEST_STEP = 0.01  # standard deviations
_FLATTEST = 0.01


@dataclass(frozen=True)
class Bowl:
    axes: Floats  # (unknown, axis)
    hessian: Floats  # (axis, axis), positive definite
    exact: bool  # False where only Gauss-Newton's part could be had

    @property
    def covariance(self) -> Floats:
        """Over (unknown, unknown). A block of it has the other unknowns marginalised."""
        root = np.linalg.solve(np.linalg.cholesky(self.hessian), self.axes.T)
        return np.asarray(root.T @ root)


def bowl_at(
    residuals: Residuals,
    domain: Domain,
    objective: Objective,
    slopes: Slopes,
    determined: Floats,
    bending: bool,
) -> Bowl:
    weights = objective.weights(slopes.sums)
    jacobians = slopes.factors[..., :-1] @ determined
    stacked = np.concatenate(np.sqrt(weights)[:, None, None] * jacobians)
    norms = np.linalg.norm(stacked, axis=0)
    turns = np.linalg.svd(stacked / norms, full_matrices=False)
    whitening = turns.Vh.T / turns.S / norms[:, None]
    axes, identity = determined @ whitening, np.eye(len(norms))
    if not (len(norms) and bending):
        return Bowl(axes, identity, exact=False)
    pulls = np.einsum("cka,ck->ca", jacobians @ whitening, slopes.factors[..., -1])
    shares = 2 * weights / (slopes.sums + objective.floors)
    hessian = identity + _bending(residuals, domain, objective, slopes, axes)
    hessian -= pulls.T @ (shares[:, None] * pulls)
    exact = bool(np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > _FLATTEST)
    return Bowl(axes, hessian if exact else identity, exact)


def _bending(
    residuals: Residuals, domain: Domain, objective: Objective, slopes: Slopes, axes: Floats
) -> Floats:
    """The middle term; NaN if the model fails nearby, or the bounds leave no room to take it."""
    size, jitter = axes.shape[1], float(objective.jitter(slopes.sums))
    wanted = max(np.sqrt(jitter / _ROUNDING_ERROR), _SHORTEST_STEP)
    room = np.min(domain.magnitudes(slopes.point)[:, None] / 20 / np.abs(axes), axis=0)
    steps = np.minimum(wanted, room)
    first, second = np.triu_indices(size, 1)
    moves = (axes * steps).T
    moves = np.concatenate([moves, moves[first] + moves[second]])
    reach = np.abs(moves).max(axis=0)
    centre = np.clip(slopes.point, domain.low + reach, domain.high - reach)
    points = domain.clip(centre + np.concatenate([0 * moves[:1], moves, -moves]))
    pull = np.repeat(objective.weights(slopes.sums), objective.counts) * slopes.row
    heights = np.concatenate(
        [(residuals(points[one]) - slopes.row) @ pull for one in residuals.batches(len(points))]
    )
    bends = (heights[1:] - heights[0]).reshape(2, -1).sum(axis=0)
    bending = np.diag(bends[:size])
    bending[first, second] = (bends[size:] - bends[first] - bends[second]) / 2
    bending[second, first] = bending[first, second]
    areas = np.outer(steps, steps)
    # Along an axis too short for the model's rounding, the term is left out.
    return np.where(areas > 20 * jitter, bending / areas, 0)
