"""A `calibrate` job as the study's flow sees it, and what its problems will cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simcred.core.sampling.sampler import usual_runs
from simcred.errors import RunError
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import (
    SurrogatePlan,
    stored_under,
)
from simcred.flows.job import JobCost, JobPlan
from simcred.models.guard import Guard
from simcred.models.trial import seconds_per_realization
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import load_checkpoint
from simcred.tasks.calibrate import tile_rows
from simcred.tasks.points import PointPlan
from simcred.tasks.sizing import IDLE_WORKER_BYTES

_USUAL_ROUND, _LARGEST_ROUND = 1000, 20_000
_BYTES_PER_MEASUREMENT = 48  # a prediction, and the likelihood's working copies


@dataclass(frozen=True)
class CalibratePlan(JobPlan):
    problem: Problem

    @property
    def renewed(self) -> set[str]:
        return set(stored_under([self.problem]))

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        return problems_cost([self.problem])

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        problem = self.problem
        stamp = catalogue.stamp([problem.fingerprint], ())
        last = load_checkpoint(catalogue.store, problem.fingerprint, stamp)
        stored = "nothing" if not last else "result" if "predicted" in last.arrays else "part"
        return {
            "kind": "calibrate",
            "sites": [site.name for site in self.sites],
            "parameters": list(problem.names),
            "held": dict(problem.held),
            "measurements": dict(zip(problem.labels, problem.sizes, strict=True)),
            "stored": SurrogatePlan([problem]).stored(catalogue)
            if problem.keys.surrogate
            else stored,
            "model_runs": expected_runs(problem),
            "model_seconds": expected_runs(problem) * seconds_per_point(problem, guard) / workers,
        }


def problems_cost(problems: Sequence[Problem]) -> JobCost:
    parts, most = 0, 0.0
    for problem in problems:
        plans, measurements = point_plans(problem), sum(problem.sizes)
        parts += -(-_USUAL_ROUND // tile_rows(plans, measurements, _USUAL_ROUND))
        rows = tile_rows(plans, measurements, _LARGEST_ROUND)
        for one in plans:
            call = min(rows, one.tile_rows) * one.steps * one.trial.bytes_per_value
            outputs = 8 * len(one.simulation.instants) * len(one.simulation.outputs)
            most = max(most, call + rows * (outputs + measurements * _BYTES_PER_MEASUREMENT))
    return JobCost(parts, IDLE_WORKER_BYTES + most)


def expected_runs(problem: Problem, among: int = 1) -> int:
    """For a posterior with one mode. A hard one takes several times as many.

    `among` so many problems a surrogate's runs are shared.
    """
    if problem.keys.surrogate:
        return SurrogatePlan([problem] * among).budget.runs // among
    usual = usual_runs(problem.prior.dimensions, problem.keys.ess)
    return min(usual, problem.keys.runs or usual)


def seconds_per_point(problem: Problem, guard: Guard) -> float:
    plans = point_plans(problem)
    rows = tile_rows(plans, sum(problem.sizes), _USUAL_ROUND)
    seconds = 0.0
    for one in plans:
        try:
            seconds += seconds_per_realization(one.simulation, guard, one.trial, rows, one.steps)
        except RunError:  # It fails in batches, and so the run will call it on each point alone.
            seconds += one.call_seconds
    return seconds


def point_plans(problem: Problem) -> list[PointPlan]:
    return [run.plan for run in problem.models(None).runs]
