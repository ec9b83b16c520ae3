"""Which of a dataset's dimensions are realizations and time, and which variables are outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, choices, listed
from simcred.models.protocol import Form
from simcred.study.conversion import converted
from simcred.study.model_keys import EnsembleKeys
from simcred.study.names import TIME_UNITS, named_like, only
from simcred.study.schema import MOST_INSTANTS
from simcred.study.table_keys import ColumnKeys, TimeKeys

if TYPE_CHECKING:
    import xarray as xr

_REALIZATION_NAMES = ("realization", "realisation", "member", "run", "sample", "draw", "ensemble")
_ROWS_OF_A_STRIDED_READ = 4096


@dataclass(frozen=True)
class Layout:
    realization: str  # a dimension
    time: str | None  # a dimension; None for a static model's outputs
    count: int
    instants: Floats | None
    variables: Mapping[str, str]  # by output
    form: Form
    dated: bool  # Its instants count from the first of its dates.
    grain: tuple[int, int]


def layout_of(dataset: "xr.Dataset", keys: EnsembleKeys) -> Layout | None:
    """None if it holds a single history, which is a table."""
    clock = _clock(dataset, keys)
    time = clock and (clock if clock in dataset.dims else str(dataset[clock].dims[0]))
    numeric = {str(k): v for k, v in dataset.data_vars.items() if v.dtype.kind in "biuf"}
    others = {str(d) for v in numeric.values() if not time or time in v.dims for d in v.dims}
    if keys.dt is not None and time is None:
        realization = _realization(dataset, keys, others)
        time = only(sorted(others - {realization}) or [""], "time") or None
    if not (others := others - {time}):
        return None
    realization = _realization(dataset, keys, others)
    over = {realization, time} - {None}
    fitting = [
        name
        for name, one in numeric.items()
        if over <= set(one.dims) and all(dataset.sizes[d] == 1 for d in set(one.dims) - over)
    ]
    if not fitting or (time is None and any(dataset.sizes[d] > 1 for d in others - over)):
        shapes = [f"{name}({', '.join(map(str, one.dims))})" for name, one in numeric.items()]
        raise StudyError(
            f"it has {listed(shapes)}, but outputs must be over realizations and time alone. Name "
            'those dimensions with realization = "NAME" and time = "NAME".'
        )
    variables = {k: _variable(k, own, fitting) for k, own in keys.columns.items()}
    variables = variables or {name: name for name in fitting}
    instants, time_unit, dated = (
        _instants(dataset, keys, clock, time) if time else (None, "", False)
    )
    units = {
        output: unit
        for output, name in variables.items()
        if (unit := keys.columns.get(output, ColumnKeys()).unit_from(_unit(dataset[name])))
    }
    grain = _grain(dataset[next(iter(variables.values()))], realization, time)
    count = dataset.sizes[realization]
    return Layout(
        realization, time, count, instants, variables, Form(units, time_unit), dated, grain
    )


def as_one_run(dataset: "xr.Dataset") -> "xr.Dataset":
    runs = dataset.expand_dims(_REALIZATION_NAMES[0])
    for name in runs.data_vars:
        runs[name].encoding = {}  # Its chunks are of fewer dimensions.
    return runs


def _clock(dataset: "xr.Dataset", keys: EnsembleKeys) -> str | None:
    """The variable or dimension that is time."""
    names = [*map(str, {**dataset.sizes, **dataset.variables})]
    if keys.time and keys.time.column:
        found = named_like(wanted := str(keys.time.column[0]), names)
        if not found:
            raise StudyError(f"time: it has no {wanted!r}. {choices(wanted, names)}")
    else:
        simple = [name for name in names if name in dataset.dims or dataset[name].ndim == 1]
        found = named_like("time", names, TIME_UNITS) or named_like("t", simple, TIME_UNITS)
    if found and found[0] not in dataset.dims and dataset[found[0]].ndim != 1:
        raise StudyError(
            f"{found[0]!r} must be one list of instants for all the runs. Runs with instants of "
            "their own need a table each."
        )
    return only(found, "time") if found else None


def _realization(dataset: "xr.Dataset", keys: EnsembleKeys, candidates: set[str]) -> str:
    if keys.realization is not None:
        if keys.realization not in candidates:
            raise StudyError(
                f"realization: no output is over {keys.realization!r}. "
                + choices(keys.realization, sorted(candidates))
            )
        return keys.realization
    named = [name for name in candidates if name.lower().removesuffix("s") in _REALIZATION_NAMES]
    found = named or [name for name in candidates if dataset.sizes[name] > 1] or [*candidates]
    if len(found) != 1:
        raise StudyError(
            f"the runs could lie along any of {listed(sorted(found))}. Choose with "
            'realization = "NAME", and name time with time = "NAME".'
        )
    return found[0]


def _variable(output: str, keys: ColumnKeys, fitting: Sequence[str]) -> str:
    wanted, *more = map(str, keys.column or [output])
    if more or not (found := named_like(wanted, fitting)):
        raise StudyError(f"columns: {output!r} needs one variable. {choices(wanted, fitting)}")
    return only(found, wanted)


def _instants(
    dataset: "xr.Dataset", keys: EnsembleKeys, clock: str | None, time: str
) -> tuple[Floats, str, bool]:
    """With their unit, and whether they were dates."""
    import xarray as xr

    if not 0 < dataset.sizes[time] <= MOST_INSTANTS:
        raise StudyError(f"it must have from 1 to {MOST_INSTANTS:,} instants.")
    if keys.dt is not None:
        return keys.dt * np.arange(dataset.sizes[time], dtype=np.float64), "", False
    if clock not in dataset.variables:
        raise StudyError(
            f'its dimension {time!r} has no values. Name their variable with time = "NAME", or '
            "give the sampling interval as dt."
        )
    stated = dataset.variables[clock]
    # Only what xarray wrote as a duration is decoded as one: a number of minutes stays one.
    durations = str(stated.attrs.get("dtype", "")).startswith("timedelta")
    decoded = xr.decode_cf(xr.Dataset({"clock": stated}), decode_timedelta=durations)["clock"]
    values, unit = decoded.values, _unit(decoded)
    if values.dtype.kind in "Mm":
        values = values - values[0] if values.dtype.kind == "M" else values
        values, unit = values / np.timedelta64(1, "s"), "s"
    elif values.dtype == np.float32:  # 0.1 was meant, and not 0.10000000149.
        values = values.astype(str)
    elif values.dtype.kind not in "iuf":
        raise StudyError(f"{clock!r} holds neither numbers nor dates of the usual calendar.")
    conversion = keys.time or TimeKeys()
    instants = converted(values.astype(np.float64), conversion, repr(clock))
    if not (np.isfinite(instants).all() and (np.diff(instants) >= 0).all()):
        raise StudyError(f"{clock!r} has a gap or runs backwards. Sort the runs by time.")
    return instants, conversion.unit_from(unit), decoded.dtype.kind == "M"


def _unit(variable: Any) -> str:
    return str(variable.attrs.get("units", "")).strip()


def _grain(variable: Any, realization: str, time: str | None) -> tuple[int, int]:
    """Of its chunks; or else of what lies together on disk."""
    if chunks := variable.encoding.get("chunksizes") or variable.encoding.get("chunks"):
        sizes = dict(zip(variable.dims, map(int, chunks), strict=True))
        return min(sizes[realization], variable.sizes[realization]), sizes.get(time, 1)
    if time and variable.dims.index(time) < variable.dims.index(realization):
        return min(_ROWS_OF_A_STRIDED_READ, variable.sizes[realization]), 1
    return 1, 1
