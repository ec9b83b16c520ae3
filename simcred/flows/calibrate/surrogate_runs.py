"""Running the models at a surrogate's points, on the cluster, unless a run is stored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks
from simcred.core.surrogate.emulator import Runs
from simcred.flows.calibrate.failures import CAUSES, Failures
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import SurrogatePlan
from simcred.flows.context import RunContext
from simcred.store.designs import Design, DesignRun
from simcred.tasks.calibrate import PointFailure, Points, Tile, TileResult, evaluate
from simcred.tasks.fan_out import FanOut

_TILES = 16  # for a site's points in a round, whatever the workers, so that calls repeat


@dataclass(frozen=True)
class Made:
    """Points, and what came of each at the sites that it was for."""

    points: Points
    owners: Integers  # (point,) as in a batch
    runs: Mapping[str, Mapping[int, DesignRun]]  # by site and row
    new: frozenset[int]  # the rows that were not all stored

    def at(self, alone: Problem) -> Runs:
        """The runs of a problem's one site."""
        rows = sorted(own := self.runs[alone.sites[0].name])
        predicted = np.reshape([own[row].predicted for row in rows], (-1, sum(alone.sizes)))
        return Runs(self.points.scores[rows], np.split(predicted, np.cumsum(alone.sizes)[:-1], 1))


def failures_in(made: Sequence[Made], problem: Problem) -> tuple[int, Failures]:
    """The points that were run at any of its sites, and those of them that failed."""
    count, failures = 0, Failures()
    simulated = [one.site.name for one in problem.compared]
    for one in made:
        runs = {site: one.runs[site] for site in simulated}
        failed = {
            row: PointFailure(simulated.index(site) + run.simulation, run.failure)
            for site, own in runs.items()
            for row, run in own.items()
            if run.failure
        }
        causes = np.full(len(one.points), -1)
        causes[list(failed)] = [CAUSES.index(each.failure.cause) for each in failed.values()]
        failures = failures.with_examples(count, failed, one.points.values)
        failures = failures.after(causes, one.points.scores)
        count += len(set().union(*runs.values()))
    return count, failures


class Runner:
    def __init__(self, plan: SurrogatePlan, context: RunContext, closer: ExitStack) -> None:
        self._sites, self._context, self._closer = plan.sites, context, closer
        self._designs = {k: Design(context.catalogue, own) for k, own in plan.designs.items()}
        self._pool: FanOut | None = None

    def run(
        self,
        points: Points,
        owners: Integers,
        rows: Mapping[str, Integers],
        advance: Callable[[int], None],
    ) -> Made:
        """`rows` are those to run, by site. `advance` is told of each point that is done."""
        runs: dict[str, dict[int, DesignRun]] = {site: {} for site in self._sites}
        asked: list[tuple[str, Integers]] = []
        for site, own in rows.items():
            found = {
                k: self._designs[site].find(self._given(site, points, k)) for k in own.tolist()
            }
            runs[site] = {row: run for row, run in found.items() if run}
            tiles = (own[tile] for tile in blocks(0, len(own), self._tile_rows(site, len(own))))
            missing = (tile[~np.isin(tile, list(runs[site]))] for tile in tiles)
            asked += [(site, tile) for tile in missing if len(tile)]
        waiting = np.zeros(len(points), np.int64)
        for _, tile in asked:
            waiting[tile] += 1
        new = frozenset(np.flatnonzero(waiting).tolist())
        advance(len(points) - len(new))
        for site, tile, answer in self._answers(asked, points):
            for row, run in zip(tile.tolist(), _design_runs(answer), strict=True):
                self._designs[site].save(self._given(site, points, row), run)
                runs[site][row] = run
            waiting[tile] -= 1
            advance(int(np.sum(waiting[tile] == 0)))
        return Made(points, owners, runs, new)

    def forget_failures(self, made: Sequence[Made]) -> None:
        for one in made:
            for site, runs in one.runs.items():
                for row in (row for row, run in runs.items() if run.failure):
                    self._designs[site].forget(self._given(site, one.points, row))

    def _answers(
        self, asked: Sequence[tuple[str, Integers]], points: Points
    ) -> Iterator[tuple[str, Integers, TileResult]]:
        if not asked:
            return
        if self._pool is None:
            context = self._context
            models = [one.likelihood(one.models(context)) for one in self._sites.values()]
            pool = context.cluster.pool(evaluate, models, context.tracker)
            self._pool = self._closer.enter_context(pool)
        tiles = [Tile(list(self._sites).index(site), points[rows], None) for site, rows in asked]
        with closing(self._pool.results(tiles, 1)) as parts:
            for part, answers in parts:
                for (site, rows), answer in zip(asked[part], answers, strict=True):
                    yield site, rows, answer

    def _tile_rows(self, site: str, count: int) -> int:
        models = self._sites[site].models(None)
        if not all(run.plan.simulation.model.signature.batched for run in models.runs):
            return 1
        return max(min(-(-count // _TILES), models.tile_rows(count)), 1)

    def _given(self, site: str, points: Points, row: int) -> Floats:
        """The values that decide a run there."""
        return points.values[row, sorted(self._sites[site].given[site].values())]


@contextmanager
def running(plan: SurrogatePlan, context: RunContext) -> Iterator[Runner]:
    """The models go to the workers once, and only if some run is not stored."""
    with ExitStack() as closer:
        yield Runner(plan, context, closer)


def _design_runs(answer: TileResult) -> Iterator[DesignRun]:
    for row, predicted in enumerate(answer.results):
        run = DesignRun(predicted, None, 0, answer.warnings)
        if failed := answer.failures.get(row):
            run = replace(run, failure=failed.failure, simulation=failed.simulation)
        yield run
