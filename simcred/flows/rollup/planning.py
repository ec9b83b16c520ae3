"""Everything that can be settled, and refused, before a `rollup` job starts."""

from collections.abc import Mapping, Sequence

from simcred.errors import StudyError, choices, listed
from simcred.flows.calibrate.planning import plan_problem
from simcred.flows.calibrate.surrogate_plan import refuse_unfit_surrogate
from simcred.flows.rollup.levels import plan_level
from simcred.flows.rollup.plan import PRIOR, RollupPlan, level_sets
from simcred.flows.rollup.system import plan_system
from simcred.models.sites import Site, Sites
from simcred.study.calibrate import CalibrateKeys
from simcred.study.rollup import MOST_LEVELS, RollupKeys
from simcred.study.schema import SiteKeys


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
    sources = [PRIOR, *map("+".join, level_sets(names))]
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
