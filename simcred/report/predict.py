"""A `predict` job in words and tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from simcred.errors import listed
from simcred.report.bands import POINTWISE
from simcred.report.digest import Digest, Table, Wording
from simcred.report.ensembles import drawn_from, planned_ensembles
from simcred.report.wording import failure_table, number, output_name, score


def place(result: Mapping[str, Any]) -> str:
    return ", ".join(filter(None, [result["site"], result["experiment"]]))


def shown(result: Mapping[str, Any], value: float | None) -> str:
    """With enough digits to show the spread."""
    ratio = abs(value / result["std"]) if value and result["std"] else 1.0
    return number(value, 4 + int(math.log10(min(max(ratio, 1.0), 1e11))))


def span(ends: Sequence[str]) -> str:
    return " to ".join(ends)


def stated_limits(result: Mapping[str, Any]) -> str:
    return " or ".join(f"{k} {one['limit']:.12g}" for k, one in result["exceed_sides"].items())


def _chance(value: float) -> str:
    """Rounding never turns nearly all into all."""
    return score(value) if value > 0.9 else number(value)


def _digest(job: Mapping[str, Any]) -> Digest:
    results = job["results"]
    keys = ("mean", "std", "q05", "q50", "q95")
    rows = [[place(one), output_name(one), *(shown(one, one[k]) for k in keys)] for one in results]
    timed = any(one["time"] is not None for one in results)
    headings = ("Site", "Output", "Mean", "Deviation", "5%", "Median", "95%")
    tables = [
        Table(headings, rows, 5, "At the last instant." * timed),
        _exceedance_table(results, timed),
        _sobol_table(results),
        failure_table(job, 10),
    ]
    return Digest(
        "Prediction",
        f"prediction over {job['realizations']:,} realizations "
        f"({job['simulated']:,} simulated now)",
        [table for table in tables if table.rows],
        ["A prediction has no pass or fail."],
        False,
        _notes(job),
    )


def _exceedance_table(results: Sequence[Mapping[str, Any]], timed: bool) -> Table:
    rows = [
        [
            place(one),
            output_name(one),
            stated_limits(one),
            _chance(one["exceed"]),
            span([*map(_chance, one["exceed_interval"])]),
        ]
        for one in results
        if one["exceed"] is not None
    ]
    caption = f"The chance of exceeding the limits{' at any instant' * timed}."
    return Table(("Site", "Output", "Limits", "Probability", "95% interval"), rows, 2, caption)


def _sobol_table(results: Sequence[Mapping[str, Any]]) -> Table:
    def cell(factor: Mapping[str, Any], key: str) -> str:
        if factor[key] is None:
            return "n/a"
        return f"{factor[key]:z.3f} ± {factor[f'{key}_interval'][1] - factor[key]:.3f}"

    rows = [
        [
            place(one),
            one["output"],
            " + ".join(factor["inputs"]),
            cell(factor, "first"),
            cell(factor, "total"),
        ]
        for one in results
        for factor in one["sobol"] or ()
    ]
    caption = "Sobol indices, with their sampling error at 95%."
    return Table(("Site", "Output", "Input", "First order", "Total"), rows, 2, caption)


def _notes(job: Mapping[str, Any]) -> list[str]:
    notes, results = drawn_from(job), job["results"]
    if any(one["time"] is not None for one in results):
        notes.append(POINTWISE)
    notes += _of_noise(results)
    if any(None in band["low_interval"] for one in results for band in one.get("bands", ())):
        notes.append(
            "The realizations, or the fit's draws, are too few to bound the 99% band, which may "
            "well be too narrow. That takes 736 independent ones."
        )
    if job["failed"]:
        notes.append(
            f"{job['failed']:,} of {job['realizations']:,} realizations failed, and are left out. "
            "An exceedance's interval runs from none of them exceeding to all."
        )
    if any(len(factor["inputs"]) > 1 for one in results for factor in one["sobol"] or ()):
        notes.append("Inputs joined by + are drawn together, so they have one Sobol index.")
    if job["sobol"] and job["sobol"]["inputs"] == "marginals":
        notes.append(
            "The Sobol indices take each input as independent of the others. Where they are not, "
            "the variance that they share out is not the prediction's."
        )
    return notes


def _of_noise(results: Sequence[Mapping[str, Any]]) -> list[str]:
    priors = {one["output"]: one.get("noise_prior") for one in results if one["noise"]}
    normal = [output for output, prior in priors.items() if not prior]
    notes = [f"Measurement noise is added to {', '.join(normal)}."] * bool(normal)
    alike: dict[tuple[float, float | None], list[str]] = {}
    for output, prior in priors.items():
        if prior:
            alike.setdefault((prior["alpha"], prior["variance"]), []).append(output)
    return notes + [
        f"Student's t noise with {2 * alpha:g} degrees of freedom and a variance of "
        f"{number(variance)} is added to {listed(outputs)}."
        for (alpha, variance), outputs in alike.items()
    ]


def _planned(job: Mapping[str, Any]) -> str:
    runs = job["sobol_runs"]
    return planned_ensembles(job, f", and up to {runs:,} runs for Sobol indices" if runs else "")


WORDING = Wording(_digest, _planned)
