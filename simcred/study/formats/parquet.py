"""Parquet, through PyArrow, a column at a time."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simcred.study.formats.contents import Contents
from simcred.study.formats.conventions import unit_in
from simcred.study.formats.limits import confirm_columns
from simcred.study.formats.variables import Array, Kind, Names, Variable, as_text, unreadable


def contents(path: Path, closing: ExitStack) -> Contents:
    file = pq.ParquetFile(closing.enter_context(path.open("rb")), page_checksum_verification=True)
    confirm_columns(file.metadata.num_columns)
    return Contents(_variables(file), "Parquet", ".")


def _variables(file: Any) -> Iterator[Variable]:
    schema, rows = file.schema_arrow, file.metadata.num_rows
    notes = {as_text(key): value for key, value in (schema.metadata or {}).items()}
    units = _object(notes.get("units")) or _object(_object(notes.get("PANDAS_ATTRS")).get("units"))
    indices = _object(notes.get("pandas")).get("index_columns", [])
    for index in indices:
        if isinstance(index, dict) and index.get("name"):  # Of a range, only the ends are stored.
            load = partial(np.arange, index["start"], index["stop"], index["step"])
            yield Variable((str(index["name"]),), (rows,), "numbers", load, is_index=True)
    names = {name.casefold() for name in schema.names}
    for field in schema:
        for one in _fields(file, field, (field.name,)):
            if field.name.startswith("__index_level_"):  # pandas' index, where it had no name
                is_time = one.kind in ("timestamps", "durations") and not names & {"t", "time"}
                one = replace(one, path=("time" if is_time else "index",), is_abscissa=True)
            unit = one.unit or as_text(units.get(field.name))
            yield replace(one, unit=unit, is_index=field.name in indices)


def _object(given: Any) -> dict[str, Any]:
    try:
        value = json.loads(given) if isinstance(given, bytes) else given
    except ValueError:
        return {}
    return value if isinstance(value, dict) else {}


def _fields(file: Any, field: Any, path: Names) -> Iterator[Variable]:
    if pa.types.is_struct(field.type):
        for inner in field.type:
            yield from _fields(file, inner, (*path, inner.name))
    elif frequency := _frequency(field):
        load = partial(_periods, file, path, frequency)
        yield Variable(path, (file.metadata.num_rows,), "timestamps", load)
    elif kind := _kind(field.type):
        unit = unit_in({as_text(key): value for key, value in (field.metadata or {}).items()})
        yield Variable(path, (file.metadata.num_rows,), kind, partial(_load, file, path), unit)
    else:
        yield unreadable(path, f"holds {field.type}, not one value a row. Save it as numbers.")


def _frequency(field: Any) -> str:
    """Of pandas' periods, which are stored as their ordinals."""
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period":
        return as_text(_object(notes.get(b"ARROW:extension:metadata")).get("freq"))
    return as_text(getattr(field.type, "freq", None))  # once pandas has registered the type


def _periods(file: Any, path: Names, frequency: str) -> Array:
    """When each starts."""
    import pandas as pd

    ordinals = _column(file, path)
    ordinals = getattr(ordinals, "storage", ordinals).fill_null(pd.NaT.value).to_numpy()
    return np.asarray(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())


def _kind(form: Any) -> Kind | None:
    tests: dict[Kind, tuple[str, ...]] = {
        "numbers": ("integer", "floating", "decimal", "boolean", "null"),
        "timestamps": ("timestamp", "date"),
        "durations": ("duration",),
        "text": ("time", "string", "large_string", "string_view", "binary", "large_binary"),
    }
    form = form.value_type if pa.types.is_dictionary(form) else form
    for kind, names in tests.items():
        if any(getattr(pa.types, f"is_{name}")(form) for name in names):
            return kind
    return None


def _column(file: Any, path: Names) -> Any:
    table = file.read(columns=[path[0]], use_threads=False)
    column = table.column(path[0]).combine_chunks()
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def _load(file: Any, path: Names) -> Array:
    column = _column(file, path)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    form = column.type
    if pa.types.is_decimal(form):  # A direct cast is not always the nearest double.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_boolean(form) or pa.types.is_null(form):
        column = column.cast(pa.float64())
    elif pa.types.is_time(form):
        column = column.cast(pa.string())  # for midnight and a date to count as they do in text
    return np.asarray(column.to_numpy(zero_copy_only=False))
