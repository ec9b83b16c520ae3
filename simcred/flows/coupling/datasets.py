"""A `coupling` job's groups in results.zarr."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.flows.coupling.findings import Curves, Findings
from simcred.flows.coupling.runner import Solved
from simcred.flows.coupling.spans import met
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes
from simcred.store.values import texts

_POINTS = 101
_PAIR = ("parameter", "other_parameter")


def groups(found: Findings) -> dict[str, xr.Dataset]:
    """By their paths under the job's."""
    fits = {
        f"fit/{node_name(one.series.site.name)}/{node_name(one.series.output)}": _fit(one)
        for one in found.curves
    }
    solvers = {
        f"solver/{node_name(k)}": _solver(found, own) for k, own in found.solved_by_site.items()
    }
    return {"parameters": _parameters(found), **fits, **dict(_corrections(found)), **solvers}


def _parameters(found: Findings) -> xr.Dataset:
    variables = {
        "estimate": ("parameter", found.fit.parameters),
        "standard_error": ("parameter", found.fit.standard_errors),
        "covariance": (_PAIR, found.fit.covariance),
    }
    return xr.Dataset(variables, dict.fromkeys(_PAIR, texts(found.plan.names)))


def _fit(curves: Curves) -> xr.Dataset:
    series, unit = curves.series, unit_attributes(curves.series.unit)
    variables = {
        "measured": series.values,
        "model": curves.model,
        "discrepancy": curves.discrepancy,
        "corrected": curves.corrected,
        "residual": curves.residual,
    }
    names = [one.experiment for one in series.records]
    experiments = texts(names).repeat([len(one.values) for one in series.records])
    coords: dict[str, Any] = {"experiment": ("measurement", experiments)}
    if series.simulations[0].in_time:
        coords["time"] = "measurement", series.instants, unit_attributes(series.time_unit)
    (inputs, where), axes = series.own_axes, []
    for name, values in zip(inputs, where.T, strict=True):
        taken = name in {*variables, "experiment", "time", "measurement"}
        axes.append("time" if name == "t" else node_name(f"input_{name}" if taken else name))
        coords.setdefault(axes[-1], ("measurement", values))
    attributes = {"site": series.site.name, "output": series.output, "axes": axes}
    return xr.Dataset(
        {name: ("measurement", values, unit) for name, values in variables.items()},
        coords,
        attributes | {"in_time": axes == ["time"]},
    )


def _corrections(found: Findings) -> Iterator[tuple[str, xr.Dataset]]:
    """Along each axis, over what is tested or met, with the others at the middle of their tests."""
    plan, fit = found.plan, found.fit
    each = zip(plan.discrepancies, fit.polynomials, fit.draws.polynomials, strict=True)
    for one, fitted, drawn in each:
        if not (subject := one.subject).passed_on or not subject.axes:
            continue
        count, tested = len(subject.axes), subject.where
        reach = np.vstack([tested, met(plan, found.solved, subject.owner, subject.axes)])
        points = np.linspace(np.nanmin(reach, axis=0), np.nanmax(reach, axis=0), _POINTS).T
        where = np.tile((tested.min(axis=0) + tested.max(axis=0)) / 2, (count, _POINTS, 1))
        where[np.arange(count), :, np.arange(count)] = points
        where, rows = where.reshape(-1, count), np.arange(len(drawn.coefficients))
        curves = {
            "discrepancy": fitted.estimate.at(rows[:1], where)[0],
            "standard_error": drawn.at(rows, where).std(axis=0),
        }
        unit, over = unit_attributes(plan.series[subject.channels[0]].unit), ("axis", "point")
        variables = {k: (over, own.reshape(count, -1), unit) for k, own in curves.items()}
        dataset = xr.Dataset(
            {"points": (over, points), **variables},
            {"axis": texts([axis.label for axis in subject.axes])},
            {"constituent": subject.owner, "output": subject.output, "degree": fitted.degree},
        )
        yield f"discrepancy/{node_name(subject.owner)}/{node_name(subject.output)}", dataset


def _solver(found: Findings, solved: Sequence[Solved]) -> xr.Dataset:
    """Of the experiment that took the most iterations."""
    one = max(solved, key=lambda own: own.solution.iterations.max())
    simulation, residuals = one.run.plan.simulation, one.solution.residuals
    unit = next(k.time_unit for k in found.plan.series if k.site is one.site)
    return xr.Dataset(
        {
            "iterations": ("time", one.solution.iterations.astype(np.int64)),
            "residual": ("iteration", residuals),
        },
        {
            "time": ("time", simulation.instants, unit_attributes(unit)),
            "iteration": np.arange(1, len(residuals) + 1),
        },
        {
            "site": one.site.name,
            "tolerance": one.model.solver.tolerance,
            "in_time": simulation.in_time,
        },
    )
