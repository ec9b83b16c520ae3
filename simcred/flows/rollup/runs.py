"""A roll-up's own model runs: handed out, checked for failures, and kept for the next time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks, length
from simcred.errors import RunError
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import RunContext
from simcred.flows.rollup.plan import RollupPlan
from simcred.flows.rollup.probes import Probe
from simcred.store.checkpoints import Checkpoint
from simcred.store.fingerprint import job_fingerprint
from simcred.tasks.fan_out import FanOut
from simcred.tasks.rollup import FailedRun, Tile, TileResult, evaluate


@dataclass(frozen=True, eq=False)
class Step:
    """Points to run one site at. Only what `reduce` makes of their values is kept."""

    purpose: str  # "reliability", "relevance" or "prediction"
    probe: Probe
    points: Floats  # as in a Tile
    realizations: Integers
    reduce: Callable[[Floats], Floats]
    chances: Floats | None = None  # (tolerance, point), unless they are equally likely

    @property
    def pages(self) -> int:
        return self.probe.pages if self.points.ndim == 3 else 1

    @cached_property
    def name(self) -> str:
        decisive = [self.probe.site.name, self.points, self.realizations]
        return job_fingerprint(self.purpose, {"step": decisive})

    def failed_share(self, lost: Floats) -> float:
        lost = np.nan_to_num(lost)
        return float(lost.mean() if self.chances is None else (self.chances @ lost).max())


class Runs:
    """A step is known by its points, so a job that starts again passes over those that are done.

    A finished step's array is under its name; one that is under way has `.values` and `.lost`.
    """

    def __init__(self, plan: RollupPlan, context: RunContext, stack: ExitStack) -> None:
        self._plan, self._context, self._stack = plan, context, stack
        stamp = plan.stamp(context.catalogue)
        self.checkpoints = Checkpoints(context.catalogue.store, plan.fingerprint, stamp)
        last = self.checkpoints.last() or Checkpoint({"failures": {}, "warnings": []}, {})
        self._arrays = dict(last.arrays)
        self._failures: dict[str, dict[str, Any]] = dict(last.facts["failures"])  # by step
        self.warnings: list[str] = list(last.facts["warnings"])
        self._taken: dict[str, int] = {}  # the runs of each step
        self.simulated = 0

    def results(self, title: str, steps: Sequence[Step]) -> list[Floats]:
        """They run side by side."""
        if waiting := [step for step in steps if step.name not in self._arrays]:
            self._run(title, waiting)
        self._taken |= {step.name: len(step.points) * step.pages for step in steps}
        return [self._arrays[step.name] for step in steps]

    @property
    def count(self) -> int:
        return sum(self._taken.values())

    @property
    def failures(self) -> list[dict[str, Any]]:
        """For each step in which any failed: how many, and the first."""
        found = [self._failures[name] for name in self._taken if name in self._failures]
        return [{k: v for k, v in one.items() if k != "point"} for one in found]

    def checkpoint(self, whole: bool = False) -> Checkpoint:
        facts = {"failures": self._failures, "warnings": self.warnings, "whole": whole}
        return Checkpoint(facts, self._arrays)

    @cached_property
    def _pool(self) -> FanOut:
        context = self._context
        models = [probe.models(context) for probe in self._plan.probes]
        return self._stack.enter_context(context.cluster.pool(evaluate, models, context.tracker))

    def _run(self, title: str, steps: Sequence[Step]) -> None:
        waiting = [(step, rows) for step in steps for rows in self._waiting(step)]
        tiles = [
            Tile(self._plan.probes.index(step.probe), step.points[rows], step.realizations[rows])
            for step, rows in waiting
        ]
        total = sum(len(step.points) * step.pages for step in steps)
        done = total - sum(length(rows) * step.pages for step, rows in waiting)
        progress = self._context.tracker.progress(
            f"{self._plan.name}, {title}", done, total, "runs"
        )
        with closing(self._pool.results(tiles, 1)) as parts, progress as advance:
            for part, answers in parts:
                for (step, rows), answer in zip(waiting[part], answers, strict=True):
                    self._record(step, rows, answer)
                    advance(length(rows) * step.pages)
                self.checkpoints.save_now_and_then(self.checkpoint)
        for step in steps:
            self._arrays[step.name] = step.reduce(self._arrays[f"{step.name}.values"])
            del self._arrays[f"{step.name}.values"], self._arrays[f"{step.name}.lost"]

    def _waiting(self, step: Step) -> list[slice]:
        count = len(step.points)
        lost = self._arrays.setdefault(f"{step.name}.lost", np.full(count, np.nan))
        size = max(step.probe.tile_rows(count * step.pages) // step.pages, 1)
        return [rows for rows in blocks(0, count, size) if np.isnan(lost[rows]).any()]

    def _record(self, step: Step, rows: slice, answer: TileResult) -> None:
        if answer.failures:
            self._record_failures(step, rows, answer)
        if (values := self._arrays.get(key := f"{step.name}.values")) is None:
            values = self._arrays[key] = np.zeros((len(step.points), *answer.values.shape[1:]))
        values[rows], self._arrays[f"{step.name}.lost"][rows] = answer.values, answer.lost
        self.warnings += [one for one in dict.fromkeys(answer.warnings) if one not in self.warnings]
        self.simulated += length(rows) * step.pages

    def _record_failures(self, step: Step, rows: slice, answer: TileResult) -> None:
        """A tile that goes past `max_failed` is not kept, so that the next run tries it again."""
        lost = self._arrays[f"{step.name}.lost"].copy()
        lost[rows] = answer.lost
        row, run = min(answer.failures.items())
        if (share := step.failed_share(lost)) > self._plan.keys.max_failed * (1 + 1e-12):
            raise _too_many(self._plan, step, run)
        first = self._failures.get(step.name)
        if first is None or rows.start + row < first["point"]:
            first = {"point": rows.start + row, **_described(step, run)}
        count = round(float(np.nansum(lost)) * step.pages)
        self._failures[step.name] = first | {"count": count, "share": share}


@contextmanager
def model_runs(plan: RollupPlan, context: RunContext) -> Iterator[Runs]:
    with ExitStack() as stack:
        runs = Runs(plan, context, stack)
        try:
            yield runs
        except BaseException:
            if runs.simulated:
                runs.checkpoints.save_briefly(runs.checkpoint)
            raise
    if runs.simulated:
        runs.checkpoints.save(runs.checkpoint(whole=True))


def _described(step: Step, run: FailedRun) -> Mapping[str, Any]:
    drawn = step.probe.simulation_at(run).draw(np.array([run.realization]))
    return {
        "purpose": step.purpose,
        "site": step.probe.site.name,
        "cause": run.failure.cause,
        "error": run.failure.message,
        "inputs": {name: float(own[0]) for name, own in drawn.items()},
    }


def _too_many(plan: RollupPlan, step: Step, run: FailedRun) -> RunError:
    simulation, most = step.probe.simulation_at(run), plan.keys.max_failed
    verdict = (
        f"More than the share of {most:g} that max_failed allows have failed."
        if most
        else "One failure fails the run, unless the job sets max_failed."
    )
    if step.purpose != "reliability":
        verdict += (
            " The rolled-up parameters include draws from the priors: if the model cannot take "
            "these values, narrow the priors."
        )
    return RunError(
        f"{plan.key}: {simulation.model.name} failed at sites.{step.probe.site.name}, in a run for "
        f"the {step.purpose}.\n\n{run.failure.message}\n\nIts inputs:\n"
        f"{simulation.described(run.realization)}\n\n{verdict}"
    )
