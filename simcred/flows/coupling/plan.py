"""A `coupling` job as the study's flow sees it, and what it will cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcred.core.discrepancy_fit.problem import Channel, Problem
from simcred.core.fitted import Axis
from simcred.core.least_squares.problem import Unknown
from simcred.errors import RunError
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.coupling.constituents import Systems
from simcred.flows.coupling.discrepancies import Discrepancy, Subject
from simcred.flows.coupling.series import Series, output_scales
from simcred.flows.job import JobCost, JobPlan
from simcred.models.guard import Guard
from simcred.models.sites import Site
from simcred.models.trial import seconds_per_realization
from simcred.store.catalogue import Catalogue
from simcred.store.fingerprint import fingerprint, job_fingerprint
from simcred.study.coupling import CouplingKeys
from simcred.tasks.calibrate import Placement, Run, tile_rows
from simcred.tasks.points import PointPlan
from simcred.tasks.sizing import IDLE_WORKER_BYTES

_USUAL_ROUND = 256
_USUAL_RUNS, _RUNS_PER_UNKNOWN, _SWARM_RUNS = 200, 250, 6000
_BYTES_PER_MEASUREMENT = 32


@dataclass(frozen=True)
class CouplingPlan(JobPlan):
    keys: CouplingKeys
    seed: int
    systems: Systems
    parameters: Sequence[Unknown]  # under the names that results give them
    given: Mapping[str, Mapping[str, int]]  # by site and input, the parameter that it is
    held: Mapping[str, float]
    series: Sequence[Series]  # by channel. Those of no weight, which are not fitted, come last.
    linked: Mapping[str, Sequence[Axis]]  # by each constituent that has separate tests
    tested: Sequence[Subject]  # what those tests measure
    discrepancies: Sequence[Discrepancy]

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.parameters]

    def channels(self, *kinds: str) -> list[int]:
        """Those that are fitted, at sites with these roles."""
        return [k for k, one in enumerate(self.series) if one.weight and one.role.kind in kinds]

    @cached_property
    def constituents(self) -> list[str]:
        roles = [self.systems.sites[site.name] for site in self.sites]
        wholes_first = sorted(roles, key=lambda role: not role.parts)
        return list(dict.fromkeys(name for role in wholes_first for name in role.corrected))

    @cached_property
    def problem(self) -> Problem:
        coupled, scales = bool(self.systems.coupled), output_scales(self.series)
        channels = [
            Channel(
                one.values,
                tuple(self.given[one.site.name].values()),
                one.weight,
                one.instants if one.dynamic else None,
                separate=coupled and not one.role.parts,
                scale=scales[one.output] if coupled else None,
            )
            for one in self.series
            if one.weight
        ]
        return Problem(
            channels,
            self.parameters,
            [one.polynomial for one in self.discrepancies],
            self.keys.approach if coupled else "couple-then-fit",
            self.keys.optimizer,
            self.keys.starts,
            self.seed,
        )

    @cached_property
    def runs(self) -> list[tuple[Site, Run]]:
        """Each simulation that some measurement is compared with."""
        placements: dict[tuple[str, int], list[Placement]] = {}
        for channel, one in enumerate(self.series):
            for owner, placement in one.placements(channel):
                placements.setdefault((one.site.name, owner), []).append(placement)
        return [
            (site, Run(PointPlan(tried.simulation, tried.trial), self.given[site.name], own))
            for site in self.sites
            for number, tried in enumerate(site.simulations)
            if (own := placements.get((site.name, number)))
        ]

    @cached_property
    def fingerprint(self) -> str:
        """A longer timeout, or a retry, can bring back a point that failed."""
        runs = [
            [site.name, simulated, one.simulation.model.limits, run.parameters, run.placements]
            for site, run in self.runs
            for one in [run.plan]
            for simulated in [fingerprint(one.simulation, site.provenance, one.trial.cuttable)]
        ]
        decisive = {
            "runs": runs,
            "problem": self.problem,
            "subjects": [self.tested, self.discrepancies, repr(self.systems)],
        }
        return job_fingerprint("coupling", decisive)

    def checkpoints(self, catalogue: Catalogue) -> Checkpoints:
        stamp = catalogue.stamp([self.fingerprint], ())
        return Checkpoints(catalogue.store, self.fingerprint, stamp)

    @property
    def renewed(self) -> set[str]:
        return {self.fingerprint}

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        plans, count = [run.plan for _, run in self.runs], sum(len(k.values) for k in self.series)
        rows = tile_rows(plans, count, _USUAL_ROUND)
        most = max(
            min(rows, one.tile_rows) * one.steps * one.trial.bytes_per_value
            + 8 * rows * len(one.simulation.instants) * len(one.simulation.outputs)
            for one in plans
        )
        most += rows * count * _BYTES_PER_MEASUREMENT
        return JobCost(-(-_USUAL_ROUND // rows), IDLE_WORKER_BYTES + most)

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        last, runs = self.checkpoints(catalogue).last(), self.usual_runs
        seconds = sum(_seconds_per_point(run.plan, guard) for _, run in self.runs)
        return {
            "sites": [site.name for site in self.sites],
            "approach": self.problem.approach,
            "roles": {site.name: self.systems.sites[site.name].kind for site in self.sites},
            "parameters": self.names,
            "held": dict(self.held),
            "measurements": {
                site.name: sum(len(one.values) for one in self.series if one.site is site)
                for site in self.sites
            },
            "stored": "nothing" if not last else "result" if last.facts["finished"] else "part",
            "model_runs": runs,
            "model_seconds": runs * seconds / workers,
        }

    @property
    def usual_runs(self) -> int:
        unknowns = len(self.parameters)
        if self.problem.approach == "simultaneous":
            unknowns += sum(one.terms() for one in self.discrepancies if one.subject.passed_on) // 4
        swarm = _SWARM_RUNS * (self.keys.optimizer == "swarm")
        return _USUAL_RUNS + _RUNS_PER_UNKNOWN * unknowns + swarm


def _seconds_per_point(plan: PointPlan, guard: Guard) -> float:
    try:
        rows = min(plan.tile_rows, _USUAL_ROUND // 8)
        return seconds_per_realization(plan.simulation, guard, plan.trial, rows, plan.steps)
    except RunError:  # It fails in batches, and so the run will call it on each point alone.
        return plan.call_seconds
