"""Sentences and numbers that the terminal and the report both show."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

RESULT_HEADINGS = ("Site", "Output", "Tolerance", "First passage", "Accumulated")


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(text))


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def output_name(result: Mapping[str, Any]) -> str:
    return with_unit(result["output"], result.get("unit"))  # Older summaries have none.


def score(value: float) -> str:
    """Rounding never turns nearly all into all, nor a few into none."""
    if 0 < value < 0.00005:
        return "<0.0001"
    return ">0.9999" if 0.99995 <= value < 1 else f"{value:.4f}"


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


def failure_note(job: Mapping[str, Any]) -> list[str]:
    if not job["failed"]:
        return []
    return [
        f"{job['failed']:,} of {job['realizations']:,} realizations failed, and are left out. Each "
        "range runs from all of them disagreeing, as requirements count them, to all agreeing."
    ]


def job_notes(job: Mapping[str, Any]) -> list[str]:
    return failure_note(job) + verdict(job)


def job_lines(job: Mapping[str, Any]) -> list[str]:
    """For a log, which has no tables."""
    return [
        f"{site}, {output}, tolerance {tolerance}: first passage {first}, accumulated {accumulated}"
        for site, output, tolerance, first, accumulated in result_table(job)[1]
    ] + job_notes(job)


def result_table(job: Mapping[str, Any]) -> tuple[Sequence[str], list[list[str]]]:
    """Site, output, tolerance and the two final scores; overall rows where they add anything."""

    def cell(scores: Mapping[str, Any], metric: str) -> str:
        low, high = map(score, scores["failure_range"][metric])
        return score(scores[metric]) + (f" ({low} to {high})" if job["failed"] else "")

    rows = [(one["site"], output_name(one), one["tolerance"], one) for one in job["results"]]
    if len(job["results"]) > len(job["overall"]):
        rows += [
            (
                "overall",
                way,
                one["tolerance"],
                one[way] | {"failure_range": one["failure_range"][way]},
            )
            for way in ("independent", "joint")
            for one in job["overall"]
        ]
    return RESULT_HEADINGS, [
        [*map(str, names), cell(own, "first_passage"), cell(own, "accumulated")]
        for *names, own in rows
    ]


def failure_table(job: Mapping[str, Any], most: int) -> tuple[Sequence[str], list[list[str]]]:
    """The first few failures, each with the last line of a traceback or the first of a message."""
    return ("Realization", "Site", "Error", "Inputs"), [
        [
            str(one["realization"]),
            ", ".join(one["sites"]),
            one["error"].splitlines()[-1 if one["cause"] == "raised" else 0],
            ", ".join(f"{name} = {value!r}" for name, value in one["inputs"].items()),
        ]
        for one in job["failures"][:most]
    ]
