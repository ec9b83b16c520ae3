"""MATLAB's structs and cells as variables, whichever version of file they came from."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simcred.study.formats.precision import widened
from simcred.study.formats.variables import Names, Variable, held, unreadable

# An array, a line of text, a struct, or the cells of a cell or struct array.
Value = Variable | str | dict[str, "Value"] | list["Value"]

SPARSE = unreadable((), "is a sparse matrix. Save full() of it.")


def an_object(kind: str) -> Variable:
    return unreadable(
        (),
        f"is a MATLAB {kind or 'table, timeseries or other'} object, which only MATLAB can read. "
        "Save its numbers as plain arrays, or write it with writetable.",
    )


def variables_in(path: Names, value: Value) -> Iterator[Variable]:
    if isinstance(value, Variable):
        yield replace(value, path=path)
    elif isinstance(value, dict):
        unit = next((v for k, v in value.items() if k.lower() in ("unit", "units")), "")
        is_signal = sum(isinstance(v, Variable) and _size(v) > 1 for v in value.values()) == 1
        for name, inner in value.items():
            if is_signal and isinstance(unit, str) and isinstance(inner, Variable):
                inner = replace(inner, unit=unit)
            yield from variables_in((*path, name), inner)
    elif isinstance(value, list):
        yield from _cells(path, value)


def _cells(path: Names, cells: list[Value]) -> Iterator[Variable]:
    structs = [cell for cell in cells if isinstance(cell, dict)]
    if len(cells) == 1:
        yield from variables_in(path, cells[0])
    elif cells and all(isinstance(cell, str) for cell in cells):
        yield from held(path, np.array(cells))
    elif cells and all(map(_is_scalar, cells)):
        yield Variable(path, (len(cells),), "numbers", lambda: np.array(list(map(_scalar, cells))))
    elif len(structs) == len(cells) > 0 and _are_rows(structs):
        for name in structs[0]:
            yield from _cells((*path, name), [struct[name] for struct in structs])
    else:
        for number, cell in enumerate(cells, 1):
            yield from variables_in((*path[:-1], f"{path[-1]}.{number}"), cell)


def _are_rows(structs: list[dict[str, Value]]) -> bool:
    return all(struct.keys() == structs[0].keys() for struct in structs) and all(
        isinstance(value, str) or _is_scalar(value) for one in structs for value in one.values()
    )


def _size(one: Variable) -> int:
    return math.prod(one.shape)


def _is_scalar(value: Value) -> bool:
    return isinstance(value, Variable) and value.kind == "numbers" and _size(value) < 2


def _scalar(value: Value) -> float:
    """An empty cell is a gap."""
    assert isinstance(value, Variable)
    return float(widened(np.ravel(value.load()))[0]) if _size(value) else math.nan
