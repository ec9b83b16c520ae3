"""A `predict` job's groups in results.zarr."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats
from simcred.core.instants import merged
from simcred.core.quantiles import LEVELS
from simcred.flows.predict.plan import PredictPlan
from simcred.flows.predict.prediction import Prediction
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes


def groups(plan: PredictPlan, predictions: Sequence[Prediction]) -> dict[str, xr.Dataset]:
    found = {}
    for site, members in groupby(predictions, lambda one: one.subject.site):
        own, path = list(members), f"{plan.path}/{node_name(site)}"
        found[path] = _together(own, _statistics).assign_attrs(
            realizations=plan.keys.realizations,
            output_units={one.subject.output: one.unit for one in own if one.unit},
        )
        if plan.keys.sobol:
            found[f"sobol/{path}"] = _together(own, _indices)
    return found


def _together(site: Sequence[Prediction], of: Callable[[Prediction], xr.Dataset]) -> xr.Dataset:
    """Over output, and before that over experiment where each has its own prediction."""
    each = {}
    for experiment, members in groupby(site, lambda one: one.experiment):
        own = {one.subject.output: of(one) for one in members}
        each[experiment] = xr.concat(list(own.values()), "output").assign_coords(output=_text(own))
    if None in each:
        dataset = each[None]
    else:
        instants, places = merged([one.time.values for one in each.values()])
        aligned = [
            one.assign_coords(time=instants[at])
            for one, at in zip(each.values(), places, strict=True)
        ]
        dataset = xr.concat(aligned, "experiment", join="outer").assign_coords(
            experiment=_text(each)
        )
    dataset = dataset.assign_coords(bound=_text(["low", "high"]))
    dataset.time.attrs |= unit_attributes(site[0].time_unit)
    return dataset


def _statistics(one: Prediction) -> xr.Dataset:
    moments, instants = one.sums.moments, one.simulation.instants

    def at_every_instant(banded: Floats) -> Floats:
        values = np.full((*banded.shape[:-1], len(instants)), np.nan)
        values[..., one.quantity.banded] = banded
        return values

    variables = {
        "mean": ("time", moments.mean),
        "std": ("time", moments.std),
        "quantiles": (("quantile", "time"), at_every_instant(one.bands.quantiles)),
        "exceed": ("time", one.exceeded[0]),
        "mean_interval": (("bound", "time"), one.mean_interval),
        "std_interval": (("bound", "time"), one.std_interval),
        "quantiles_interval": (
            ("bound", "quantile", "time"),
            at_every_instant(one.bands.intervals),
        ),
        "exceed_interval": (("bound", "time"), one.exceeded[1]),
    }
    return xr.Dataset(variables, {"quantile": list(LEVELS), "time": instants})


def _indices(one: Prediction) -> xr.Dataset:
    assert one.sensitivity is not None
    found, over = one.sensitivity.indices, ("input", "time")
    variables = {
        "first": (over, found.first),
        "total": (over, found.total),
        "first_interval": (("bound", *over), found.first_interval),
        "total_interval": (("bound", *over), found.total_interval),
    }
    names = _text(" + ".join(own) for own in one.sensitivity.factors)
    return xr.Dataset(variables, {"input": names, "time": one.sensitivity.instants})


def _text(labels: Any) -> Any:
    """Of variable length, the only kind that Zarr 3 specifies."""
    return np.array(list(labels), dtype=object)
