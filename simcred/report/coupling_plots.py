"""The plots of a `coupling` job, but for those of its measurements."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.report.coupling_fits import CORRECTED, PLAIN
from simcred.report.marks import COLOURS, GREY, Band, Line, Points
from simcred.report.plots import Plot, bars, plot
from simcred.report.wording import number, precise, with_unit

_MOST_BARS = 24
_FAR = 10  # times the spread of what is shown of a parameter


def parameter(job: Mapping[str, Any], name: str) -> Plot:
    value, error = job["parameters"][name], job["standard_errors"][name]
    stages = {"start": (job["first_guess"][name], None, GREY)}
    alone = job["separate_estimates"].get(name)
    if alone and alone["estimate"] is not None:
        stages["separate"] = alone["estimate"], alone["standard_error"], COLOURS[2]
    stages["all tests" if len(stages) > 1 else "fitted"] = value, error, CORRECTED
    marks: list[Line | Points] = []
    for place, (estimate, deviation, colour) in enumerate(stages.values()):
        at, reach = np.array([estimate], float), 2 * (deviation or 0)
        marks.append(Points("", np.array([place]), at, (at - reach, at + reach), colour=colour))
    shown = np.array([one[0] for one in stages.values()], float)
    room = _FAR * max(np.nanmax(np.abs(shown)), np.nanmax(shown) - np.nanmin(shown))
    ends = np.array([-0.4, len(stages) - 0.6])
    for bound in job["bounds"][name]:
        if bound is not None and abs(bound - value) <= room:  # A far one would flatten the rest.
            marks.insert(0, Line("", ends, np.full(2, bound), "reference"))
    marks.append(Line("", ends, np.full(2, value), "curve", "none"))  # It keeps the margins.
    caption = precise(value, error)
    caption += ", with no standard error" if error is None else f" ± {number(error, 2)}"
    return plot(name, caption, ("", ""), marks, ticks=dict(enumerate(stages)))


def shares(job: Mapping[str, Any]) -> Iterator[Plot]:
    ranked = [one for one in job["ranking"] if one["explained"] is not None][:_MOST_BARS]
    if ranked:
        series = {"explains": "explained", "at most, if it alone is corrected": "alone"}
        percents = {
            label: 100 * np.array([one[key] for one in ranked], float)
            for label, key in series.items()
        }
        yield bars(
            "By constituent",
            "The share of the whole system's error that starts in each. Error that a constituent "
            "only passes on counts against its source.",
            "% of the error",
            [one["constituent"] for one in ranked],
            {label: own for label, own in percents.items() if np.isfinite(own).any()},
        )
    sites = dict(list(job["sites"].items())[:_MOST_BARS])
    if len(sites) > 1 and job["objective"]:
        yield bars(
            "By site",
            "Each one's share of the objective, which is what its discrepancy leaves. A large "
            "share may only mean more measurements, or larger units.",
            "% of the objective",
            list(sites),
            {"share": 100 * np.array([one["share"] for one in sites.values()], float)},
        )


def correction(group: xr.Dataset, axis: str, spans: Sequence[Mapping[str, Any]]) -> Plot:
    """Of a group `discrepancy/CONSTITUENT/OUTPUT`."""
    constituent, output, along = (
        group.attrs["constituent"],
        group.attrs["output"],
        group.sel(axis=axis),
    )
    points, values = along["points"].values, along["discrepancy"].values
    marks, bands, caption = [Line("correction", points, values, "curve", CORRECTED)], [], ""
    reach = 2 * np.nan_to_num(along["standard_error"].values) if "standard_error" in along else 0
    if np.any(reach):
        bands.append(Band(points, values - reach, np.full(len(points), np.nan), values + reach))
        caption = "Shaded: two standard errors."
    low, high = (values - reach).min(), (values + reach).max()
    step = 0.08 * ((high - low) or abs(low) or 1)
    for one in spans:
        if (one["constituent"], one["input"]) == (constituent, axis):
            for row, (key, colour) in enumerate({"tested": COLOURS[2], "met": PLAIN}.items(), 1):
                level = np.full(2, low - row * step)
                marks.append(Line(key, np.array(one[key], float), level, colour=colour))
    axes = axis, with_unit(f"added to {output}", group["discrepancy"].attrs.get("units"))
    return plot(f"{constituent}: {output} by {axis}", caption, axes, marks, bands)


def degrees(scores: Mapping[str, Any]) -> Plot:
    names = ["none" if one is None else str(one) for one in scores["degrees"]]
    places, errors = np.arange(len(names), dtype=float), np.array(scores["errors"], float)
    chosen = [scores["degrees"].index(scores["degree"])]
    marks: list[Line | Points] = [
        Line("", places, errors),
        Points("chosen", places[chosen], errors[chosen], None, "◆", PLAIN),
    ]
    # High degrees may predict wildly, which would flatten the rest.
    top = min(np.nanmax(errors), 3 * np.nanmax(errors[: chosen[0] + 1]))
    return plot(
        f"{scores['output']} at {scores['site']}",
        f"Chosen: {names[chosen[0]]}.",
        ("degree", "root mean square error"),
        marks,
        limits=(0, 1.1 * top or 1),
        ticks={place: name for place, name in enumerate(names) if len(names) < 5 or not place % 2},
    )


def convergence(record: xr.Dataset) -> Iterator[Plot]:
    """Of a group `solver/SITE`."""
    site, residuals = record.attrs["site"], record["residual"].values
    tolerance, steps = record.attrs["tolerance"], np.arange(1.0, len(residuals) + 1)
    sizes = np.log10(np.maximum(residuals, min(tolerance, np.finfo(float).eps)))
    limit = Line(
        "tolerance", np.array([0.8, len(steps) + 0.2]), np.full(2, np.log10(tolerance)), "reference"
    )
    yield plot(
        f"Residual at {site}",
        "The largest of the links', scaled.",
        ("iteration", "log10 of the residual"),
        [limit, Line("", steps, sizes)],
        ticks={step: f"{step:g}" for step in steps[:: len(steps) // 6 + 1]},
    )
    clock, counts = record["time"], record["iterations"].values.astype(float)
    across = with_unit("time", clock.attrs.get("units")) if record.attrs["in_time"] else "row"
    yield plot(
        f"Iterations at {site}",
        "",
        (across, "iterations"),
        [Line("", clock.values, counts, "dots")],
        limits=(0, 1.1 * counts.max() + 1),
    )
