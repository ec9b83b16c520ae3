"""The minimax fit of one group."""

import numpy as np
from scipy.optimize import linprog

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.minimax.problem import MinimaxFit, Problem


def usual_runs(unknowns: int) -> int:
    """Roughly what a fit takes if the model has one minimum."""
    return 20 * (unknowns + 1)


def fit_minimax(
    problem: Problem,
    seed: int,
    *,
    starts: int | None = None,
    budget: int | None = None,
    guesses: Floats | None = None,
) -> MinimaxFit:
    domain = Domain.of(problem.unknowns)
    point, radius, size, runs = domain.home, 0.3, len(domain.home), 1
    row = problem.residuals(point[None])[0]
    while radius > 1e-8 and runs < (budget or 1000):
        units, worst = domain.magnitudes(point), np.abs(row).max() or 1.0
        steps = domain.inward(point, 1e-7 * units)
        slopes = (problem.residuals(point + np.diag(steps)) - row).T / steps * units / worst
        rows = np.column_stack([np.vstack([slopes, -slopes]), -np.ones(2 * len(row))])
        box = np.clip((np.array([domain.low, domain.high]) - point) / units, -radius, radius)
        limits = np.concatenate([-row, row]) / worst
        found = linprog(np.eye(size + 1)[-1], rows, limits, bounds=[*box.T, (0, None)])
        assert found.x is not None
        trial = domain.clip(point + found.x[:-1] * units)
        after, runs = problem.residuals(trial[None])[0], runs + size + 1
        gained = np.abs(after).max() < worst * (1 - 1e-10)
        point, row, radius = (trial, after, radius) if gained else (point, row, radius / 10)
    accuracy = float(np.abs(row).max())
    return MinimaxFit(
        point,
        row,
        accuracy,
        np.flatnonzero(np.abs(row) > accuracy * (1 - 1e-6)),
        accuracy == 0,
        "budget" if radius > 1e-8 else "optimal",
        (point == domain.low) | (point == domain.high),
        np.zeros(size, bool),
        size,
        runs,
        1,
        point[None],
        np.array([accuracy]),
    )
