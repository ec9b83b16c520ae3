"""A `segments` job's groups in results.zarr."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats
from simcred.flows.segments.findings import Findings
from simcred.report.segments_fits import SampleFit
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes
from simcred.store.values import numbers, texts

_PAIR = ("parameter", "other_parameter")
_ENDS = ("low", "high")


def groups(findings: Findings) -> dict[str, xr.Dataset]:
    """By their paths under the job's."""
    summary = findings.summary
    time = unit_attributes(summary["time_unit"])
    fits = {
        f"fit/{one.segment}/{node_name(one.output)}": _fit(one, time) for one in findings.samples
    }
    return {
        "hyper": _hyper(summary),
        "segments": _segments(findings, time),
        "lengths": _lengths(summary, time),
        **fits,
    }


def _hyper(summary: Mapping[str, Any]) -> xr.Dataset:
    names = summary["parameters"]
    variables: dict[str, Any] = {
        "covariance": (_PAIR, numbers(summary["covariance"])),
        "correlation": (_PAIR, numbers(summary["correlation"])),
        "correlation_interval": ((*_PAIR, "end"), numbers(summary["correlation_interval"])),
    }
    for key in ("mean", "std", "segment_std"):
        variables[key] = "parameter", numbers([summary[key][k] for k in names])
    for key in ("mean_interval", "std_interval"):
        variables[key] = ("parameter", "end"), numbers([summary[key][k] for k in names])
    coords = {**dict.fromkeys(_PAIR, texts(names)), "end": texts(_ENDS)}
    return xr.Dataset(variables, coords, {"level": summary["level"], "segments": summary["used"]})


def _segments(findings: Findings, time: Mapping[str, str]) -> xr.Dataset:
    summary = findings.summary
    rows, names, initial = summary["segments"], summary["parameters"], summary["initial_conditions"]
    outputs = list(dict.fromkeys(output for one in rows for output in one["noise"]))
    variables = {
        "estimate": (("segment", "parameter"), findings.estimates),
        "std": (("segment", "parameter"), _table(rows, "std", names)),
        "covariance": (("segment", *_PAIR), findings.covariances),
        "noise": (("segment", "output"), _table(rows, "noise", outputs)),
        "autocorrelation": (("segment", "output"), _table(rows, "autocorrelation", outputs)),
        "objective": ("segment", numbers([one["objective"] for one in rows])),
        "converged": ("segment", findings.used),
        "flags": ("segment", texts([" ".join(one["flags"]) for one in rows])),
    }
    coords = {
        "segment": np.arange(len(rows)),
        **dict.fromkeys(_PAIR, texts(names)),
        "output": texts(outputs),
        **{k: ("segment", texts([one[k] for one in rows])) for k in ("site", "experiment")},
        **{k: ("segment", numbers([one[k] for one in rows]), time) for k in ("start", "stop")},
    }
    if initial:
        values = _table(rows, "initial_conditions", initial)
        variables["initial_condition"] = ("segment", "input"), values
        coords["input"] = texts(initial)
    return xr.Dataset(variables, coords)


def _lengths(summary: Mapping[str, Any], time: Mapping[str, str]) -> xr.Dataset:
    rows, names = summary["lengths"], summary["parameters"]
    variables: dict[str, Any] = {
        key: (("length", "parameter"), _table(rows, key, names))
        for key in ("mean", "std", "segment_std")
    }
    variables |= {
        k: ("length", [one[k] for one in rows]) for k in ("segments", "used", "converged")
    }
    lengths = "length", numbers([one["length"] for one in rows]), time
    return xr.Dataset(variables, {"length": lengths, "parameter": texts(names)})


def _fit(one: SampleFit, time: Mapping[str, str]) -> xr.Dataset:
    curves = {"measured": one.measured, "model": one.model, "residual": one.measured - one.model}
    variables = {name: ("time", own, unit_attributes(one.unit)) for name, own in curves.items()}
    return xr.Dataset(variables, {"time": ("time", one.instants, time)}, {"why": one.why})


def _table(rows: Sequence[Mapping[str, Any]], key: str, names: Sequence[str]) -> Floats:
    return numbers([[(row[key] or {}).get(name) for name in names] for row in rows])
