"""A `coupling` job in words and tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simcred.errors import listed
from simcred.report.coupling_verdict import percent, verdict
from simcred.report.digest import Digest, Table, Wording
from simcred.report.fits import failed_points, held_inputs, planned_cost
from simcred.report.wording import counted, number, precise


def _digest(job: Mapping[str, Any]) -> Digest:
    tables = [_parameters(job), _ranking(job), _sites(job), _outputs(job), failed_points(job)]
    method = job["approach"] if job["coupled"] else "least squares"
    return Digest(
        "Coupled calibration" if job["coupled"] else "Least squares",
        f"{method}, in {job['model_runs']:,} model runs ({job['simulated']:,} made now)",
        [table for table in tables if table.rows],
        verdict(job),
        True,
        list(_notes(job)),
    )


def _planned(job: Mapping[str, Any]) -> str:
    fitted = listed(job["parameters"]) if job["parameters"] else "only the discrepancy"
    told = f"fits {fitted} to {counted(sum(job['measurements'].values()), 'measurement')}"
    told += f", holding {listed(job['held'])}." if job["held"] else "."
    roles = job["roles"]
    if whole := [site for site, role in roles.items() if role == "whole-system"]:
        separate = [site for site, role in roles.items() if role == "separate"]
        told += (
            f" Its approach is {job['approach']}. Whole-system tests: {listed(whole)}. "
            f"Separate tests: {listed(separate)}."
        )
    return f"{told} {planned_cost(job)}"


def _table(headings: Sequence[str], rows: list[list[str]], texts: int, caption: str) -> Table:
    """Without the columns that are empty. Numbers follow the first `texts` columns."""
    kept = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    cells = [[row[index] for index in kept] for row in rows]
    numbers = sum(index >= texts for index in kept)
    return Table([headings[index] for index in kept], cells, numbers, caption)


def _parameters(job: Mapping[str, Any]) -> Table:
    rows = []
    for name, value in job["parameters"].items():
        error, alone = job["standard_errors"][name], job["separate_estimates"].get(name)
        remarks = {
            "on a bound": name in job["on_bound"],
            "not identifiable": name in job["not_identifiable"],
            "traded": alone and alone["moved"],
        }
        rows.append(
            [
                name,
                ", ".join(remark for remark, holds in remarks.items() if holds),
                precise(value, error),
                number(error, 3),
                _with_error(alone["estimate"], alone["standard_error"]) if alone else "",
                number(job["first_guess"][name], 6),
                _bounds(*job["bounds"][name]),
            ]
        )
    headings = "Estimate", "Standard error", "Separate tests alone", "First guess", "Bounds"
    return _table(("Parameter", "Note", *headings), rows, 2, "")


def _with_error(value: float | None, error: float | None) -> str:
    if value is None:
        return "not determined"
    return precise(value, error) + (f" ± {number(error, 2)}" if error is not None else "")


def _bounds(low: float | None, high: float | None) -> str:
    if low is None:
        return "" if high is None else f"up to {high:g}"
    return f"from {low:g}" if high is None else f"{low:g} to {high:g}"


def _ranking(job: Mapping[str, Any]) -> Table:
    rows = [
        [
            one["constituent"],
            one["evidence"] or "",
            *(
                "" if one[key] is None else percent(one[key])
                for key in ("explained", "alone", "separate_error")
            ),
        ]
        for one in job["ranking"]
    ]
    caption = (
        "Which most needs work. Explains: the share of the whole system's error that starts in "
        "it. At most: what correcting it alone could take off, the others' errors included."
    )
    headings = "Constituent", "Judged from", "Explains", "At most", "Error in its own tests"
    return _table(headings, rows, 2, caption)


def tested(site: Mapping[str, Any]) -> str:
    """What a site is a test of; nothing if no model is coupled."""
    return {"separate": f"{site['constituent']} alone", "whole-system": "the whole system"}.get(
        site["role"], ""
    )


def _sites(job: Mapping[str, Any]) -> Table:
    weighted = any(site["weight"] != 1 for site in job["sites"].values())
    rows = [
        [
            name,
            tested(site),
            f"{site['measurements']:,}",
            number(site["weight"]) * weighted,
            number(site["objective"]),
            percent(site["share"]),
        ]
        for name, site in job["sites"].items()
    ]
    headings = "Site", "Test of", "Measurements", "Weight", "Objective", "Share"
    return _table(headings, rows if len(rows) > 1 else [], 2, "")


def _outputs(job: Mapping[str, Any]) -> Table:
    rows, corrected = [], has_discrepancy(job)
    for name, site in job["sites"].items():
        for index, (output, left) in enumerate(site["residual_rms"].items()):
            degree = site["degree"][output]
            sizes = [
                "none" if degree is None else str(degree),
                number(site["model_rms"][output], 3),
                number(site["discrepancy_rms"][output], 3),
            ]
            first = "" if index else name
            rows.append([first, output, *(one * corrected for one in sizes), number(left, 3)])
    caption = "Root mean squares, in each output's unit. Residual: the measurement less the model"
    if corrected:
        caption += " and all its corrections. Plain error: less the model alone"
    headings = "Site", "Output", "Degree", "Plain error", "Discrepancy", "Residual"
    return _table(headings, rows, 2, f"{caption}.")


def has_discrepancy(job: Mapping[str, Any]) -> bool:
    return any(one is not None for site in job["sites"].values() for one in site["degree"].values())


def _notes(job: Mapping[str, Any]) -> Iterator[str]:
    if job["held"]:
        yield held_inputs(job)
    if job["failed"]:
        points = counted(job["failed"], "point")
        yield f"The model failed at {points}, which the search kept away from."


WORDING = Wording(_digest, _planned)
