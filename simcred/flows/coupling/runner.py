"""Running a job's points on the cluster, with a record of them that survives a kill."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.journal import Journal, digest
from simcred.core.discrepancy_fit.problem import Points, Problem
from simcred.core.discrepancy_fit.result import Fit
from simcred.core.fitted import ConstituentError
from simcred.core.ranges import blocks
from simcred.errors import RunError
from simcred.flows.context import RunContext
from simcred.flows.coupling.constituents import correctable
from simcred.flows.coupling.plan import CouplingPlan
from simcred.models.corrected import CORRECTIONS, Corrections
from simcred.models.coupled.model import CoupledModel
from simcred.models.sites import Site
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.calibrate import Run, tile_rows
from simcred.tasks.coupling import Outcome, Probe, Solution, Tile, evaluate
from simcred.tasks.fan_out import FanOut
from simcred.tasks.points import described_at
from simcred.tasks.tally import Tally, failure_entries

Errors = Sequence[ConstituentError]

_PROGRESS_STEPS, _NEARLY = 1000, 0.98


@dataclass(frozen=True)
class Solved:
    """One simulation of a whole system, at one point."""

    site: Site
    run: Run
    point: Floats
    solution: Solution

    @property
    def model(self) -> CoupledModel:
        model = self.run.plan.simulation.model
        assert isinstance(model, CoupledModel)
        return model

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.solution.iterations).any())


class Runner:
    """Whatever it is asked again after a kill, it answers from its journal."""

    def __init__(
        self, plan: CouplingPlan, context: RunContext, pool: FanOut, advance: Callable[[int], None]
    ) -> None:
        self.plan, self._pool, self._advance = plan, pool, advance
        self._checkpoints = plan.checkpoints(context.catalogue)
        last = self._checkpoints.last()
        self.tally = Tally(**last.facts["tally"]) if last else Tally()
        self.evaluations: int = last.facts["evaluations"] if last else 0
        self.simulated, self._shown = 0, 0  # points by this run, and steps of its progress
        save = partial(self._checkpoints.save_now_and_then, self._checkpoint)
        self._journal = Journal((last.facts["journal"], last.arrays) if last else None, save)

    def fit(
        self,
        problem: Problem,
        channels: Sequence[int] | None = None,
        completed: Callable[[Floats], Floats] = lambda parameters: parameters,
    ) -> Fit | None:
        """The problem may have only some of the plan's `channels`, and of its parameters."""

        def run(points: Points) -> Iterator[tuple[slice, Floats]]:
            errors = [self.plan.discrepancies[k].error(v) for k, v in points.corrections.items()]
            wanted = [channels[k] if channels else k for k in points.channels]
            return self._predicted(completed(points.parameters), errors, wanted, searching=True)

        return fit(problem, run, self._journal)

    def values(
        self,
        parameters: Floats,
        errors: Errors,
        channels: Sequence[int],
        kept: Integers | slice = slice(None),
    ) -> Floats:
        """Over (point, measurement), or only the `kept` ones. NaN where a model failed."""
        journal, sizes = self._journal, [len(self.plan.series[k].values) for k in channels]
        asked = digest(channels, kept, *_decisive(errors))
        table = np.hstack([parameters, *(one.discrepancy.coefficients for one in errors)])

        def run(points: Points) -> Iterator[tuple[slice, Floats]]:
            own = [replace(errors[k], discrepancy=v) for k, v in points.corrections.items()]
            parts = self._predicted(points.parameters, own, channels, searching=False)
            return ((rows, values[:, kept]) for rows, values in parts)

        points = Points(parameters, dict(enumerate(k.discrepancy for k in errors)), tuple(channels))
        count = len(np.arange(sum(sizes))[kept])
        return journal.reduced(
            digest(asked, table), lambda: journal.values(run, points, count, asked)
        )

    def solved(self, point: Floats, errors: Errors) -> list[Solved]:
        """Each simulation of a whole system. The errors have one row of coefficients."""
        plan = self.plan
        wholes = {
            k: one for k, one in enumerate(plan.runs) if plan.systems.sites[one[0].name].parts
        }
        probes = [Probe(point[None], Corrections(errors), number) for number in wholes]

        def flats() -> Floats:
            found = {k: one.values for k, one in self._outcomes(probes, searching=False)}
            table = np.full((len(probes), max(map(len, found.values()))), np.nan)
            for row, values in found.items():
                table[row, : len(values)] = values
            return table

        coefficients = [one.discrepancy.coefficients for one in errors]
        key = digest("solved", point, *_decisive(errors), *coefficients)
        table = self._journal.reduced(key, flats) if probes else ()
        return [
            Solved(site, run, point, Solution.of(flat, run))
            for (site, run), flat in zip(wholes.values(), table, strict=True)
        ]

    def nothing_worked(self) -> RunError:
        """The next run starts afresh, as the cause may pass."""
        key, (first, *_) = self.plan.key, failure_entries([self.tally])
        self._journal = Journal()
        self.tally, self.evaluations = Tally(), 0
        site = next(one for one in self.plan.sites if one.name == first["site"])
        simulation, given = site.simulations[0].simulation, self.plan.given[site.name]
        point = {name: first["inputs"][self.plan.names[k]] for name, k in given.items()}
        corrected = self.plan.keys.corrects and self.plan.systems.sites[site.name].parts
        return RunError(
            f"{key}: {simulation.model.name} failed at sites.{site.name} wherever the search tried "
            f"it.\n\n{first['error']}\n\nIts inputs at one such point:\n"
            f"{described_at(simulation, point)}\n\nCheck the parameters' bounds and `start`."
            + " The constituents were corrected: a polynomial of high degree may keep them from "
            "coupling, above all beyond its separate tests, so try a lower one." * bool(corrected)
        )

    def save(self, finished: bool) -> None:
        if finished:
            self._checkpoints.save(self._checkpoint(finished))
            self._show(bool(self.simulated))
        elif self.simulated:
            self._checkpoints.save_briefly(self._checkpoint)

    def _predicted(
        self, parameters: Floats, errors: Errors, channels: Sequence[int], searching: bool
    ) -> Iterator[tuple[slice, Floats]]:
        sizes = {channel: len(self.plan.series[channel].values) for channel in channels}
        plans = [k.plan for _, k in self.plan.runs if any(p.channel in sizes for p in k.placements)]
        parts = blocks(0, len(parameters), tile_rows(plans, sum(sizes.values()), len(parameters)))
        tiles = [Tile(parameters[rows], _rows_of(errors, rows), sizes) for rows in parts]
        for number, outcome in self._outcomes(tiles, searching):
            yield parts[number], outcome.values

    def _outcomes(
        self, items: Sequence[Tile | Probe], searching: bool
    ) -> Iterator[tuple[int, Outcome]]:
        """Only a search's failures are listed. The ranking's come of its own trial corrections."""
        with closing(self._pool.results(items, 1)) as results:
            for part, outcomes in results:
                for number, outcome in enumerate(outcomes, part.start):
                    if searching:
                        self._note_failures(items[number], outcome)
                    self._note(len(items[number].parameters), outcome)
                    yield number, outcome

    def _note_failures(self, item: Tile | Probe, outcome: Outcome) -> None:
        for row, (run, failure) in outcome.failures.items():
            point = dict(zip(self.plan.names, item.parameters[row].tolist(), strict=True))
            site = self.plan.runs[run][0].name
            if item.corrections.errors and self.plan.systems.sites[site].parts:
                failure = replace(
                    failure, message=f"With its constituents corrected. {failure.message}"
                )
            self.tally.note_failure(site, point, failure)

    def _note(self, count: int, outcome: Outcome) -> None:
        self.tally.note_runs(count, outcome.warnings)
        self.simulated += count
        self.evaluations += outcome.evaluations
        self._show(_NEARLY * math.tanh(self.tally.runs / self.plan.usual_runs))

    def _show(self, share: float) -> None:
        """How many runs a search will take is only a guess."""
        self._advance(step := max(int(share * _PROGRESS_STEPS) - self._shown, 0))
        self._shown += step

    def _checkpoint(self, finished: bool = False) -> Checkpoint:
        journal, arrays = self._journal.state()
        facts = {"finished": finished, "tally": vars(self.tally), "evaluations": self.evaluations}
        return Checkpoint(facts | {"journal": journal}, arrays)


