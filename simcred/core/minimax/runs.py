"""The model's runs: in batches of bounded size, counted, and within a budget."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.residuals import BATCH_VALUES
from simcred.core.minimax.problem import Problem
from simcred.core.ranges import blocks


class OutOfRunsError(Exception):
    """The next batch would exceed the budget."""


@dataclass(frozen=True)
class Run:
    point: Floats  # (unknown,)
    row: Floats  # (measurement,): the residuals

    @cached_property
    def worst(self) -> float:
        """Infinite if the model failed."""
        worst = float(np.abs(self.row).max())
        return worst if np.isfinite(worst) else np.inf


class Runs:
    """It keeps the best run, which is the answer if the budget ends a search."""

    def __init__(self, problem: Problem, budget: float) -> None:
        self.problem, self.budget, self.count = problem, budget, 0
        shapes = len(problem.unknowns), len(problem.measured)
        self.best = Run(*(np.full(size, np.nan) for size in shapes))
        self._errors = np.geterr()

    def each(self, points: Floats) -> Iterator[Run]:
        for batch in blocks(0, len(points), max(1, BATCH_VALUES // len(self.problem.measured))):
            chosen = points[batch][: int(min(self.budget - self.count, len(points)))]
            if len(chosen):
                self.count += len(chosen)
                # The search ignores overflow in its own sums, but the model's is the user's to see.
                with np.errstate(**self._errors):
                    rows = self.problem.residuals(chosen.copy())
                for point, row in zip(chosen, rows, strict=True):
                    run = Run(point, np.array(row, float))
                    if run.worst < self.best.worst:
                        self.best = run
                    yield run
            if len(chosen) < len(points[batch]):
                raise OutOfRunsError

    def at(self, point: Floats) -> Run:
        return next(self.each(point[None]))

    def rows(self, points: Floats) -> Floats:
        """Over (point, measurement)."""
        rows = np.empty((len(points), len(self.problem.measured)))
        for row, run in zip(rows, self.each(points), strict=True):
            row[:] = run.row
        return rows
