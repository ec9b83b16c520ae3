"""How an `interval` job's numbers and groups are written, in sentences, tables and plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from simcred.report.wording import number, with_unit

Entry = Mapping[str, Any]

_DIGITS = 5
_MOST_PLACES = 6
_STATUSES = {"budget": "budget ran out", "stalled": "stalled"}


def figure(job: Entry, error: float | None, digits: int = _DIGITS) -> str:
    """In the unit that `heading` gives."""
    return number(error and error * factor(job), digits)


def size(job: Entry, error: float, digits: int = _DIGITS) -> str:
    unit = {"relative": "%", "scaled": " times the scale"}.get(job["error"], f" {job['unit']}")
    return f"{figure(job, error, digits)}{unit}".rstrip()


def apart(job: Entry, one: float, other: float) -> tuple[str, str]:
    """With the digits that tell them apart."""
    differ = (k for k in range(_DIGITS, 17) if size(job, one, k) != size(job, other, k))
    digits = next(differ, _DIGITS)
    return size(job, one, digits), size(job, other, digits)


def factor(job: Entry) -> float:
    return 100.0 if job["error"] == "relative" else 1.0


def heading(job: Entry, name: str) -> str:
    return with_unit(name, {"relative": "%", "scaled": "scaled"}.get(job["error"], job["unit"]))


def marked(group: Entry) -> str:
    """Its name, with whatever qualifies its accuracy."""
    mark = _STATUSES.get(group["status"]) if group["informative"] else "shows nothing"
    return f"{group['name']} ({mark})" if mark else str(group["name"])


def worst_first(job: Entry, most: int) -> list[int]:
    """The numbers of all groups in the study's order, or else of the worst so many."""
    numbers = range(len(groups := job["groups"]))
    if len(groups) <= most:
        return list(numbers)
    return sorted(numbers, key=lambda k: -groups[k]["accuracy"])[:most]


def places(job: Entry, group: Entry) -> str:
    """Where its accuracy is attained."""
    several_outputs = len({one["output"] for one in job["outputs"]}) > 1
    by_series: dict[str, list[Entry]] = {}
    for one in group["attained"][:_MOST_PLACES]:
        series = f" of {one['output']}" * several_outputs
        series += f" in {one['site']}.{one['experiment']}" * (len(group["members"]) > 1)
        by_series.setdefault(series, []).append(one)
    parts = [_places(job, own) + series for series, own in by_series.items()]
    return "; ".join(parts) + " and others" * (len(group["attained"]) > _MOST_PLACES)


def _places(job: Entry, attained: Sequence[Entry]) -> str:
    if attained[0]["time"] is None:
        return f"row{'s' * (len(attained) > 1)} " + ", ".join(str(one["row"]) for one in attained)
    times = ", ".join(number(one["time"], 8) for one in attained)
    return f"t = {times} {job['time_unit']}".rstrip()


def span(ends: Sequence[float | None]) -> str:
    low, high = ends
    if low is None or high is None:
        if low is None and high is None:
            return "any"
        return f"up to {number(high, _DIGITS)}" if low is None else f"from {number(low, _DIGITS)}"
    digits = next((k for k in range(_DIGITS, 17) if number(low, k - 1) != number(high, k - 1)), 6)
    return f"{number(low, digits)} to {number(high, digits)}"
