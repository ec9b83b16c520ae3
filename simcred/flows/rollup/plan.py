"""The plan of a `rollup` job, and what it will cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from simcred.core.rollup.mixture import subsets
from simcred.flows.calibrate.plan import expected_runs, problems_cost, seconds_per_point
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import stored_under
from simcred.flows.job import JobCost, JobPlan
from simcred.flows.rollup.levels import Level
from simcred.flows.rollup.probes import Probe
from simcred.flows.rollup.system import System
from simcred.models.guard import Guard
from simcred.models.trial import seconds_per_realization
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import load_checkpoint
from simcred.store.fingerprint import job_fingerprint
from simcred.study.rollup import RollupKeys

PRIOR = "prior"

_FEWEST_SOBOL_POINTS, _MOST_SOBOL_POINTS = 64, 2**16
_USUAL_ROUNDS = 5


@dataclass(frozen=True)
class RollupPlan(JobPlan):
    keys: RollupKeys
    problem: Problem  # of all the levels together
    levels: Sequence[Level]
    system: System

    @cached_property
    def problems(self) -> dict[str, Problem]:
        """For every set of levels, under its name in the weights."""
        sets = level_sets([level.name for level in self.levels])
        return {"+".join(own): self.problem.restricted(own) for own in sets}

    @property
    def sources(self) -> list[str]:
        return [PRIOR, *self.problems]

    @property
    def dimensions(self) -> list[str]:
        """Of the Sobol analysis."""
        return [*self.problem.names, *self.system.unknowns]

    @property
    def analysed(self) -> list[Probe]:
        return [*(level.sensitivity for level in self.levels), self.system.probe]

    @property
    def probes(self) -> list[Probe]:
        return [*(level.validation for level in self.levels), *self.analysed]

    @property
    def sobol_points(self) -> int:
        """A power of two. Each costs many runs, so a model that takes them singly gets fewer."""
        plans = [plan for probe in self.analysed for plan in probe.plans]
        batched = all(plan.simulation.model.signature.batched for plan in plans)
        points = self.keys.realizations // (1 if batched else 8)
        return 1 << min(max(points, _FEWEST_SOBOL_POINTS), _MOST_SOBOL_POINTS).bit_length() - 1

    @cached_property
    def fingerprint(self) -> str:
        decisive = {
            "calibrations": [one.fingerprint for one in self.problems.values()],
            "levels": [level.decisive for level in self.levels],
            "system": self.system.probe.decisive,
            "keys": [self.keys.realizations, self.keys.max_failed],
        }
        return job_fingerprint("rollup", decisive)

    @property
    def renewed(self) -> set[str]:
        return {self.fingerprint, *stored_under(list(self.problems.values()))}

    def stamp(self, catalogue: Catalogue) -> str:
        return catalogue.stamp(sorted(self.renewed), ())

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        cost, runs = problems_cost(list(self.problems.values())), self.keys.realizations
        tile = self.system.probe.tile_rows(runs)
        (plan,) = self.system.probe.plans
        call = min(tile, plan.tile_rows) * plan.steps * plan.trial.bytes_per_value
        outputs = 8 * tile * len(plan.simulation.instants) * len(plan.simulation.outputs)
        parts = max(cost.parts, -(-runs // tile))
        return replace(cost, parts=parts, worker_bytes=cost.worker_bytes + call + outputs)

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        def seconds(probe: Probe) -> float:
            rows = probe.tile_rows(self.keys.realizations)
            return sum(
                seconds_per_realization(one.simulation, guard, one.trial, rows, one.steps)
                for one in probe.plans
            )

        each = {own.name: seconds_per_point(self.problems[own.name], guard) for own in self.levels}
        work = [
            (expected_runs(one, len(self.problems)), sum(each[site.name] for site in one.sites))
            for one in self.problems.values()
        ] + [(runs, seconds(probe)) for probe, runs in self._usual_runs().items()]
        stored = load_checkpoint(catalogue.store, self.fingerprint, self.stamp(catalogue))
        return {
            "sites": [site.name for site in self.sites],
            "levels": {
                one.name: {
                    "experiments": len(one.experiments),
                    "outputs": list(one.validation.outputs),
                    "counterparts": list(one.sensitivity.outputs),
                }
                for one in self.levels
            },
            "system": self.system.site.name,
            "output": self.system.output,
            "parameters": list(self.problem.names),
            "tolerances": [one.label for one in self.keys.tolerance],
            "calibrations": len(self.problems),
            "stored": "nothing" if not stored else "result" if stored.facts["whole"] else "part",
            "model_runs": sum(runs for runs, _ in work),
            "model_seconds": sum(runs * own for runs, own in work) / workers,
        }

    def _usual_runs(self) -> dict[Probe, int]:
        """Beyond those of the calibrations."""
        rounds = _USUAL_ROUNDS * len(self.keys.tolerance)
        runs = {probe: rounds * self.sobol_points * probe.pages for probe in self.analysed}
        runs[self.system.probe] += 5 * self.keys.realizations // 2
        return runs | {level.validation: self.keys.realizations for level in self.levels}


def level_sets(names: Sequence[str]) -> list[list[str]]:
    return [[names[index] for index in own] for own in subsets(len(names))[1:]]
