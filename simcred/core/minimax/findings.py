"""From a finished search to what its user is told."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from simcred.core.arrays import Flags
from simcred.core.least_squares.determined import unseen_combinations
from simcred.core.minimax.descent import Minimum, box_around
from simcred.core.minimax.problem import MinimaxFit, Status
from simcred.core.minimax.programs import best_step
from simcred.core.minimax.runs import OutOfRunsError
from simcred.core.minimax.terrain import Terrain

_ALIKE = 1e-6  # of the accuracy
_NUDGE = 0.01  # of the accuracy, as a move's effect


def described(terrain: Terrain, minima: Sequence[Minimum], starts: int) -> MinimaxFit:
    """The minima come best first. If the budget ended a descent, its best run may beat them."""
    runs, size = terrain.runs, len(terrain.domain.home)
    run, loose, rank = runs.best, np.zeros(size, bool), size
    status: Status = "failed" if np.isinf(run.worst) else "budget"
    if minima and (minima[0].is_exact or minima[0].run.worst <= run.worst * (1 + _ALIKE)):
        terrain, run, status = minima[0].terrain, minima[0].run, minima[0].status
        loose, rank = _determinacy(minima[0])
    elif np.isfinite(run.worst) and runs.count < runs.budget:
        status = "stalled"
    exact = terrain.is_exact(run)
    least = run.worst * (1 - _ALIKE) - 4 * terrain.noise(run)
    ends = [run, *(one.run for one in minima if one.run is not run)]
    return MinimaxFit(
        point=run.point,
        residuals=run.row,
        accuracy=float(np.abs(run.row).max()),
        attaining=np.flatnonzero((np.abs(run.row) >= least) & (not exact)),
        exact=exact,
        status=status,
        on_bound=(run.point == terrain.domain.low) | (run.point == terrain.domain.high),
        undetermined=loose,
        rank=rank,
        model_runs=runs.count,
        starts=starts,
        minima=np.array([one.point for one in ends]),
        accuracies=np.array([one.worst for one in ends]),
    )


def _determinacy(minimum: Minimum) -> tuple[Flags, int]:
    here = minimum.tangent
    errors = np.where(here.effects > 0, here.errors, 1)
    unseen, involved = unseen_combinations(here.slopes, errors)
    loose = involved.diagonal().copy()
    if not minimum.is_exact:
        with suppress(OutOfRunsError):
            loose |= _idle_where_it_binds(minimum, ~loose)
    return loose, len(loose) - len(unseen)


def _idle_where_it_binds(minimum: Minimum, among: Flags) -> Flags:
    """As the parameter of an output that is never the worst. A run bears each out."""
    terrain, here, run = minimum.terrain, minimum.tangent, minimum.run
    idle, reach = np.zeros_like(among), np.minimum(run.worst / here.effects, here.lengths)
    if (step := best_step(here, run.row, box_around(terrain, run.point, reach))) is None:
        return idle
    binding = here.slopes[:, step.binding[np.abs(step.weights) > _ALIKE]]
    for index in np.flatnonzero(among & (np.abs(binding).sum(axis=1) < _ALIKE * here.effects)):
        moves = np.outer([_NUDGE, -_NUDGE], reach * (np.arange(len(idle)) == index))
        idle[index] = any(
            one.worst <= run.worst + 4 * terrain.tolerance(run) and (one.point != run.point).any()
            for one in terrain.runs.each(terrain.domain.clip(run.point + moves))
        )
    return idle
