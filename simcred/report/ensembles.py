"""What is said of any job that runs ensembles: what it draws from, and what it will cost."""

from collections.abc import Mapping
from typing import Any

from scipy.special import ndtri, stdtr

from simcred.errors import listed
from simcred.report.wording import duration


def drawn_from(job: Mapping[str, Any]) -> list[str]:
    if not (source := job.get("inputs_from")):  # Older summaries have none.
        return []
    name, notes = source["job"], []
    if source["parameters"] and (segments := source.get("segments")):
        notes.append(
            f"Drawn together from {name}: {listed(source['parameters'])}. {few_segments(segments)}"
        )
    elif source["parameters"]:
        notes.append(
            f"Drawn together from {name}: {listed(source['parameters'])}. Its {source['draws']:,} "
            f"draws are worth {source['effective_draws']:,.0f} independent ones."
        )
    if not source["converged"]:
        notes.append(f"{name} did not converge, so these results cannot be relied on.")
    if source["released"]:
        notes.append(
            f"Held at the median in the fit, and random again here: {listed(source['released'])}."
        )
    if carried := _places(job, True):
        notes.append(f"The fitted discrepancy is added to {carried}.")
    corrected = source.get("constituents", [])
    for site in dict.fromkeys(one["site"] for one in corrected):
        own = [f"{k['output']} of {k['constituent']}" for k in corrected if k["site"] == site]
        notes.append(
            f"At {site}, these are corrected as their separate tests showed: {', '.join(own)}."
        )
    if source["discrepancies"] and (bare := _places(job, False)) and corrected:
        notes.append(
            f"No site's own discrepancy is added to {bare}, so any error that the separate tests "
            "did not show is not in the spread."
        )
    elif source["discrepancies"] and bare:
        notes.append(
            f"No discrepancy is added to {bare}, so the model's own error is not in the spread. "
            "One applies only at the site and to the output that it was fitted for."
        )
    return notes


def few_segments(segments: int) -> str:
    """The share is a new value's chance of lying in a band from a normal sample's moments."""
    reach = ndtri(0.995) * ((segments - 1) / (segments + 1)) ** 0.5
    return (
        f"The draws rest on {segments:,} segments, whose mean and covariance are taken as exact. "
        "No band or sampling interval takes in their uncertainty, and more realizations do not "
        "lessen it: from so many, the 99% band of one normal parameter holds about "
        f"{2 * stdtr(segments - 1, reach) - 1:.1%}."
    )


def planned_ensembles(job: Mapping[str, Any], further: str = "") -> str:
    """Of its entry in `simcred check`."""
    state = f"{job['ensembles_in_store']} of them already begun"
    if job["inputs_from"]:
        state = f"drawn from {job['inputs_from']} once that has run"
    return (
        f"{job['realizations']:,} realizations in each of {job['ensembles']} ensemble(s), "
        f"{state}{further}. From nothing, the model would take about "
        f"{duration(max(job['model_seconds'], 1))}."
    )


def _places(job: Mapping[str, Any], corrected: bool) -> str:
    own = [one for one in job["results"] if one["discrepancy"] == corrected]
    return ", ".join(dict.fromkeys(f"{one['output']} at {one['site']}" for one in own))
