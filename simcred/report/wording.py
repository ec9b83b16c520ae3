"""Sentences and numbers that the terminal and the report both show."""

import re
from collections.abc import Mapping
from typing import Any


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))


def score(value: float) -> str:
    """Rounding never turns nearly all into all, nor a few into none."""
    if 0 < value < 0.00005:
        return "<0.0001"
    return ">0.9999" if 0.99995 <= value < 1 else f"{value:.4f}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def verdict(job: Mapping[str, Any]) -> list[str]:
    """One sentence on a job's requirements, then one for each that it missed."""
    requirements = job["requirements"]
    if not requirements:
        return ["No requirement was stated, so there is no pass or fail."]
    missed = [one for one in requirements if not one["met"]]
    if not missed:
        return ["Passed: every requirement is met."]
    return [f"Failed: {len(missed)} of {len(requirements)} requirement(s) missed."] + [
        f"{one['site']}, {one['output']}, tolerance {one['tolerance']}: "
        f"{one['metric'].replace('_', ' ')} is {one['score']:.6g}, "
        f"below the required {one['least']:g}."
        for one in missed
    ]


def result_rows(job: Mapping[str, Any]) -> list[list[str]]:
    """Site, output, tolerance and the two final scores; overall rows where they add anything."""
    rows = [(one["site"], one["output"], one["tolerance"], one) for one in job["results"]]
    if len(job["results"]) > len(job["overall"]):
        rows += [
            ("overall", way, one["tolerance"], one[way])
            for way in ("independent", "joint")
            for one in job["overall"]
        ]
    return [
        [*map(str, names), score(own["first_passage"]), score(own["accumulated"])]
        for *names, own in rows
    ]


RESULT_HEADINGS = ("Site", "Output", "Tolerance", "First passage", "Accumulated")
