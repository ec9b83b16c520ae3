"""From a `segments` job's keys to its plan. Whatever can be refused is refused here."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from simcred.errors import StudyError, listed, located
from simcred.flows.fitting import held_inputs, inputs_taken
from simcred.flows.segments.division import Division, Piece, divided
from simcred.flows.segments.plan import SegmentsPlan
from simcred.flows.segments.records import Record, Source, source
from simcred.flows.segments.unknowns import Sought, segment_roles
from simcred.models.sites import Sites
from simcred.study.segments import SegmentsKeys

_MISSING_ROW = 1.5  # usual intervals


def plan_segments(key: str, keys: SegmentsKeys, prepared: Sites) -> SegmentsPlan:
    sites, found = segment_roles(key, keys, prepared)
    takes, seed = inputs_taken(prepared), prepared.study.keys.seed
    held, stand_ins = held_inputs(found, prepared, {site: takes[site] for site in sites})
    sources = {
        site: source(key, keys, prepared, site, Sought.at(site, found, prepared), stand_ins[site])
        for site in sites
    }
    names = [one.name for one in found.parameters]
    first, *others = keys.lengths
    with located(key):
        divisions = [_division(sources, names, first, seed)]
    for length in others:
        try:
            divisions.append(_division(sources, names, length, seed))
        except StudyError as error:
            divisions.append(Division(length, seed, refusal=str(error)))
            prepared.warn(f"{key}: length {length:g} is not compared: {error}")
    initial = list(dict.fromkeys(one.input for one in found.initial_conditions))
    tried = [one.site for one in sources.values()]
    plan = SegmentsPlan(key, keys, tried, seed, names, initial, held, sources, divisions)
    for warning in _cautions(plan):
        prepared.warn(f"{key}: {warning}")
    return plan


def _division(
    sources: Mapping[str, Source], names: Sequence[str], length: float | None, seed: int
) -> Division:
    division = divided([k for one in sources.values() for k in one.records], length, seed)
    counts = Counter(k for one in division.pieces for k in sources[one.record.site].sought.columns)
    for column, name in enumerate(names):
        if counts[column] < 2:
            raise StudyError(
                f"a spread needs at least two usable segments, and {name!r} is estimated in "
                f"{counts[column]}. Use a shorter `length` or more experiments, or hold it."
            )
    return division


def _cautions(plan: SegmentsPlan) -> Iterator[str]:
    division = plan.divisions[0]
    for site, one in plan.sources.items():
        if division.length and one.remembers and not one.sought.unknowns.initial_conditions:
            yield (
                f"the model of sites.{site} depends on where its history starts, and starts afresh "
                "in each segment, yet no initial condition is free. Unless every segment begins "
                "in the same state, that biases the parameters. Make the starting state inputs of "
                "the model, and name them in `initial_conditions`."
            )
    yield from hints(plan)
    if broken := _with_rows_missing(division):
        yield (
            f"rows are missing in {len(broken):,} segment(s), first in {broken[0].name}. The model "
            "is not told what its measured inputs did meanwhile, which may bias those fits. "
            "Restore the rows, or blank the outputs from there to the segment's end."
        )
    if (count := len(division.pieces)) <= len(plan.names):
        yield too_few_for_covariance(count, len(plan.names))
    by_reason: dict[str, list[str]] = {}
    for one_out in division.left_out:
        when = f" from t = {one_out['start']:g} to {one_out['stop']:g}" if division.length else ""
        by_reason.setdefault(one_out["reason"], []).append(f"{one_out['experiment']!r}{when}")
    for reason, parts in by_reason.items():
        more = f" and {len(parts) - 3:,} more" * (len(parts) > 3)
        yield f"left out ({reason}): {', '.join(parts[:3])}{more}."
    if sparse := [one for one in division.pieces if one.passed_over]:
        yield (
            f"{listed(dict.fromkeys(k for one in sparse for k in one.passed_over))} is not fitted "
            f"in {len(sparse):,} segment(s) where it has no more samples than there are unknowns. "
            f"The first is that of {sparse[0].name}."
        )


def hints(plan: SegmentsPlan) -> list[str]:
    """Of models whose initial conditions are not where the job takes them to be."""
    late = {one.record.site for one in plan.divisions[0].pieces if one.stretch.start}
    return [
        f"the model of sites.{site} gives the same wherever its history starts, so its initial "
        "conditions do not hold at a segment's first instant. `t` is the record's own time: count "
        "from t[0]."
        for site, one in plan.sources.items()
        if site in late and one.remembers is False and one.sought.unknowns.initial_conditions
    ]


def _with_rows_missing(division: Division) -> list[Piece]:
    """Where that matters: before a measured value, in a history that a measured input drives."""

    @cache
    def longest_usual(record: Record) -> float:
        return _MISSING_ROW * float(np.quantile(np.diff(record.experiment.instants), 0.9))

    def is_broken(one: Piece) -> bool:
        segment = one.segment
        last = max(np.flatnonzero(~np.isnan(own))[-1] for own in segment.values.values())
        return bool(np.diff(segment.instants[: last + 1]).max() > longest_usual(one.record))

    driven = (k for k in division.pieces if k.record.whole.measured and k.record.whole.in_time)
    return list(filter(is_broken, driven))


def too_few_for_covariance(segments: int, parameters: int) -> str:
    return (
        f"a full covariance of {parameters} parameters needs at least {parameters + 1} segments, "
        f"and there are {segments}. It will be singular, and its draws will vary in too few "
        "directions. Use more segments, or fewer parameters."
    )
