"""An `interval` job's groups in results.zarr, and the residuals that its report draws."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Flags
from simcred.flows.interval.findings import Finding
from simcred.report.interval_residuals import Trace
from simcred.report.wording import with_unit
from simcred.store.results import unit_attributes
from simcred.store.values import numbers, texts
from simcred.study.keys import TIME

Summary = Mapping[str, Any]


def datasets(summary: Summary, findings: Sequence[Finding]) -> dict[str, xr.Dataset]:
    """By their paths under the job's."""
    found = {"groups": _groups(summary, findings), "residuals": _residuals(summary, findings)}
    law = summary["extrapolation"]
    return found | ({"extrapolation": _law(summary, law)} if law and law["tested"] else {})


def _groups(summary: Summary, findings: Sequence[Finding]) -> xr.Dataset:
    rows, names, unit = (
        summary["groups"],
        list(summary["nominal"]),
        unit_attributes(summary["unit"]),
    )
    best = numbers([[one["parameters"].get(name) for name in names] for one in rows])
    variables: dict[str, Any] = {
        **{
            k: ("group", numbers([one[k] for one in rows]), unit)
            for k in ("accuracy", "nominal_error")
        },
        **{k: ("group", [one[k] for one in rows]) for k in ("measurements", "informative")},
        "status": ("group", texts([one["status"] for one in rows])),
        "parameters": (("group", "parameter"), best),
        "nominal": ("parameter", list(summary["nominal"].values())),
    }
    coords = {
        "group": np.arange(len(rows)),
        "parameter": texts(names),
        **{k: ("group", texts([one[k] for one in rows])) for k in ("name", "site", "experiment")},
    }
    if summary["ranges"]:
        ranges = np.full((len(rows), len(names), 2), np.nan)
        for own, one in zip(ranges, findings, strict=True):
            own[list(map(names.index, one.names))] = numbers(one.outcome.ranges)
        stated = {"accuracy": summary["ranges"]["accuracy"]}
        variables["ranges"] = ("group", "parameter", "end"), ranges, stated
        coords["end"] = texts(["low", "high"])
    return xr.Dataset(variables, coords, {"error": summary["error"]})


def _residuals(summary: Summary, findings: Sequence[Finding]) -> xr.Dataset:
    parts = [
        (index, one.records[number], series)
        for index, one in enumerate(findings)
        for number, series, _ in one.group.parts()
    ]
    sizes = [len(series.values) for *_, series in parts]
    measured = np.concatenate([series.values for *_, series in parts])
    scales = np.concatenate([series.scales for *_, series in parts])
    best = np.concatenate([one.outcome.fit.residuals for one in findings])
    nominal = np.concatenate([one.outcome.at_nominal for one in findings])
    variables = {
        "measured": measured,
        "model": measured + best * scales,
        "nominal_model": measured + nominal * scales,
        "scale": scales,
        "residual": -best,
        "attains": np.concatenate([_attains(one) for one in findings]),
    }
    coords = {
        "group": np.repeat([index for index, *_ in parts], sizes),
        "site": texts([record.site for _, record, _ in parts]).repeat(sizes),
        "experiment": texts([record.experiment.name for _, record, _ in parts]).repeat(sizes),
        "output": texts([series.output for *_, series in parts]).repeat(sizes),
        "row": np.concatenate([record.rows[series.output] + 1 for _, record, series in parts]),
        "time": np.concatenate(
            [np.where(one.experiment.in_time, series.instants, np.nan) for _, one, series in parts]
        ),
    }
    found = xr.Dataset(
        *({k: ("measurement", v) for k, v in own.items()} for own in (variables, coords))
    )
    found["time"].attrs = unit_attributes(summary["time_unit"])
    found["residual"].attrs = unit_attributes(summary["unit"])
    return found


def _law(summary: Summary, law: Summary) -> xr.Dataset:
    values, errors, groups = (
        [one[k] for one in law["tested"]] for k in ("value", "accuracy", "group")
    )
    variables = {
        "accuracy": ("value", errors, unit_attributes(summary["unit"])),
        "group": ("value", groups),
    }
    stated = {k: law[k] for k in ("input", "to", "a0", "alpha") if law[k] is not None}
    return xr.Dataset(variables, {"value": values}, stated)


def _attains(finding: Finding) -> Flags:
    fit = finding.outcome.fit
    flags = np.zeros(len(fit.residuals), np.bool_)
    flags[fit.attaining] = True
    return flags


def traces(finding: Finding) -> list[Trace]:
    return list(_traces(finding))


def _traces(finding: Finding) -> Iterator[Trace]:
    """Against time; or else the model's one measured input; or else the rows' numbers."""
    records, attains = finding.records, _attains(finding)
    timed = all(one.experiment.in_time for one in records)
    inputs = {tuple(one.excerpt.measured) for one in records}
    only = next(iter(inputs)) if len(inputs) == 1 else ()
    outputs = {output for one in records for output in one.rows}
    for number, series, place in finding.group.parts():
        record, experiment = records[number], records[number].experiment
        rows = record.rows[series.output]
        if timed:
            axis, across = with_unit("time", experiment.unit(TIME)), series.instants
        elif len(only) == 1:
            use = "input", only[0]
            axis, across = with_unit(only[0], experiment.unit(use)), experiment.values(use)[rows]
        else:
            axis, across = "row", (rows + 1).astype(np.float64)
        words = [f"{record.site}.{experiment.name}"] * (len(records) > 1)
        label = ", ".join(words + [series.output] * (len(outputs) > 1))
        yield Trace(label, axis, across, -finding.outcome.fit.residuals[place], attains[place])
