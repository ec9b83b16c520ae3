"""A `predict` job's groups in results.zarr."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats
from simcred.core.instants import merged
from simcred.core.quantiles import BANDS, LEVELS
from simcred.flows.predict.covariances import Covariance
from simcred.flows.predict.plan import PredictPlan
from simcred.flows.predict.prediction import Prediction
from simcred.report.bands import POINTWISE
from simcred.report.ensembles import few_segments
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes

_POINTWISE = {"pointwise": True, "description": POINTWISE}


def groups(
    plan: PredictPlan, predictions: Sequence[Prediction], covariances: Sequence[Covariance]
) -> dict[str, xr.Dataset]:
    found, segments = {}, plan.draws.fitted.segments if plan.draws else None
    for site, members in groupby(predictions, lambda one: one.subject.site):
        own, path = list(members), f"{plan.path}/{node_name(site)}"
        dataset = _together(own, _statistics)
        if paired := [one for one in covariances if one.members[0].subject.site == site]:
            dataset["covariance"] = _covariance(paired)
        found[path] = dataset.assign_attrs(
            realizations=plan.keys.realizations,
            output_units={one.subject.output: one.unit for one in own if one.unit},
            bands=POINTWISE,
            **({"intervals": few_segments(segments)} if segments else {}),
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
    return _over_experiments(each, site[0].time_unit).assign_coords(bound=_text(["low", "high"]))


def _over_experiments(each: Mapping[str | None, xr.Dataset], time_unit: str) -> xr.Dataset:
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
    dataset.time.attrs |= unit_attributes(time_unit)
    return dataset


def _covariance(site: Sequence[Covariance]) -> xr.DataArray:
    """Where it has only some of the instants, NaN between them would take too much room."""
    each, thinned = {}, False
    for one in site:
        first, names = one.members[0], _text(one.outputs)
        instants = first.simulation.instants
        thinned |= len(one.instants) < len(instants)
        each[first.experiment] = xr.Dataset(
            {"covariance": (("output", "other_output", "time"), one.matrices)},
            {"output": names, "other_output": names, "time": instants[one.instants]},
        )
    covariance = _over_experiments(each, site[0].members[0].time_unit)["covariance"]
    return covariance.rename(time="covariance_time") if thinned else covariance


def _statistics(one: Prediction) -> xr.Dataset:
    moments, instants = one.sums.moments, one.simulation.instants

    def at_every_instant(banded: Floats) -> Floats:
        values = np.full((*banded.shape[:-1], len(instants)), np.nan)
        values[..., one.quantity.banded] = banded
        return values

    levels, ends = one.bands.at(LEVELS), [one.bands.at(own) for own in BANDS.values()]
    bands = np.stack([own.quantiles for own in ends])
    intervals = np.stack([own.intervals for own in ends], axis=1)
    variables = {
        "mean": ("time", moments.mean),
        "std": ("time", one.std),
        "quantiles": (("quantile", "time"), at_every_instant(levels.quantiles), _POINTWISE),
        "band": (("coverage", "side", "time"), at_every_instant(bands), _POINTWISE),
        "exceed": ("time", one.exceeded[0]),
        "mean_interval": (("bound", "time"), one.mean_interval),
        "std_interval": (("bound", "time"), one.std_interval),
        "quantiles_interval": (("bound", "quantile", "time"), at_every_instant(levels.intervals)),
        "band_interval": (("bound", "coverage", "side", "time"), at_every_instant(intervals)),
        "exceed_interval": (("bound", "time"), one.exceeded[1]),
    }
    labels = {"quantile": list(LEVELS), "coverage": list(BANDS), "side": _text(["low", "high"])}
    return xr.Dataset(variables, labels | {"time": instants})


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
