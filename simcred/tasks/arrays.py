"""`simcred.reliability`: the three metrics for an ensemble that the caller already has."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.agreement import Targets
from simcred.core.arrays import Floats, real_array
from simcred.core.instants import slack
from simcred.core.reliability import METRICS, Tally
from simcred.core.tolerance import Tolerance, checked_widths
from simcred.errors import StudyError

_VALUES_AT_A_TIME = 2**20
_TALLIES_AT_A_TIME = 8


def reliability(ensemble: Any, measured: Any, tolerance: Any) -> xr.Dataset:
    """Instantaneous, first-passage and accumulated reliability over (tolerance, time).

    A realization agrees with an experiment at an instant when |model - measured| < tolerance. The
    metrics are the means, over realizations and experiments, of: agreeing now; having agreed at
    every instant so far; and the share of the instants so far that agree (Ao, Hu and Mahadevan
    2017, equations 6, 19 and 26).

    Args:
        ensemble: a NumPy, xarray or Dask array over (realization, time), finite wherever there
            is a measurement.
        measured: the same over (experiment, time), or one experiment over (time), with NaN in gaps.
        tolerance: a number, "8%", "5% of peak" or "0.5 + 5%"; an array over (time) or
            (experiment, time); a function of the instants; or a list of these.

    Raises:
        StudyError: a ValueError, for shapes, instants or values that do not fit.
    """
    if not isinstance(tolerance, np.ndarray):
        tolerance = [part for one in _each(tolerance) for part in _by_labels(one, measured)]
    instants = _common_instants(ensemble, measured, *_each(tolerance))
    values, observed = _bare(ensemble, "ensemble"), np.atleast_2d(_floats(measured, "measured"))
    if values.ndim != 2 or observed.ndim != 2 or values.shape[1] != observed.shape[1]:
        raise StudyError(
            "the ensemble must be over (realization, time) and the measurements over (experiment, "
            f"time), on the same instants. Their shapes are {values.shape} and {observed.shape}."
        )
    if not len(values) or np.isnan(observed).all():
        raise StudyError("there is nothing to compare: no realization, or no measured value.")
    if np.isinf(observed).any():
        raise StudyError("a measured value is infinite. Mark a gap with NaN.")
    if instants is None:
        instants = np.arange(observed.shape[1])
    labels, widths = _tolerances(tolerance, observed, instants)
    targets = Targets.of(observed, widths)
    tally = (
        _tally_lazily(values, targets)
        if hasattr(values, "to_delayed")
        else _tally(values, targets, 0)
    )
    curves = tally.curves(~np.isnan(observed))
    return xr.Dataset(
        {name: (("tolerance", "time"), curve) for name, curve in zip(METRICS, curves, strict=True)},
        coords={"tolerance": labels, "time": instants},
        attrs={"realizations": tally.realizations},
    )


def _tally(values: Any, targets: Targets, first: int) -> Tally:
    rows, length = max(_VALUES_AT_A_TIME // values.shape[1], 16), values.shape[1]

    def of_part(top: int) -> Tally:
        part = _floats(values[top : top + rows], "ensemble")
        misses = targets.no_misses(len(part))
        if (failed := targets.mark(part, misses)) is not None:
            raise StudyError(
                f"realization {first + top + failed} is not finite at a measured instant. Leave "
                "failed realizations out, and say so beside the scores."
            )
        return Tally.of(misses, length)

    return reduce(add, map(of_part, range(0, len(values), rows)))


def _tally_lazily(values: Any, targets: Targets) -> Tally:
    """Each task takes whole histories, on whichever scheduler the caller's Dask is set to."""
    from dask.delayed import delayed

    if values.numblocks[1] > 1:
        values = values.rechunk({0: "auto", 1: -1})
    shared, heights = delayed(targets, traverse=False), values.chunks[0]
    parts = zip(values.to_delayed()[:, 0], np.cumsum([0, *heights]), heights, strict=False)
    tallies = [delayed(_tally)(part, shared, first) for part, first, height in parts if height]
    while len(tallies) > 1:
        tallies = [
            delayed(reduce)(add, tallies[start : start + _TALLIES_AT_A_TIME])
            for start in range(0, len(tallies), _TALLIES_AT_A_TIME)
        ]
    total: Tally = tallies[0].compute()
    return total


