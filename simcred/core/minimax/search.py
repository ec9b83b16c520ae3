"""The minimax fit of one group: descents from several starts, and more of them while in doubt."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from scipy.stats import qmc

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.problem import Measured
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.search import Effort, search
from simcred.core.minimax.descent import Minimum, descend
from simcred.core.minimax.findings import described
from simcred.core.minimax.problem import MinimaxFit, Problem
from simcred.core.minimax.runs import OutOfRunsError, Run, Runs
from simcred.core.minimax.terrain import Terrain

_RUNS_PER_UNKNOWN = 3000  # the default budget
_POOR_FIT = 0.05  # of the measurements' range
_SAME_BASIN = 0.5  # of the accuracy: how closely a minimum's tangent must foretell a run
_ROUNDS, _FURTHER_STARTS = 3, 4
_MOST_RIVALS = 4


def usual_runs(unknowns: int) -> int:
    """Roughly what a fit takes if the model has one minimum."""
    return 25 * (unknowns + 1)


def default_budget(unknowns: int) -> int:
    return _RUNS_PER_UNKNOWN * (unknowns + 1)


def fit_minimax(
    problem: Problem,
    seed: int,
    *,
    starts: int | None = None,
    budget: int | None = None,
    guesses: Floats | None = None,
) -> MinimaxFit:
    """`guesses`, over (guess, unknown), are tried beside the unknowns' own first guesses."""
    domain = Domain.of(problem.unknowns)
    runs = Runs(problem, budget or default_budget(len(domain.home)))
    found = _Search(Terrain(runs, domain), seed)
    given = [*([] if guesses is None else domain.clip(guesses))]
    if not given or any(one.start is not None for one in problem.unknowns):
        given.append(domain.home)
    with np.errstate(all="ignore"):
        with suppress(OutOfRunsError):
            found.descend_from(map(runs.at, np.unique(given, axis=0)))
            if starts:
                found.add_starts(starts - found.starts)
            else:
                found.explore()
            found.settle()
        return described(found.terrain, found.minima, found.starts)


class _Search:
    def __init__(self, terrain: Terrain, seed: int) -> None:
        self.terrain, self.starts = terrain, 0
        self.minima: list[Minimum] = []  # the best first
        self._seed, self._random = seed, np.random.default_rng(seed)

    def descend_from(self, starts: Iterable[Run]) -> None:
        """A descent ends once it is in the basin of a known minimum."""
        for start in starts:
            if np.isinf(start.worst):
                continue
            self.starts += 1
            if self._is_known(start):
                continue
            found = descend(self.terrain, start, self._is_known)
            if isinstance(found, Minimum):
                self.minima = sorted([*self.minima, found], key=lambda one: one.run.worst)

    def add_starts(self, count: int, widening: int = 0) -> None:
        """The best points of a sample, from the half that is furthest from the best minimum."""
        if count <= 0:
            return
        domain, runs = self.terrain.domain, self.terrain.runs
        size = max(4 * count, 2 * len(domain.home), 8) * 4**widening
        shares = qmc.Sobol(len(domain.home), rng=self._random).random_base2((size - 1).bit_length())
        points = domain.spread(shares, widening)
        if self.minima:
            offsets = (points - self.minima[0].run.point) / np.ptp(points, axis=0)
            points = points[np.argsort(np.nansum(offsets**2, axis=1))[len(points) // 2 :]]
        # Only the points are kept, as a record may be long.
        worst = np.array([run.worst for run in runs.each(points)])
        best = np.argsort(worst)[: min(count, int(np.isfinite(worst).sum()))]
        self.descend_from(map(runs.at, points[best]))

    def explore(self) -> None:
        """A second start must bear the first out, or else the whole range is searched."""
        if not self._is_exact():
            self.add_starts(1)
        if self._is_doubtful():
            self._from_least_squares()
        for widening in range(_ROUNDS):
            before = self.minima[0].run.worst if self.minima else np.inf
            if self._is_doubtful():
                self.add_starts(_FURTHER_STARTS, widening)
            if self.minima and self.minima[0].run.worst > before * (1 - 1e-6):
                break

    def settle(self) -> None:
        """A run that was made for another purpose may have beaten every minimum."""
        best = self.terrain.runs.best
        if not self.minima or best.worst < self.minima[0].run.worst * (1 - 1e-6):
            self.descend_from([best])

    def _is_known(self, run: Run) -> bool:
        """Where a model is as good as linear, the largest residual has but one minimum."""
        return any(
            run.worst >= one.run.worst
            and one.status == "optimal"
            and np.abs(
                one.run.row + (run.point - one.run.point) @ one.tangent.slopes - run.row
            ).max()
            < _SAME_BASIN * one.run.worst
            for one in self.minima
        )

    def _is_exact(self) -> bool:
        return bool(self.minima) and self.minima[0].is_exact

    def _is_doubtful(self) -> bool:
        if not self.minima or self._is_exact():
            return not self.minima
        best, worst = self.minima[0], self.minima[-1]
        return (
            best.status != "optimal"
            or self.starts < 2
            or worst.run.worst > best.run.worst * (1 + 1e-4)
            or best.run.worst > _POOR_FIT * self.terrain.spread
        )

    def _from_least_squares(self) -> None:
        """That search can find one narrow basin among hundreds, as of a frequency."""
        runs = self.terrain.runs
        measured = runs.problem.measured

        def predict(points: Floats, length: int) -> list[Floats]:
            values = (runs.rows(points) + measured)[:, :length]
            return [np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)]

        residuals = Residuals(predict, [Measured(measured, np.arange(len(measured)))])
        effort = Effort(mirrored=False, bending=False)
        if found := search(residuals, runs.problem.unknowns, self._seed, effort=effort):
            self.descend_from(map(runs.at, [found.best.point, *found.rivals[:_MOST_RIVALS]]))
