"""MATLAB's -v7.3 files: HDF5, with each array's axes in reverse order."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simcred.study.formats.contents import Contents
from simcred.study.formats.hdf5 import ELSEWHERE, lies_elsewhere, loaded, members, opened
from simcred.study.formats.limits import confirm_columns
from simcred.study.formats.matlab_values import SPARSE, Value, an_object, variables_in
from simcred.study.formats.variables import Array, as_text, held, stored, unreadable

_PLAIN = ("", "double", "single", "logical", "char", "cell", "struct", "canonical empty")


def contents(path: Path, closing: ExitStack) -> Contents:
    named = ((name, item) for name, item in members(opened(path, closing)) if name[:1] != "#")
    variables = (one for name, item in named for one in variables_in((name,), _value(item)))
    return Contents(variables, "MATLAB", ".")


def _value(item: Any) -> Value:
    if item is None or lies_elsewhere(item):
        return unreadable((), ELSEWHERE)
    kind = as_text(item.attrs.get("MATLAB_class"))
    if kind not in _PLAIN and not kind.lstrip("u").startswith("int"):
        return an_object(kind)
    if "MATLAB_sparse" in item.attrs:
        return SPARSE
    if isinstance(item, h5py.Group):
        return _struct(dict(members(item)))
    if item.attrs.get("MATLAB_empty"):  # Its values are then its shape.
        return "" if kind == "char" else next(held((), np.empty(0)))
    if h5py.check_ref_dtype(item.dtype):
        return _cells(item)
    if kind == "char":
        letters = np.atleast_2d(loaded(item).T).astype("<u2")
        lines: list[Value] = [row.tobytes().decode("utf-16-le", "replace") for row in letters]
        return lines[0] if len(lines) == 1 else lines
    dtype = np.dtype(complex) if item.dtype.names else item.dtype
    return next(stored((), item.shape[::-1], dtype, partial(_numbers, item)))


def _numbers(dataset: Any) -> Array:
    values = loaded(dataset).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _cells(dataset: Any) -> list[Value]:
    confirm_columns(dataset.size)
    return [_value(dataset.file[reference]) for reference in loaded(dataset).ravel()]


def _struct(fields: dict[str, Any]) -> Value:
    """In an array of structs, each field is a list of references, with no class of its own."""
    if fields and all(
        isinstance(item, h5py.Dataset)
        and h5py.check_ref_dtype(item.dtype)
        and "MATLAB_class" not in item.attrs
        for item in fields.values()
    ):
        rows = zip(*map(_cells, fields.values()), strict=True)
        return [dict(zip(fields, row, strict=True)) for row in rows]
    return {name: _value(item) for name, item in fields.items()}
