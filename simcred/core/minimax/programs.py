"""The best move within a box, as a tangent has it: a linear program, or a quadratic one.

Only a few measurements can bind. So each program is solved for a few, those that its answer
violates most are added, and so on. The cost then grows only in proportion to the measurements.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, nnls

from simcred.core.arrays import Floats, Integers
from simcred.core.minimax.tangent import Tangent

_PRECISION = 1e-10
_EXCHANGES = 60
# HiGHS's tolerance on costs is absolute, and the slopes' errors are costs far below it.
_COST = 1e3
_LIFT = 10.0

# From rows over (constraint, unknown) and slacks, for rows @ move - level <= slacks: the move,
# the level and the multipliers.
Solver = Callable[[Floats, Floats], tuple[Floats, float, Floats] | None]


@dataclass(frozen=True)
class Step:
    move: Floats  # (unknown,)
    level: float  # the largest residual that is foreseen after it
    binding: Integers  # measurements
    weights: Floats  # (binding,): the multipliers, with the residuals' signs


def best_step(
    tangent: Tangent, row: Floats, box: Floats, curvature: Floats | None = None
) -> Step | None:
    """From residuals `row`, within `box` over (2, unknown). None if the solver fails.

    Each unknown's move is charged at the error of its slopes. So what does nothing for the largest
    residual stays put, as does a combination of unknowns that only seems to have an effect.
    """
    worst = float(np.abs(row).max())
    reach = tangent.effects * np.abs(box).max(axis=0)
    # In these units slopes are at most 1, and so is the gain.
    unit, free = min(worst, float(reach.sum())), reach > 0
    move = np.zeros(len(free))
    if not 0 < unit < np.inf:
        return Step(move, worst, np.empty(0, int), np.empty(0)) if unit == 0 else None
    scales = unit / tangent.effects[free]
    bounds, charges = box[:, free] / scales, np.minimum(tangent.errors[free] / 2, 0.01)
    if curvature is None:
        solve = _linear(bounds, charges, -worst / unit)
    else:
        hessian = scales[:, None] * curvature[np.ix_(free, free)] / unit * scales
        solve = _quadratic(bounds, hessian)
    # A constraint is a measurement and a side: its number, plus their count for the lower side.
    count, many = len(row), 4 * len(scales) + 20
    slacks = np.concatenate([worst - row, worst + row]) / unit
    chosen = _peaks(-slacks, 2 * many)
    for _ in range(_EXCHANGES):
        signs = np.where(chosen < count, 1.0, -1.0)
        rows = (tangent.slopes[:, chosen % count][free] / tangent.effects[free, None] * signs).T
        if (found := solve(rows, slacks[chosen])) is None:
            return None
        scaled, level, multipliers = found
        move[free] = np.clip(scaled * scales, *box[:, free])
        change = move @ tangent.slopes
        excess = np.concatenate([change, -change]) / unit - slacks
        excess -= max(level, excess[chosen].max())
        more = _peaks(excess, many)
        if not len(more := more[excess[more] > _PRECISION]):
            break
        chosen = np.concatenate([chosen, more])
    cost = charges @ np.abs(scaled) if curvature is None else scaled @ hessian @ scaled / 2
    binding = np.flatnonzero(multipliers > 0)
    level = float(np.abs(row + change).max() + unit * cost)
    return Step(move, level, chosen[binding] % count, (signs * multipliers)[binding])


def _peaks(values: Floats, count: int) -> Integers:
    """The largest of each of so many stretches, as the very largest are often neighbours."""
    width = -(-len(values) // count)
    padded = np.concatenate([values, np.full(-len(values) % width, -np.inf)])
    return np.asarray(padded.reshape(-1, width).argmax(axis=1) + np.arange(0, len(values), width))


def _linear(bounds: Floats, charges: Floats, floor: float) -> Solver:
    """A move is a rise less a fall, so that both can be charged."""
    size = len(charges)
    costs = _COST * np.concatenate([charges, charges, [1]])
    highs = np.concatenate([bounds[1], -bounds[0], [np.inf]])
    limits = np.column_stack([np.append(np.zeros(2 * size), floor), highs])

    def solve(rows: Floats, slacks: Floats) -> tuple[Floats, float, Floats] | None:
        matrix = np.column_stack([rows, -rows, -np.ones(len(rows))])
        for tolerance in (_PRECISION, 1e-7):
            found = linprog(
                costs,
                matrix,
                slacks,
                bounds=limits.tolist(),
                method="highs-ds",
                options={
                    "presolve": tolerance > _PRECISION,
                    "maxiter": 50 * sum(matrix.shape),
                    "primal_feasibility_tolerance": tolerance,
                    "dual_feasibility_tolerance": 10 * tolerance,
                },
            )
            if found.success and found.x is not None:
                move = found.x[:size] - found.x[size:-1]
                return move, float(found.x[-1]), -found.ineqlin.marginals / _COST
        return None

    return solve


def _quadratic(bounds: Floats, hessian: Floats) -> Solver:
    """The nearest point of a polyhedron, by Lawson and Hanson's non-negative least squares.

    For that, the level enters as (level + lift)^2 / (2 lift), whose slope is 1 at convergence.
    """
    widths = np.abs(bounds).max(axis=0)
    bends, axes = np.linalg.eigh(widths[:, None] * hessian * widths)
    root = widths[:, None] * axes / np.sqrt(np.maximum(bends, 1e-12 * max(bends[-1], 1)))
    sides = np.column_stack([np.concatenate([root, -root]), np.zeros(2 * len(root))])

    def solve(rows: Floats, slacks: Floats) -> tuple[Floats, float, Floats] | None:
        normals = np.column_stack([-rows @ root, np.full(len(rows), np.sqrt(_LIFT))])
        normals = np.concatenate([normals, sides])
        least = np.concatenate([_LIFT - slacks, bounds[0], -bounds[1]])
        system = np.column_stack([normals, least])
        norms = np.linalg.norm(system, axis=1)
        system, target = (system / norms[:, None]).T, np.eye(system.shape[1])[-1]
        try:
            weights = nnls(system, target, maxiter=20 * len(norms))[0]
        except (RuntimeError, ValueError):
            return None
        left = system @ weights - target
        if not left[-1] < 0:
            return None
        nearest, multipliers = -left[:-1] / left[-1], -(weights / norms)[: len(rows)] / left[-1]
        return root @ nearest[:-1], nearest[-1] * np.sqrt(_LIFT) - _LIFT, multipliers

    return solve
