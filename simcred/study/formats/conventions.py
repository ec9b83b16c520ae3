"""What attributes say about a variable in NetCDF and HDF5: its unit, gaps, packing and time."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.formats.limits import MOST_COLUMNS
from simcred.study.formats.precision import widened
from simcred.study.formats.variables import (
    Array,
    Variable,
    as_text,
    names_time,
    seconds_in,
    unreadable,
)

Attributes = Mapping[str, Any]

ATTRIBUTES = re.compile(
    r"(?i:units?)|_FillValue|missing_value|valid_(min|max|range)|scale_factor|add_offset|"
    r"_Unsigned|dtype"
)
_GAPS_OR_PACKING = re.compile(r"_Fill.*|missing.*|valid.*|scale.*|add.*|_Unsigned")
# What NetCDF leaves where nothing was written, unless _FillValue says otherwise.
_USUAL_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class Dimension:
    name: str
    coordinate: Variable | None = None


def unit_in(attributes: Attributes) -> str:
    stated = (value for key, value in attributes.items() if key.lower() in ("unit", "units"))
    return as_text(next(stated, None))


def decoded(one: Variable, attributes: Attributes, is_netcdf: bool) -> Variable:
    one = replace(one, unit=unit_in(attributes))
    if one.kind != "numbers":
        return one
    since = re.fullmatch(r"(\w+) +since +[-\d].*", one.unit, re.IGNORECASE)
    if since or as_text(attributes.get("dtype")).startswith("timedelta"):
        if not (step := seconds_in(since[1] if since else one.unit)):
            problem = f"counts {one.unit!r}, which are of no one length. Save it in days."
            return unreadable(one.path, problem)
        load = partial(_seconds, one.load, attributes, step, bool(since))
        return replace(one, kind="timestamps" if since else "durations", load=load)
    if {"scale_factor", "add_offset"} & set(attributes):
        scale = np.ravel(attributes.get("scale_factor", 1.0))
        one = replace(
            one, packing=abs(scale.item()) if scale.dtype.kind == "f" and scale.size == 1 else 1
        )
    if is_netcdf or any(map(_GAPS_OR_PACKING.fullmatch, attributes)):
        return replace(one, load=lambda: _unpacked(np.asarray(one.load()), attributes, is_netcdf))
    return one


def dimensioned(one: Variable, dimensions: Sequence[Dimension]) -> Variable:
    """Its rows run along its time dimension, and its columns are named after the others' labels."""
    if one.problem or len(dimensions) != len(one.shape):
        return one
    timed = [axis for axis, dimension in enumerate(dimensions) if _is_time(dimension)]
    along = timed[0] if len(timed) == 1 else None
    labels = [
        _labels(dimension.coordinate) if axis != along and len(dimensions) > 1 else None
        for axis, dimension in enumerate(dimensions)
    ]
    time = None if along is None else dimensions[along].coordinate
    against = time.path if time and time.path != one.path else None
    return replace(one, along=along, labels=labels, against=against)


def _is_time(dimension: Dimension) -> bool:
    own = dimension.coordinate
    is_clock = own is not None and (own.kind in ("timestamps", "durations") or seconds_in(own.unit))
    return bool(is_clock) or names_time(dimension.name)


def _labels(coordinate: Variable | None) -> list[str] | None:
    """Numbers too, or y.1 could be taken for the experiment numbered 1 when it is the one at 0."""
    if coordinate is None or coordinate.kind not in ("text", "numbers"):
        return None
    if len(coordinate.shape) != 1 or coordinate.shape[0] > MOST_COLUMNS:
        return None
    values = np.asarray(coordinate.load())
    if coordinate.kind == "numbers":
        return [text.removesuffix(".0") for text in values.astype(str).tolist()]
    return [as_text(value) for value in values.tolist()]


def _gaps(raw: Array, attributes: Attributes, is_netcdf: bool) -> tuple[Array, Array]:
    """The values as their writer meant them, and which of them are missing."""
    meant = raw.dtype
    if as_text(attributes.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        meant = np.dtype(raw.dtype.str.replace("i", "u"))

    def stated(key: str, usual: object = ()) -> Array:
        given = np.ravel(attributes.get(key, usual))
        given = given.astype(float) if given.dtype.kind in "SUO" else given
        same_kind = raw.dtype.kind == "f" or given.dtype.str[1:] == raw.dtype.str[1:]
        return given.astype(meant) if same_kind else given

    values = raw.view(meant)
    usual = np.array(_USUAL_FILLS.get(raw.dtype.str[1:], ()) if is_netcdf else (), raw.dtype)
    gaps = np.isin(values, stated("_FillValue", usual)) | np.isin(values, stated("missing_value"))
    # A range in floats on packed integers is that of the unpacked values.
    for key, index, beyond in _BOUNDS:
        if len(bound := stated(key)):
            unpack = bound.dtype.kind == "f" and raw.dtype.kind != "f"
            gaps |= beyond(_scaled(values, attributes) if unpack else values, bound[index])
    return values, gaps


_BOUNDS = (
    ("valid_min", 0, np.less),
    ("valid_range", 0, np.less),
    ("valid_max", 0, np.greater),
    ("valid_range", -1, np.greater),
)


def _scaled(values: Array, attributes: Attributes) -> Floats:
    scale = widened(np.ravel(attributes.get("scale_factor", 1.0))).item()
    offset = widened(np.ravel(attributes.get("add_offset", 0.0))).item()
    return np.asarray(widened(values) * scale + offset)


def _unpacked(raw: Array, attributes: Attributes, is_netcdf: bool) -> Array:
    values, gaps = _gaps(raw, attributes, is_netcdf)
    if {"scale_factor", "add_offset"} & set(attributes):
        values = _scaled(values, attributes)
    return np.where(gaps, np.nan, values) if gaps.any() else values


def _seconds(load: Callable[[], Array], attributes: Attributes, step: float, since: bool) -> Floats:
    """Dates count from their first, so that no calendar is needed, and no digit is lost."""
    values, gaps = _gaps(np.asarray(load()), attributes, True)
    if values.dtype.kind == "f" or {"scale_factor", "add_offset"} & set(attributes):
        values = _scaled(values, attributes)
        gaps |= np.isnan(values)
    else:
        values = values.astype(np.int64)
        gaps |= values == np.iinfo(np.int64).min  # NaT, as xarray writes it
    counts = values - values.flat[gaps.argmin()] if since else values
    seconds = np.where(gaps, np.nan, counts * step if step >= 1 else counts / round(1 / step))
    if values.dtype.kind == "f" and (known := values[np.isfinite(seconds)]).any():
        # Days since 1900 are only good to a microsecond, and a minute should still be 60 s.
        noise = 4 * step * np.spacing(np.abs(known).max())
        seconds = seconds.round(min(-math.ceil(math.log10(noise)), 30))
    return np.asarray(seconds, dtype=np.float64)
