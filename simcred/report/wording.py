"""Sentences and numbers that the terminal and the report both show."""

import math
import re
from collections.abc import Mapping
from typing import Any

from simcred.report.digest import Table

RESULT_HEADINGS = ("Site", "Output", "Tolerance", "First passage", "Accumulated")

_LONGEST_LABEL = 24


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))


def short(name: str) -> str:
    """Its middle is left out, as long names mostly differ at their ends."""
    text, kept = " ".join(printable(name).split()), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: kept - 1]}…{text[-kept:]}"


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def output_name(result: Mapping[str, Any]) -> str:
    return with_unit(result["output"], result.get("unit"))  # Older summaries have none.


def score(value: float, digits: int = 4) -> str:
    """Rounding never turns nearly all into all, nor a few into none."""
    least = 10.0**-digits
    if 0 < value < least / 2:
        return f"<{least:.{digits}f}"
    return f">{1 - least:.{digits}f}" if 1 - least / 2 <= value < 1 else f"{value:.{digits}f}"


def moved(result: Mapping[str, Any], metric: str) -> str:
    """A score, with its change since the run before if there is any."""
    change = result["change"] and result["change"][metric]
    signed = f" ({'+' if change > 0 else '-'}{score(abs(change))})" if change else ""
    return score(result[metric]) + signed


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def number(value: float | None, digits: int = 4) -> str:
    return "n/a" if value is None else f"{value:.{digits}g}"


def precise(value: float | None, uncertainty: float | None) -> str:
    """Down to the second digit of its uncertainty."""
    if not value or not uncertainty:
        return number(value, 6)
    places = math.floor(math.log10(abs(value))) - math.floor(math.log10(uncertainty))
    return number(value, min(max(places + 2, 3), 15))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def failure_table(job: Mapping[str, Any], most: int) -> Table:
    """The first few failures, each with the last line of a traceback or the first of a message."""
    rows = [
        [
            str(one["realization"]),
            ", ".join(one["sites"]),
            one["error"].splitlines()[-1 if one["cause"] == "raised" else 0],
            ", ".join(f"{name} = {value!r}" for name, value in one["inputs"].items()),
        ]
        for one in job["failures"][:most]
    ]
    caption = (
        f"The first {len(rows)} that failed. results.zarr lists all, with the whole of each error."
    )
    return Table(("Realization", "Site", "Error", "Inputs"), rows, caption=caption)