def _decisive(errors: Errors) -> list[object]:
    """All but their coefficients."""
    each = [
        (k.constituent, k.output, k.axes, k.discrepancy.degrees, k.discrepancy.span) for k in errors
    ]
    return [part for parts in each for part in parts]


def _rows_of(errors: Errors, rows: slice) -> Corrections:
    each = [replace(k.discrepancy, coefficients=k.discrepancy.coefficients[rows]) for k in errors]
    return Corrections([replace(k, discrepancy=own) for k, own in zip(errors, each, strict=True)])


@contextmanager
def running(plan: CouplingPlan, context: RunContext) -> Iterator[Runner]:
    runs = [_packed(plan, context, site, run) for site, run in plan.runs]
    with (
        context.cluster.pool(evaluate, runs, context.tracker) as pool,
        context.tracker.progress(plan.name, 0, _PROGRESS_STEPS, "") as advance,
    ):
        runner = Runner(plan, context, pool, advance)
        try:
            yield runner
        except BaseException:
            runner.save(finished=False)
            raise
        runner.save(finished=True)


def _packed(plan: CouplingPlan, context: RunContext, site: Site, run: Run) -> Run:
    """Separate tests are always run uncorrected."""
    simulation, role = (
        context.packed(run.plan.simulation, site.provenance),
        plan.systems.sites[site.name],
    )
    if role.parts:
        constants = {**simulation.constants, CORRECTIONS: Corrections()}
        model = correctable(simulation.model, role)
        simulation = replace(simulation, model=model, constants=constants)
    return replace(run, plan=replace(run.plan, simulation=simulation))
