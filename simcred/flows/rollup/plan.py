"""Everything that can be settled, and refused, before a `rollup` job starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from simcred.core.rollup.mixture import subsets
from simcred.errors import StudyError, choices, listed
from simcred.flows.calibrate.plan import expected_runs, problems_cost, seconds_per_point
from simcred.flows.calibrate.planning import plan_problem
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import refuse_unfit_surrogate, stored_under
from simcred.flows.job import JobCost, JobPlan
from simcred.flows.rollup.levels import Level, plan_level
from simcred.flows.rollup.probes import Probe
from simcred.flows.rollup.system import System, plan_system
from simcred.models.guard import Guard
from simcred.models.sites import Site, Sites
from simcred.models.trial import seconds_per_realization
from simcred.store.catalogue import Catalogue
from simcred.store.checkpoints import load_checkpoint
from simcred.store.fingerprint import job_fingerprint
from simcred.study.calibrate import CalibrateKeys
from simcred.study.rollup import MOST_LEVELS, RollupKeys
from simcred.study.schema import SiteKeys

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
        sets = _sets([level.name for level in self.levels])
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

    @property
    def holds(self) -> set[str]:
        return self.renewed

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


def plan_rollup(key: str, keys: RollupKeys, prepared: Sites) -> RollupPlan:
    study = prepared.study.keys
    system_name = _system(key, keys, study.sites)
    names = _levels(key, keys, study.sites, system_name)
    fitting = _calibration_keys(key, prepared)
    outputs_key = f"{key}.outputs" if keys.outputs else None
    problem = plan_problem("calibrate", fitting, prepared, names, keys.outputs, outputs_key)
    _refuse_idle_outputs(key, keys, problem.sites)
    system = plan_system(key, keys, prepared, system_name, problem)
    levels = [plan_level(key, keys, prepared, name, problem, system.output) for name in names]
    if fitting.surrogate:
        prepared.warn(
            f"{key}: the surrogate serves only the calibrations. Reliability, relevance and the "
            "prediction run the models themselves: `simcred check` tells how often, and fewer "
            "`realizations` make that less."
        )
    sites = {site.name: site for site in [system.site, *problem.sites]}
    plan = RollupPlan(key, keys, list(sites.values()), problem, levels, system)
    refuse_unfit_surrogate(list(plan.problems.values()))
    return plan


def _calibration_keys(key: str, prepared: Sites) -> CalibrateKeys:
    study = prepared.study.keys
    others = [name for name, job in study.jobs_by_key.items() if isinstance(job, CalibrateKeys)]
    if others and not study.calibrate:
        prepared.warn(
            f"{key}: a roll-up calibrates as [calibrate] says, and there is no such table. So it "
            f"takes the defaults, and not the noise, discrepancy or parameters of {listed(others)}."
        )
    return study.calibrate or CalibrateKeys()


def _sets(names: Sequence[str]) -> list[list[str]]:
    return [[names[index] for index in own] for own in subsets(len(names))[1:]]


def _system(key: str, keys: RollupKeys, sites: Mapping[str, SiteKeys]) -> str:
    if keys.system is not None:
        if keys.system not in sites:
            raise StudyError(
                f"{key}.system: no site {keys.system!r}. {choices(keys.system, sites)}"
            )
        return keys.system
    untested = [name for name, site in sites.items() if not site.validation_files]
    if len(untested) != 1:
        raise StudyError(f"{key}.system: name the site to predict. Choose from: {listed(sites)}.")
    return untested[0]


def _levels(key: str, keys: RollupKeys, sites: Mapping[str, SiteKeys], system: str) -> list[str]:
    tested = [name for name, site in sites.items() if site.validation_files]
    names = keys.levels or [name for name in dict.fromkeys(keys.sites or tested) if name != system]
    if not names:
        raise StudyError(f"{key}.levels: name the sites that have tests, besides the system.")
    if len(names) > MOST_LEVELS:
        raise StudyError(
            f"{key}.levels: {len(names)} levels need 2^{len(names)} - 1 calibrations, and the "
            f"limit is {MOST_LEVELS} levels. Leave some out, or join one model's tests in one site."
        )
    for name in names:
        if name not in sites:
            raise StudyError(f"{key}.levels: no site {name!r}. {choices(name, sites)}")
        if not sites[name].validation_data:
            raise StudyError(
                f"{key}.levels: sites.{name} has no validation data. A level is judged on "
                'experiments that it was not calibrated on: give it validation_data = "FILE".'
            )
        if not sites[name].data:
            raise StudyError(
                f"{key}.levels: sites.{name} has no `data` to be calibrated on. Give it some, "
                "beside its validation_data."
            )
    for name in (name for name in keys.counterparts if name not in names):
        raise StudyError(f"{key}.counterparts: no level {name!r}. {choices(name, names)}")
    sources = [PRIOR, *map("+".join, _sets(names))]
    for name in (name for name in sources if sources.count(name) > 1):
        raise StudyError(f"{key}.levels: two weights would both be called {name!r}. Rename a site.")
    return names


def _refuse_idle_outputs(key: str, keys: RollupKeys, sites: Sequence[Site]) -> None:
    measured = [k for site in sites for own in site.outputs for k in (own, f"{site.name}.{own}")]
    for name in (name for name in keys.outputs or () if name not in measured):
        raise StudyError(f"{key}.outputs: no level's data has {name!r}. {choices(name, measured)}")
    outputs = [own for site in sites for own in site.simulations[0].simulation.outputs]
    for tolerance in keys.tolerance:
        for name in tolerance.stated if isinstance(tolerance.stated, dict) else ():
            if name not in outputs:
                raise StudyError(
                    f"{key}.tolerance: no level has an output {name!r}. {choices(name, outputs)}"
                )
