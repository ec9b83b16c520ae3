"""From an `interval` job's keys to its plan. Whatever can be refused is refused here."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from simcred.core.minimax.power_law import refuse_unfit_values
from simcred.core.streams import stream_key
from simcred.errors import StudyError, listed, located
from simcred.flows.fitting import held_inputs, inputs_taken
from simcred.flows.interval.grouping import grouped
from simcred.flows.interval.plan import IntervalPlan
from simcred.flows.interval.records import Record, Source, records_at, source
from simcred.flows.interval.scales import accuracy_unit, chosen_outputs, output_units, scales
from simcred.flows.interval.tested import tested_values
from simcred.flows.sought import sought_roles, usual_value
from simcred.models.guard import Guard
from simcred.models.sites import Sites
from simcred.report.wording import counted
from simcred.study.interval import IntervalKeys
from simcred.tasks.groups import Group, Member, Residuals, Series
from simcred.tasks.interval import Search

_TRYING_SECONDS = 1.0  # The groups that are left are tried by the workers, in the same way.


def plan_interval(key: str, keys: IntervalKeys, prepared: Sites) -> IntervalPlan:
    study, all_takes = prepared.study, inputs_taken(prepared)
    names, found = sought_roles(key, keys, prepared)
    takes = {site: all_takes[site] for site in names}
    held, stand_ins = held_inputs(found, prepared, takes)
    sources = {}
    for site in names:
        own = [one for one in found.parameters if site in one.sites(study, takes)]
        sources[site] = source(key, prepared, site, own, stand_ins[site])
    outputs = chosen_outputs(key, keys, [one.site for one in sources.values()])
    sources = {site: sources[site] for site in outputs}
    sites = [one.site for one in sources.values()]
    records = [one for site in sites for one in records_at(prepared, site, outputs[site.name])]
    units = output_units(sites, records)
    unit = accuracy_unit(key, keys, units, prepared.warn)
    sought = {name: one for own in sources.values() for name, one in own.sought.items()}
    nominal = {k.name: usual_value(sought[k.name]) for k in found.parameters if k.name in sought}
    named = grouped(key, keys.groups, records, prepared.warn)
    groups = [_group(key, keys, name, own, sources, nominal) for name, own in named]
    with located(f"{key}.extrapolate"):
        over = keys.extrapolate
        tested = tested_values(over.input, study, sources, records) if over else {}
    seed, ranges_at = (
        stream_key(study.keys.seed, "interval"),
        keys.ranges.value if keys.ranges else None,
    )
    search, each = Search(seed, keys.starts, keys.runs, ranges_at), [own for _, own in named]
    plan = IntervalPlan(
        key, keys, sites, search, nominal, held, sources, groups, each, tested, units, unit
    )
    _refuse_if_nothing_shows(plan)
    _refuse_unless_extrapolable(plan)
    _try_starts(plan, prepared.guard)
    for warning in _cautions(plan):
        prepared.warn(f"{key}: {warning}")
    return plan


def _group(
    key: str,
    keys: IntervalKeys,
    name: str,
    records: Sequence[Record],
    sources: Mapping[str, Source],
    nominal: Mapping[str, float],
) -> Group:
    sought = {k: own for one in records for k, own in sources[one.site].sought.items()}
    names = [k for k in nominal if k in sought]
    members = []
    for one in records:
        series = [
            Series(
                output,
                one.experiment.instants[rows],
                one.experiment.values(("output", output))[rows],
                scales(key, keys, one, output),
            )
            for output, rows in one.rows.items()
        ]
        given = {own.name: names.index(k) for k, own in sources[one.site].sought.items()}
        members.append(Member(one.site, one.experiment.name, one.excerpt, given, series))
    unknowns = [replace(sought[k], name=k) for k in names]
    return Group(name, members, unknowns, np.array([nominal[k] for k in names]))


def is_short(group: Group) -> bool:
    return len(group.measured) <= len(group.unknowns)


def _too_few(groups: Sequence[Group]) -> str:
    first = groups[0]
    others = f", as with {listed((one.name for one in groups[1:]), 3)}" * (len(groups) > 1)
    return (
        f"the group {first.name!r} has {counted(len(first.measured), 'measurement')} for "
        f"{counted(len(first.unknowns), 'parameter')}{others}. With no more measurements than "
        "parameters even a wrong model can fit exactly, so that shows nothing. Measure more, fit "
        "fewer parameters, or join a specimen's experiments with `groups`."
    )


def _refuse_if_nothing_shows(plan: IntervalPlan) -> None:
    if all(map(is_short, plan.groups)):
        raise StudyError(f"{plan.key}: {_too_few(plan.groups)}")


def _refuse_unless_extrapolable(plan: IntervalPlan) -> None:
    if not (over := plan.keys.extrapolate):
        return
    pairs = zip(plan.groups, plan.records, strict=True)
    showing = [plan.tested[one] for group, own in pairs if not is_short(group) for one in own]
    with located(f"{plan.key}.extrapolate"):
        refuse_unfit_values(over.input, np.array([*plan.tested.values()]), over.to)
        with located("apart from groups with no more measurements than parameters"):
            refuse_unfit_values(over.input, np.array(showing), over.to)


def _try_starts(plan: IntervalPlan, guard: Guard) -> None:
    plans = {site: one.plan for site, one in plan.sources.items()}
    deadline = time.monotonic() + _TRYING_SECONDS
    for group in plan.groups:
        if group.has_start and time.monotonic() < deadline:
            Residuals(plans, group, guard).at_nominal(plan.key)


def _cautions(plan: IntervalPlan) -> Iterator[str]:
    if short := list(filter(is_short, plan.groups)):
        yield _too_few(short)
    sought = {k: one for own in plan.sources.values() for k, one in own.sought.items()}
    if guessed := [
        f"{name} = {plan.nominal[name]:g}"
        for name, one in sought.items()
        if one.start is None and math.isinf(one.high - one.low)
    ]:
        yield (
            f"the nominal error is taken at {', '.join(guessed)}, for want of a `start` or of "
            "both bounds. Give the nominal value as `start`."
        )