def _tolerances(given: Any, measured: Floats, instants: Any) -> tuple[list[Any], Floats]:
    # An array is one tolerance that varies in time, unless it has the wrong length for that.
    several = isinstance(given, np.ndarray) and given.ndim == 1 and len(given) != len(instants)
    labels, widths = [], []
    for number, one in enumerate(given.tolist() if several else _each(given), start=1):
        if isinstance(one, str) or (np.ndim(one) == 0 and not callable(one)):
            labels.append(one if isinstance(one, str) else float(_floats(one, "tolerance")))
            widths.append(Tolerance.parse(labels[-1]).widths(measured))
        else:
            labels.append(f"varying {number}")
            varying = _floats(one(instants) if callable(one) else one, "tolerance")
            widths.append(checked_widths(varying, measured, instants))
    if not labels:
        raise StudyError("give at least one tolerance.")
    if any(isinstance(label, str) for label in labels):
        labels = [label if isinstance(label, str) else f"{label:.15g}" for label in labels]
    return labels, np.stack(widths, axis=1)


def _each(tolerance: Any) -> list[Any]:
    return list(tolerance) if isinstance(tolerance, list | tuple) else [tolerance]


def _by_labels(tolerance: Any, measured: Any) -> list[Any]:
    """A labelled tolerance as one or more, each laid out like the measurements."""
    if not isinstance(tolerance, xr.DataArray) or not tolerance.ndim:
        return [tolerance]
    if "tolerance" in tolerance.dims:
        each = tolerance.transpose("tolerance", ...)
        return [
            part for one in each for part in _by_labels(one if one.ndim else one.item(), measured)
        ]
    like = _time_last(measured) if isinstance(measured, xr.DataArray) else None
    dimensions = ("experiment", "time") if like is None else like.dims
    if not set(tolerance.dims) <= set(dimensions):
        raise StudyError(
            f"the tolerance is over {tolerance.dims}, not the measurements' {dimensions}."
        )
    if (
        like is not None
        and like.ndim > 1
        and (first := dimensions[0]) in tolerance.indexes
        and first in like.indexes
    ):
        tolerance = tolerance.reindex({first: like[first]})
    lacking = [name for name in dimensions if name not in tolerance.dims]
    return [tolerance.expand_dims(lacking).transpose(*dimensions)]


def _time_last(array: xr.DataArray) -> xr.DataArray:
    if "time" in array.dims:
        return array.transpose(..., "time")
    return array.transpose(*({"realization", "experiment"} & set(array.dims)), ...)


def _common_instants(*arrays: Any) -> Any:
    labelled = [_time_last(a) for a in arrays if isinstance(a, xr.DataArray) and a.ndim]
    axes = [array[array.dims[-1]].values for array in labelled if array.dims[-1] in array.coords]
    for axis in axes[1:]:
        same = axis.shape == axes[0].shape and (
            np.abs(axis - axes[0]).max() <= slack(np.sort(axes[0]), np.sort(axis))
            if axis.dtype.kind == axes[0].dtype.kind == "f"
            else np.array_equal(axis, axes[0])
        )
        if not same:
            raise StudyError(
                "the arrays are on different instants. Interpolate the ensemble to the measured "
                "ones, as with ensemble.interp(time=measured.time)."
            )
    if axes and not (axes[0][1:] > axes[0][:-1]).all():
        raise StudyError("time must increase from each instant to the next.")
    return axes[0] if axes else None


def _bare(array: Any, name: str) -> Any:
    """Without its labels, and neither loaded nor converted if it is already an array."""
    if isinstance(array, xr.Dataset):
        raise StudyError(f"the {name} is a Dataset. Pick one of its variables: {list(array)}.")
    if isinstance(array, xr.DataArray):
        return _time_last(array).data
    if isinstance(array, np.ndarray) or hasattr(array, "to_delayed"):
        return array
    return _floats(array, name)


def _floats(array: Any, name: str) -> Floats:
    if isinstance(array, xr.DataArray | xr.Dataset):
        array = _bare(array, name)
    if (values := real_array(array)) is None:
        raise StudyError(f"the {name} must be an array of real numbers.")
    return values
