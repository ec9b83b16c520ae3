"""Reading a user's numbers, lists and arrays into arrays whose first axis is the realization.

That axis has length 1 where nothing varies. What is returned is contiguous and writable, so that
the kernel is compiled for one kind of array.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import StudyError

_LISTS = (list, tuple)


def numbers(name: str, given: Any) -> Floats:
    if type(given) is np.ndarray and given.dtype == np.float64 and given.flags.carray:
        return given
    values = real_array(given)
    if values is None:
        kind = getattr(given, "dtype", type(given).__name__)
        raise StudyError(f"`{name}` must hold real numbers, not {kind}.")
    return np.array(values, order="C")


def instants(given: Any) -> Floats:
    t = numbers("t", given)
    if t.ndim != 1 or not len(t):
        raise StudyError(f"`t` has the shape {t.shape}. Give one or more instants, as (T,).")
    if not ((t[1:] > t[:-1]).all() and -np.inf < t[0] and t[-1] < np.inf):
        raise StudyError("`t` must be finite, and increase from each instant to the next.")
    return t


def vector(name: str, given: Any, size: int | None = None, each: str = "") -> Floats:
    """(realization, entry), from a list of scalars, a scalar, (n,) or (M, n)."""
    values = _side_by_side(name, given) if isinstance(given, _LISTS) else numbers(name, given)
    if values.ndim > 2 or not values.size:
        raise StudyError(f"`{name}` has the shape {values.shape}. Give a list, (n,) or (M, n).")
    values = values.reshape(1, -1) if values.ndim < 2 else values
    if size is not None and values.shape[1] != size:
        raise StudyError(
            f"`{name}` needs one value for each {each}, so {size}, but has {values.shape[1]}. Give "
            f"a list of {size}, each a number or (M, 1), or an array of (M, {size})."
        )
    return values


def matrix(name: str, given: Any, *, diagonal: bool = False) -> Floats:
    """(realization, row, column), from nested lists of scalars, a scalar or stacked arrays."""
    if isinstance(given, _LISTS) and given and all(map(_is_row, given)):
        if len({len(row) for row in given}) > 1:
            lengths = [len(row) for row in given]
            raise StudyError(f"the rows of `{name}` must be equally long, but have {lengths}.")
        entries = _side_by_side(name, [entry for row in given for entry in row])
        return entries.reshape(len(entries), len(given), -1)
    flat = isinstance(given, _LISTS)
    values = _side_by_side(name, given) if flat else numbers(name, given)
    if flat or values.ndim < 2:
        values = vector(name, values)
        if values.shape[1] > 1 and not diagonal:
            raise StudyError(
                f"`{name}` is a row of {values.shape[1]} values. Give a matrix, as a list of rows. "
                "A scalar that varies must be (M, 1)."
            )
        return diagonal_matrix(values)
    if values.ndim == 2:  # A column is a scalar that varies.
        values = values[:, None] if values.shape[1] == 1 else values[None]
    elif values.ndim == 4 and values.shape[1] == 1:  # (M, 1) times a matrix
        values = values[:, 0]
    if values.ndim != 3 or not values.size:
        raise StudyError(
            f"`{name}` has the shape {values.shape}. Give a list of rows, (n, n) or (M, n, n)."
        )
    return values


def diagonal_matrix(entries: Floats) -> Floats:
    rows, size = entries.shape
    values = np.zeros((rows, size * size))
    values[:, :: size + 1] = entries
    return values.reshape(rows, size, size)


def histories(given: Mapping[str, Any], length: int) -> Floats:
    """(realization, load, time), from what broadcasts to (M, T)."""
    loads = {}
    for name, history in given.items():
        values = numbers(name, history)
        if values.ndim > 2 or not values.size or values.shape[-1:] not in ((), (1,), (length,)):
            raise StudyError(
                f"`{name}` has the shape {values.shape}, but `t` has {length} instants. Give a "
                f"number, (M, 1), ({length},) or (M, {length})."
            )
        loads[name] = values.reshape(1, -1) if values.ndim < 2 else values
    if len(loads) == 1 and values.shape[-1:] == (length,):
        return values.reshape(-1, 1, length)
    stacked = np.empty((realizations(loads), len(loads), length))
    for index, values in enumerate(loads.values()):
        stacked[:, index] = values
    return stacked


def place(name: str, given: Any, size: int) -> int:
    """A degree of freedom's number. As in a list, -1 is the last."""
    whole = isinstance(given, int | np.integer) and not isinstance(given, bool)
    if not (whole and -size <= given < size):
        raise StudyError(
            f"`{name}` names the degree of freedom {given!r}. Give a whole number from 0 to "
            f"{size - 1}."
        )
    return int(given) % size


def realizations(arrays: Mapping[str, Floats]) -> int:
    counts = {len(values): name for name, values in arrays.items() if len(values) != 1}
    if len(counts) > 1:
        found = ", ".join(f"{count} in `{name}`" for count, name in counts.items())
        raise StudyError(f"the numbers of realizations differ: {found}. They are the first axis.")
    return next(iter(counts), 1)


def _is_row(given: Any) -> bool:
    return isinstance(given, _LISTS) or (isinstance(given, np.ndarray) and given.ndim == 1)


def _side_by_side(name: str, scalars: Sequence[Any]) -> Floats:
    columns, rows = [], 1
    for scalar in scalars:
        if not isinstance(scalar, int | float):
            scalar = numbers(name, scalar)
            if not scalar.size or scalar.shape not in ((), (1,), (scalar.size, 1)):
                raise StudyError(
                    f"an entry of `{name}` has the shape {scalar.shape}. Each must be a number, or "
                    "(M, 1) if it varies between realizations. None can vary in time."
                )
            if rows != 1 and scalar.size not in (1, rows):
                raise StudyError(
                    f"the entries of `{name}` have both {rows} and {scalar.size} realizations."
                )
            scalar, rows = scalar.ravel(), max(rows, scalar.size)
        columns.append(scalar)
    if not columns:
        raise StudyError(f"`{name}` is empty.")
    values = np.empty((rows, len(columns)))
    for index, column in enumerate(columns):
        values[:, index] = column
    return values
