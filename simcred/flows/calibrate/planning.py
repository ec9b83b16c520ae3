"""From a job's keys to its Problem. Whatever can be refused is refused here."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from simcred.core.likelihood.doubts.experiments import is_distinctive
from simcred.core.sampling.sampler import MOST_DIMENSIONS
from simcred.core.scalars import Empirical
from simcred.errors import StudyError, choices, listed
from simcred.flows.calibrate.exact_fit import refuse_exact_fits
from simcred.flows.calibrate.observations import Observed, observed_at
from simcred.flows.calibrate.plan import CalibratePlan, expected_runs, point_plans
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.surrogate_plan import refuse_unfit_surrogate
from simcred.flows.fitting import fitted_sites, held_inputs, inputs_taken, without_seeds
from simcred.models.sites import Site, Sites
from simcred.models.trial import EXPLORING
from simcred.report.wording import duration
from simcred.study.calibrate import CalibrateKeys
from simcred.study.parameters import Roles, Takes, joint_prior, roles

_LONG_SECONDS = 3600


def plan_calibrate(key: str, keys: CalibrateKeys, prepared: Sites) -> CalibratePlan:
    problem = plan_problem(key, keys, prepared, keys.sites)
    refuse_unfit_surrogate([problem])
    singly = [one for one in point_plans(problem) if not one.simulation.model.signature.batched]
    seconds = expected_runs(problem) * sum(one.call_seconds for one in singly)
    if seconds > _LONG_SECONDS and not keys.surrogate:
        prepared.warn(
            f"{key}: some {expected_runs(problem):,} model runs will take about "
            f'{duration(seconds)}, shared among the workers. Consider surrogate = "gp".'
        )
    return CalibratePlan(key, keys, problem.sites, problem)


def plan_problem(
    key: str,
    keys: CalibrateKeys,
    prepared: Sites,
    site_names: Collection[str] | None,
    outputs: Collection[str] | None = None,
    outputs_key: str | None = None,
) -> Problem:
    """`key` is that of the table with the `keys`. `outputs`, from `outputs_key`, replace its own.

    By default the sites are all that have `data`. One with none of the outputs is left out.
    """
    study = prepared.study
    names = fitted_sites(key, prepared, site_names)
    takes = inputs_taken(prepared)
    hold = without_seeds(key, keys.hold, prepared, names)
    found = roles(study, key, keys.parameters, hold, takes, names)
    _refuse_if_unfit(key, found, prepared, {name: takes[name] for name in names})
    prior = joint_prior(study, found.parameters, prepared.warn)
    held, stand_ins = held_inputs(found, prepared, {name: takes[name] for name in names})
    sites = [prepared.prepare(name, {}, EXPLORING, True, stand_ins[name]) for name in names]
    _refuse_idle_keys(key, keys, prepared, sites)
    chosen = keys.outputs if outputs is None else outputs
    observed = [
        one
        for site in sites
        for one in observed_at(prepared, site, _chosen(site, chosen), key, keys)
    ]
    if not observed:
        measured = [output for site in sites for output in site.outputs]
        raise StudyError(
            f"{outputs_key or f'{key}.outputs'}: {listed(chosen or ())} is measured at none of "
            f"{listed(names)}. {choices(min(chosen or ['']), measured)}"
        )
    sites = [site for site in sites if any(one.site == site.name for one in observed)]
    given = {
        site.name: {
            one.input: index
            for index, one in enumerate(found.parameters)
            if site.name in one.sites(study, takes)
        }
        for site in sites
    }
    problem = Problem(key, keys, study.keys.seed, prior, held, stand_ins, sites, given, observed)
    refuse_exact_fits(problem, prepared.guard)
    for warning in _cautions(problem):
        prepared.warn(warning)
    return problem


def _refuse_if_unfit(key: str, found: Roles, prepared: Sites, takes: Takes) -> None:
    if not any(one.sites(prepared.study, takes) for one in found.parameters):
        cause = "no input is unknown"
        if names := [one.name for one in found.parameters]:
            cause = f"no model at {listed(takes)} is given {listed(names)}"
        raise StudyError(
            f"{key}: there is nothing to fit: {cause}. Make an input {{ low = ..., high = ... }}, "
            "or name a `dist` input in `parameters`."
        )
    if len(found.parameters) > MOST_DIMENSIONS:
        raise StudyError(
            f"{key}: there are {len(found.parameters)} parameters, and at most {MOST_DIMENSIONS} "
            "can be fitted. Hold some, or make them constants."
        )


def _chosen(site: Site, outputs: Collection[str] | None) -> list[str]:
    return [k for k in site.outputs if outputs is None or {k, f"{site.name}.{k}"} & {*outputs}]


def _refuse_idle_keys(
    key: str, keys: CalibrateKeys, prepared: Sites, sites: Sequence[Site]
) -> None:
    """A misspelt output would quietly get the default."""

    def names(site: Site, outputs: Iterable[str]) -> list[str]:
        return [name for output in outputs for name in (output, f"{site.name}.{output}")]

    tables: Mapping[str, Iterable[str]] = {
        "outputs": keys.outputs or (),
        "noise": keys.noise.named,
        "noise_model": keys.noise_model.named,
        "discrepancy": keys.discrepancy.named,
    }
    known = [k for one in sites for k in names(one, one.simulations[0].simulation.outputs)]
    measured = [name for site in sites for name in names(site, site.outputs)]
    others = [
        name
        for name, site in prepared.study.keys.sites.items()
        if site.data and all(one.name != name for one in sites)
    ]
    for table, stated in tables.items():
        for name in stated:
            while name not in known and others:  # The keys may serve other sites too.
                site = prepared.prepare(others.pop(), {}, EXPLORING, True)
                known += names(site, site.simulations[0].simulation.outputs)
                measured += names(site, site.outputs)
            if name not in known:
                raise StudyError(
                    f"{key}.{table}: no model has an output {name!r}. {choices(name, measured)}"
                )
            if table == "outputs" and name not in measured:
                raise StudyError(f"{key}.outputs: no data has a column for {name!r}.")


def _fitted_twice(problem: Problem) -> Iterable[str]:
    """Copies within one output of one site are among the doubts."""
    first_seen: dict[bytes, Observed] = {}
    for one in problem.observed:
        for record in (own for own in one.records if is_distinctive(own.values)):
            if (first := first_seen.setdefault(record.values.tobytes(), one)) is not one:
                yield (
                    f"{problem.key}: {one.output!r} at sites.{one.site} has the same measurements "
                    f"as {first.output!r} at sites.{first.site}. They count as new evidence each "
                    "time, so the parameters' deviations are understated. Check `data` and "
                    "`columns`."
                )
                break


def _cautions(problem: Problem) -> Iterable[str]:
    yield from _fitted_twice(problem)
    informed = {index for given in problem.given.values() for index in given.values()}
    for index, (name, prior) in enumerate(zip(problem.names, problem.prior.marginals, strict=True)):
        if index not in informed:
            yield (
                f"{problem.key}: no model at {listed(problem.given)} is given the parameter "
                f"{name!r}, so these data say nothing of it."
            )
        if isinstance(prior, Empirical):
            yield (
                f"{problem.key}: the prior of {name!r} is {len(prior.values):,} measured values, "
                "so the fit can only choose among those. For any other, give a `dist`."
            )
