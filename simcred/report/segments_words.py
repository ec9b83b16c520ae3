"""How a `segments` job's numbers and segments are written, in sentences, tables and plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from simcred.report.wording import number, precise, with_unit

_CAUSES = {
    "failed": "the model failed",
    "not_converged": "the search did not converge",
    "on_bound": "the estimate is on a bound",
    "rival_minima": "other values fit as well",
    "not_identifiable": "the data do not fix every unknown",
}


def level(job: Mapping[str, Any]) -> str:
    return f"{100 * job['level']:g}%"


def cause(flag: str) -> str:
    return _CAUSES.get(flag, flag.replace("_", " "))


def mean_and_interval(pooled: Mapping[str, Any], name: str) -> tuple[str, str]:
    low, high = pooled["mean_interval"][name]
    reach = None if low is None or high is None else (high - low) / 2
    return precise(pooled["mean"][name], reach), span([precise(end, reach) for end in (low, high)])


def spread_and_interval(pooled: Mapping[str, Any], name: str) -> tuple[str, str]:
    ends = [number(end, 3) for end in pooled["std_interval"][name]]
    return number(pooled["std"][name], 3), span(ends)


def span(ends: Sequence[str]) -> str:
    return "n/a" if set(ends) == {"n/a"} else " to ".join(ends)


def widening(pooled: Mapping[str, Any], name: str) -> float | None:
    """The spread between segments over a typical segment's own deviation."""
    spread, own = pooled["std"][name], pooled["segment_std"][name]
    return None if spread is None or not own else float(spread / own)


def times(ratio: float | None) -> str:
    if ratio is not None and 10 <= ratio < 1e6:
        return f"{float(f'{ratio:.2g}'):,.0f}"
    return "<0.01" if ratio and ratio < 0.01 else number(ratio, 2)


def in_time(job: Mapping[str, Any], text: str) -> str:
    return f"{text} {job['time_unit']}" if job["time_unit"] else text


def length(job: Mapping[str, Any], cut: Mapping[str, Any]) -> str:
    return in_time(job, number(cut["length"], 6))


def stretch(job: Mapping[str, Any], part: Mapping[str, Any]) -> str:
    start, stop = part["start"], part["stop"]
    if start is None or stop is None:
        return ""
    ends = [precise(end, abs(stop - start) / 10) for end in (start, stop)]
    return in_time(job, span(ends))


def record_name(job: Mapping[str, Any], part: Mapping[str, Any]) -> str:
    several_sites = any(one["site"] != part["site"] for one in job["segments"])
    return f"{part['experiment']} at {part['site']}" if several_sites else str(part["experiment"])


def part_name(job: Mapping[str, Any], part: Mapping[str, Any]) -> str:
    """Of a segment, or of what was left out."""
    own = "" if job["length"] is None else stretch(job, part)
    return ", ".join(filter(None, [record_name(job, part), own]))


def clock(job: Mapping[str, Any]) -> str:
    return with_unit("time", job["time_unit"]) if job["timed"] else "row"
