"""From a `coupling` job's keys to its plan. Whatever can be refused is refused here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from simcred.errors import StudyError, choices, listed, located
from simcred.flows.coupling.constituents import Systems
from simcred.flows.coupling.discrepancies import constituents_subjects, discrepancies, linked_axes
from simcred.flows.coupling.needs import refuse_if_lacking_tests, refuse_if_too_few
from simcred.flows.coupling.plan import CouplingPlan
from simcred.flows.coupling.series import series_at
from simcred.flows.fitting import fitted_sites, held_inputs, inputs_taken, without_seeds
from simcred.flows.sought import open_stand_ins, search_range
from simcred.models.sites import Site, Sites
from simcred.models.trial import EXPLORING
from simcred.study.coupling import CouplingKeys
from simcred.study.parameters import Roles, Takes, roles


def plan_coupling(key: str, keys: CouplingKeys, prepared: Sites) -> CouplingPlan:
    study, systems = prepared.study, Systems.of(prepared.study)
    names = fitted_sites(key, prepared, keys.sites)
    weights = _weights(key, keys, prepared, names)
    refuse_if_lacking_tests(key, keys, systems, weights)
    found = _roles(key, keys, prepared, weights)
    takes = {site: own for site, own in inputs_taken(prepared).items() if site in names}
    held, stand_ins = held_inputs(found, prepared, takes)
    at = [one.sites(study, takes) for one in found.parameters]
    unknowns = [
        search_range(k, own[0], prepared) for k, own in zip(found.parameters, at, strict=True)
    ]
    sites, given = [], {}
    for name in names:
        own = [k for k, among in enumerate(at) if name in among]
        given[name] = {found.parameters[k].input: k for k in own}
        guesses = open_stand_ins([found.parameters[k] for k in own], [unknowns[k] for k in own])
        sites.append(prepared.prepare(name, {}, EXPLORING, True, stand_ins[name] | guesses))
    _refuse_unknown_outputs(key, keys, sites)
    series = [
        one
        for site in sorted(sites, key=lambda site: not weights[site.name])
        for one in series_at(prepared, site, systems.sites[site.name], weights[site.name])
    ]
    linked = linked_axes(systems, series)
    tested = constituents_subjects(series, linked)
    passed_on = [one for one in tested if keys.corrects and one.owner not in keys.uncorrected]
    with located(f"{key}.discrepancy"):
        polynomials = list(discrepancies(keys, series, passed_on))
    plan = CouplingPlan(
        key,
        keys,
        sites,
        study.keys.seed,
        systems,
        [replace(own, name=k.name) for k, own in zip(found.parameters, unknowns, strict=True)],
        given,
        held,
        series,
        linked,
        tested,
        polynomials,
    )
    refuse_if_too_few(plan)
    for warning in _cautions(plan):
        prepared.warn(f"{key}: {warning}")
    return plan


def _weights(
    key: str, keys: CouplingKeys, prepared: Sites, names: Sequence[str]
) -> dict[str, float]:
    for name in keys.weights:
        if name not in prepared.study.keys.sites:
            raise StudyError(f"{key}.weights: there is no site {name!r}. {choices(name, names)}")
        if name not in names:
            prepared.warn(f"{key}.weights: {name!r} is not among the job's sites, so it is unused.")
    weights = {name: keys.weights.get(name, 1.0) for name in names}
    if not any(weights.values()):
        raise StudyError(f"{key}.weights: every site has a weight of 0, so nothing is fitted.")
    return weights


def _roles(key: str, keys: CouplingKeys, prepared: Sites, weights: Mapping[str, float]) -> Roles:
    """There may be no parameter, as a discrepancy can be fitted alone."""
    study, takes = prepared.study, inputs_taken(prepared)
    hold = without_seeds(key, keys.hold, prepared, weights)
    found = roles(study, key, keys.parameters, hold, takes, list(weights))
    used: Takes = {site: takes[site] for site in weights}
    informed = [one for one in found.parameters if one.sites(study, used)]
    for name in keys.parameters or ():
        if not any(name in (one.name, one.input) for one in informed):
            raise StudyError(
                f"{key}.parameters: no model at {listed(weights)} is given {name!r}, so no fit "
                "can estimate it. Take it out."
            )
    for one in informed:
        if not any(weights[site] for site in one.sites(study, used)):
            raise StudyError(
                f"{key}.weights: only {listed(one.sites(study, used))} can tell of {one.name!r}, "
                "and with a weight of 0. Raise that, or name the parameter in `hold`."
            )
    return replace(found, parameters=informed)


def _refuse_unknown_outputs(key: str, keys: CouplingKeys, sites: Sequence[Site]) -> None:
    """A misspelt one would quietly get the default."""
    measured = [name for one in sites for k in one.outputs for name in (k, f"{one.name}.{k}")]
    for name in keys.discrepancy.named:
        if name not in measured:
            raise StudyError(
                f"{key}.discrepancy: no site of the job measures {name!r}. "
                + choices(name, ["polynomial", *measured])
            )


def _cautions(plan: CouplingPlan) -> Iterator[str]:
    approach = plan.keys.approach
    if plan.keys.corrects and not plan.systems.coupled:
        yield (
            f"the study has no coupled model, so approach = {approach!r} has nothing to couple, "
            "and the job is least squares with a discrepancy."
        )
    elif plan.keys.corrects and not plan.channels("whole-system"):
        yield (
            "there is no whole-system test, so nothing checks the corrected coupled model, or "
            "whether the separate tests span the linked values that it meets."
        )
    for one in plan.discrepancies:
        if one.degree and not one.subject.axes:
            yield (
                f"neither time nor any input varies for {one.subject.label}, so its discrepancy "
                "is a constant."
            )
