"""Why an `interval` job did not pass, and what qualifies its figures."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from simcred.errors import listed
from simcred.report.interval_words import apart, size

Entry = Mapping[str, Any]


def _those(job: Entry, condition: Callable[[Entry], object]) -> str:
    """The groups that meet it, the worst first; "" if none does."""
    groups = sorted(filter(condition, job["groups"]), key=lambda one: -one["accuracy"])
    return listed((one["name"] for one in groups), 3) if groups else ""


def reasons(job: Entry) -> Iterator[str]:
    if required := job["requirement"] and job["requirement"]["accuracy"]:
        if names := _those(job, lambda one: one["accuracy"] > required):
            found, limit = apart(job, job["accuracy"], required)
            yield f"Requirement missed: the accuracy is {found}, and {names} went over {limit}."
        if names := _those(job, lambda one: not one["informative"]):
            yield (
                f"Requirement missed: too few measurements to show an accuracy of "
                f"{size(job, required)} in {names}."
            )
    elif not job["exceedance"]:
        yield "No group has enough measurements to show an accuracy."
    if names := _those(job, lambda one: one["status"] == "budget"):
        yield (
            f"Not converged: the budget of model runs ran out in {names}. The accuracy is a true "
            "largest error, but other parameters may give a smaller one. Raise `runs`."
        )
    if names := _those(job, lambda one: _stopped_by(one, "budget")):
        yield (
            f"Not converged: the budget of model runs ran out for the ranges of {names}, which "
            "may be wider than shown. Tighten the bounds, or hold a parameter."
        )


def _stopped_by(group: Entry, cause: str) -> bool:
    return any(cause in pair for pair in (group["range_ends"] or {}).values())


def warnings(job: Entry) -> Iterator[str]:
    if names := _those(job, lambda one: one["nominal_error"] is None):
        yield (
            f"the model fails, or is not finite, at its start in {names}, so there is no nominal "
            "error. With no `start`, that is the middle of the bounds. Give a `start` that works."
        )
    if names := _those(job, _fits_by_chance):
        yield (
            f"in {names}, no more measurements than parameters are left without those that repeat "
            "or that no parameter moves. An exact fit then shows nothing. Measure more."
        )
    if names := _those(job, lambda one: one["status"] == "stalled"):
        yield (
            f"the optimum's conditions do not hold in {names}, yet no step gains, as where a model "
            "jumps, fails or rounds its outputs. The accuracy is a true largest error, but other "
            "parameters may give a smaller one."
        )
    if names := _those(job, lambda one: one["on_bound"]):
        bounded = listed(dict.fromkeys(k for one in job["groups"] for k in one["on_bound"]), 5)
        yield f"{bounded} ended on a bound in {names}. Wider bounds may give a smaller error."
    if names := _those(job, lambda one: _stopped_by(one, "failure")):
        yield f"a range of {names} ends where the model fails, and not where the accuracy is lost."
    if job["exceedance"] and (copies := job["exceedance"]["copies"]):
        yield (
            f"{copies:,} group(s) have the same measurements as another, and do not count as "
            "further specimens. Check `data` and `columns`."
        )
    if job["extrapolation"]:
        yield from _of_the_law(job, job["extrapolation"])


def _fits_by_chance(group: Entry) -> bool:
    return not group["informative"] and group["measurements"] > len(group["parameters"])


def _of_the_law(job: Entry, law: Entry) -> Iterator[str]:
    if law["reason"]:
        yield f"there is no extrapolation: {law['reason']}"
        return
    if law["spanning"]:
        yield (
            f"{law['spanning']:,} group(s) span several values of {law['input']!r}, and count at "
            "each with their largest error there. One fit evens out those errors, so the power law "
            "may grow too slowly. To see how the error grows, also run without `groups`."
        )
    if law["to"] > law["tested"][-1]["value"] and (law["accuracy"] or math.inf) < job["accuracy"]:
        yield (
            f"the power law gives {size(job, law['accuracy'])} beyond the tests, which is less "
            f"than the {size(job, job['accuracy'])} that they showed. Do not take it as a bound."
        )
