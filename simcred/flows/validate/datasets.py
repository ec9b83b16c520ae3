"""A `validate` job's groups in results.zarr."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats
from simcred.core.decision.distances import POOLING_LEVELS
from simcred.core.decision.needed import RELIABILITIES
from simcred.core.reliability import FINAL_METRICS, METRICS
from simcred.flows.validate.outcome import Outcome
from simcred.flows.validate.plan import ValidatePlan
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes
from simcred.store.values import texts
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit


def groups(outcome: Outcome) -> dict[str, xr.Dataset]:
    plan = outcome.plan
    found = {
        f"{plan.path}/{node_name(site.name)}": _site(outcome, index)
        for index, site in enumerate(plan.scored)
    }
    overall = _curves(plan, "combination", outcome.curves.overall, plan.layout.instants)
    everything = [experiment for site in plan.sites for experiment in site.experiments]
    overall.time.attrs |= unit_attributes(common_unit(everything, TIME))
    return found | {f"overall/{plan.path}": overall} | outcome.failures.groups()


def _curves(
    plan: ValidatePlan, dimension: str, curves: Mapping[str, Floats], instants: Floats
) -> xr.Dataset:
    stacked = np.stack(list(curves.values()), axis=1)
    return xr.Dataset(
        {
            name: ((dimension, "tolerance", "time"), own)
            for name, own in zip(METRICS, stacked, strict=True)
        },
        coords={
            dimension: _labels(list(curves)),
            "tolerance": _labels([level.label for level in plan.keys.tolerance]),
            "time": instants,
        },
        attrs={"realizations": plan.keys.realizations},
    )


def _site(outcome: Outcome, index: int) -> xr.Dataset:
    plan, site = outcome.plan, outcome.plan.scored[index]
    keys = [(index, output) for output in site.targets]
    figures, curves = [outcome.figures[k] for k in keys], [outcome.curves.each[k] for k in keys]
    each: dict[str, tuple[tuple[str, ...], list[Floats]]] = {
        "measured": (("experiment", "time"), [site.measured(k) for k in site.targets]),
        "crps": (("experiment", "time"), [one.crps for one in figures]),
        "area": (("time",), [one.area for one in figures]),
        "first_disagreement": (
            ("tolerance", "time"),
            [-np.diff(np.nan_to_num(one[1], nan=1), prepend=1) + 0.0 for one in curves],
        ),
        "experiment_scores": (
            ("metric", "tolerance", "experiment"),
            [outcome.by_experiment[k] for k in keys],
        ),
        "tolerance_needed": (
            ("metric", "tolerance", "reliability"),
            [one.multiples for one in figures],
        ),
        "u_pooling": (("u",), [one.pooling for one in figures]),
    }
    dataset = _curves(plan, "output", dict(zip(site.targets, curves, strict=True)), site.instants)
    dataset = dataset.assign_coords(
        experiment=texts([one.name for one in plan.sites[index].experiments]),
        metric=texts(FINAL_METRICS),
        reliability=RELIABILITIES,
        u=POOLING_LEVELS,
    ).assign({name: (("output", *over), np.stack(own)) for name, (over, own) in each.items()})
    units = {output: plan.unit(index, ("output", output)) for output in site.targets}
    dataset.attrs["output_units"] = {output: unit for output, unit in units.items() if unit}
    dataset.time.attrs |= unit_attributes(plan.unit(index, TIME))
    for name in ("measured", "crps", "area") if len(set(units.values())) == 1 else ():
        dataset[name].attrs |= unit_attributes(units[keys[0][1]])
    return dataset


def _labels(labels: Sequence[float | str]) -> Any:
    """Numbers if all are. Text is of variable length, the only kind that Zarr 3 specifies."""
    if any(isinstance(label, str) for label in labels):
        return texts([str(label) for label in labels])
    return np.array(labels, dtype=np.float64)
