"""What a `segments` job found, in sentences."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from simcred.errors import listed
from simcred.report import segments_words as words
from simcred.report.wording import counted, number

_MOST_SENTENCES = 6
_MOST_NAMED = 3
_NEGLIGIBLE = 0.01  # a spread, in a segment's own deviations


def verdict(job: Mapping[str, Any]) -> list[str]:
    return [*_outcome(job), *_parameters(job), *_drift(job), *_left_out(job)]


def _outcome(job: Mapping[str, Any]) -> Iterator[str]:
    if not job["passed"]:
        reasons = [f"{one[0].upper()}{one[1:].rstrip('.')}." for one in job["reasons"]]
        yield " ".join(["Do not rely on these values.", *reasons])
    segments = job["segments"]
    flagged = [one for one in segments if not one["converged"]]
    which = (
        "segments, one for each experiment,"
        if job["length"] is None
        else f"segments of length {words.length(job, job)}"
    )
    if not flagged:
        yield f"{'Both' if len(segments) == 2 else f'All {len(segments):,}'} {which} are pooled."
        return
    causes = Counter(flag for one in flagged for flag in one["flags"])
    why = "; ".join(
        words.cause(flag) + f" in {count:,}" * (count < len(flagged))
        for flag, count in causes.most_common()
    )
    yield (
        f"{len(segments) - len(flagged):,} of the {len(segments):,} {which} are pooled. "
        f"{'One is' if len(flagged) == 1 else f'The other {len(flagged):,} are'} flagged: {why}."
    )


def _parameters(job: Mapping[str, Any]) -> Iterator[str]:
    names = job["parameters"]
    widest = sorted(names, key=lambda name: -(words.widening(job, name) or 0))[:_MOST_SENTENCES]
    for name in names:
        if name in widest:
            yield _parameter(job, name)
    if len(names) > len(widest):
        yield f"The table also has {listed(name for name in names if name not in widest)}."


def _parameter(job: Mapping[str, Any], name: str) -> str:
    mean, mean_interval = words.mean_and_interval(job, name)
    spread, spread_interval = words.spread_and_interval(job, name)
    first = f"{name!r} has a mean of {mean} ({words.level(job)} interval {mean_interval})"
    ratio, (least, most) = words.widening(job, name), job["std_interval"][name]
    if job["std"][name] == 0 or (ratio is not None and ratio < _NEGLIGIBLE):
        hidden = f", though a spread of up to {number(most, 3)} would not show" * bool(most)
        return f"{first}. The segments differ by no more than their own uncertainty{hidden}."
    told = f"{first} and a spread between segments of {spread} ({spread_interval})"
    if ratio is not None:
        told += f", which is {words.times(ratio)} times one segment's own uncertainty"
    return f"{told}. The data also allow no spread at all." if least == 0 else f"{told}."


def _drift(job: Mapping[str, Any]) -> Iterator[str]:
    tested = {name: one for name, one in job["drift"].items() if one["p"] is not None}
    drifting = {name: one for name, one in tested.items() if one["drifting"]}
    if not tested:
        yield "Drift was not tested."
    elif not drifting:
        untested = [name for name in job["parameters"] if name not in tested]
        but = f", but {listed(untested)} could not be tested" * bool(untested)
        along = "over time" if job["drift_along"] == "time" else "from segment to segment"
        yield f"No steady drift {along} was found{but}."
    else:
        rates = "; ".join(_rates(job, name) for name in drifting)
        yield (
            f"There is drift: {rates}. The spread includes that trend, so it describes the "
            "record as it was, and may not hold beyond it."
        )


def _rates(job: Mapping[str, Any], name: str) -> str:
    drift, told = job["drift"][name], []
    # One record may drift alone, with nothing to tell of the slope that they share.
    if not drift["records"] or math.prod(end or 0 for end in drift["interval"]) > 0:
        way = 1 if drift["slope"] > 0 else -1
        ends = [number(None if end is None else way * end, 3) for end in drift["interval"][::way]]
        overall = " over all the records" * bool(drift["records"])
        told.append(f"{_rate(job, drift['slope'])} ({words.span(ends)}){overall}")
    told += [
        f"{_rate(job, one['slope'])} in {words.record_name(job, one)}"
        for one in drift["records"][:_MOST_NAMED]
    ]
    if (more := len(drift["records"]) - _MOST_NAMED) > 0:
        told.append(f"drifts in {counted(more, 'more record')}")
    return f"{name!r} {', and '.join(told)}"


def _rate(job: Mapping[str, Any], slope: float) -> str:
    per = "segment" if job["drift_along"] == "segment" else job["time_unit"] or "unit of time"
    return f"{'rises' if slope > 0 else 'falls'} by {number(abs(slope), 3)} per {per}"


def _left_out(job: Mapping[str, Any]) -> Iterator[str]:
    if parts := job["left_out"]:
        shown = [
            f"{words.part_name(job, one)} ({one['reason'].rstrip('.')})"
            for one in parts[:_MOST_NAMED]
        ]
        more = len(parts) - len(shown)
        rest = f"; and {more:,} more, which summary.json lists" * bool(more)
        yield f"Left out: {'; '.join(shown)}{rest}."
