"""A file's variables as columns, under the names that a user would type."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np

from simcred.errors import StudyError
from simcred.study.formats import limits
from simcred.study.formats.precision import widened
from simcred.study.formats.variables import (
    Array,
    Kind,
    Names,
    Variable,
    as_text,
    names_time,
    unreadable,
)

_WIDEST_BLOCK = 1000  # columns from a variable of three or more dimensions, such as a field


@dataclass(frozen=True)
class Column:
    """As plain values, which pass between processes."""

    name: str
    variable: int
    position: int  # among its variable's columns
    kind: Kind
    length: int
    loads: int  # how many values are loaded with it
    path: Sequence[str]  # its variable's, whose own name may end in a unit
    full_name: str
    unit: str
    problem: str
    caution: str
    is_measurement: bool
    sampling: Sequence[float] | None
    against: str | None  # the column that holds its instants
    is_abscissa: bool
    is_index: bool
    resumptions: Sequence[Sequence[float]]
    began: float | None
    packing: float


class Contents:
    def __init__(
        self,
        variables: Iterable[Variable],
        form: str,
        separator: str = "/",
        lines: Sequence[int] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        """`lines` are those of the rows, in a file of text."""
        found = list(islice(variables, limits.MOST_COLUMNS + 1))
        limits.confirm_columns(len(found))
        found = [one for one in found if one.kind != "text" or one.shape]  # A note is no column.
        times = {one.path[:-1]: one for one in found if _is_time(one)}
        self._variables = [_arranged(one, times) for one in found]
        limits.confirm_columns(sum(map(_width, self._variables)))
        self._form, self._separator, self._lines, self._warnings = form, separator, lines, warnings
        self._loaded: tuple[int, Array] | None = None

    def described(self) -> dict[str, Any]:
        columns = [vars(column) for column in self._columns()]
        return {"format": self._form, "columns": columns, "warnings": self._warnings}

    def row_number(self, row: int) -> int:
        return int(self._lines[row]) if len(self._lines) > row else row + 1

    def values(self, index: int, start: int, stop: int) -> Array | list[str]:
        """Some of a variable's columns, one after another."""
        variable = self._variables[index]
        if self._loaded is None or self._loaded[0] != index:
            self._loaded = None
            loaded = np.asarray(variable.load())
            if loaded.size != math.prod(variable.shape):
                raise limits.damaged(
                    f"{variable.path[-1]!r} should have {math.prod(variable.shape):,} values, "
                    f"but has {loaded.size:,}"
                )
            rows = np.moveaxis(loaded.reshape(variable.shape), variable.along or 0, 0)
            self._loaded = index, rows.reshape(len(rows), -1)
        values = self._loaded[1][:, start:stop].ravel(order="F")
        if variable.kind == "text":
            return [as_text(value) for value in values.tolist()]
        if values.dtype.kind not in "biufcmM":
            raise StudyError(f"{variable.path[-1]!r} holds objects. Save it as plain numbers.")
        if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
            if values.dtype.kind == "m":
                raise StudyError("durations in months or years have no one length. Save days.")
            return values.astype("M8[D]")
        return widened(values) if values.dtype.kind == "f" else values

    def _columns(self) -> Iterator[Column]:
        names = _names([one.path for one in self._variables], self._separator)
        by_path = {one.path: name for one, name in zip(self._variables, names, strict=True)}
        longest = max((_length(one) for one in self._variables if one.kind != "text"), default=0)
        for index, (one, name) in enumerate(zip(self._variables, names, strict=True)):
            is_setting = _length(one) < min(2, longest)  # such as a sampling rate
            for position, suffix in enumerate(_suffixes(one)):
                yield Column(
                    ".".join(filter(None, [name, *suffix])) or "1",
                    index,
                    position,
                    one.kind,
                    _length(one),
                    math.prod(one.shape),
                    one.path,
                    ".".join([self._separator.join(one.path), *suffix]),
                    one.unit,
                    one.problem,
                    one.caution,
                    not (is_setting or one.is_abscissa),
                    one.sampling,
                    by_path.get(one.against) if one.against else None,
                    one.is_abscissa,
                    one.is_index,
                    one.resumptions,
                    one.began,
                    one.packing,
                )


def _is_time(one: Variable) -> bool:
    is_vector = sum(size > 1 for size in one.shape) == 1
    return is_vector and bool(one.path) and names_time(one.path[-1])


def _arranged(one: Variable, times: dict[Names, Variable]) -> Variable:
    """With the axis of its rows settled, or else as unreadable."""
    one = replace(one, shape=one.shape or (1,))
    size, shape = math.prod(one.shape), " by ".join(f"{size:,}" for size in one.shape)
    if one.problem:
        return one
    if one.sampling and not (abs(one.sampling[0]) < 1e30 and 0 < one.sampling[1] < 1e30):
        one = replace(one, sampling=None)
    if size == 0:
        return unreadable(one.path, "is empty. Choose another.")
    if size > limits.MOST_VALUES:
        return unreadable(
            one.path,
            f"has {size:,} values, over the limit of {limits.MOST_VALUES:,}. Save a part of it.",
        )
    groups = (one.path[:depth] for depth in reversed(range(len(one.path))))
    time = next((times[group] for group in groups if group in times), None)
    long = [axis for axis, length in enumerate(one.shape) if length > 1] or [0]
    timed = [axis for axis in long if time and one.shape[axis] == math.prod(time.shape)]
    if one.along is None:
        along = max(timed or long, key=lambda axis: one.shape[axis])
        if len(long) > 1 and len(timed) != 1 and (timed or along != long[0]):
            one = replace(
                one,
                caution=f"is one of a {shape} array's {'columns' if timed else 'rows'}. The file "
                "does not say which way time runs in it. If that is wrong, save each as a vector.",
            )
        against = time.path if time and timed and time.path != one.path else None
        one = replace(one, along=along, against=one.against or against)
    if _width(one) > (_WIDEST_BLOCK if len(long) > 2 else limits.MOST_COLUMNS):
        return unreadable(
            one.path, f"is {shape}, over the limit on its columns. Save those in use as vectors."
        )
    return one


def _length(one: Variable) -> int:
    return one.shape[one.along or 0]


def _width(one: Variable) -> int:
    return math.prod(one.shape) // _length(one) if _length(one) else 1


def _suffixes(one: Variable) -> Iterator[tuple[str, ...]]:
    axes = []
    for axis, size in enumerate(one.shape):
        if axis != (one.along or 0) and size > 1:
            labels = one.labels[axis] if one.labels else None
            distinct = labels and len(set(filter(None, labels))) == len(labels) == size
            axes.append(labels if labels and distinct else [str(n + 1) for n in range(size)])
    return product(*axes)


def _names(paths: Sequence[Names], separator: str) -> list[str]:
    """A variable's own name where no other has it, else its path; and a number if even that is."""
    counts = Counter(path[-1:] for path in paths)
    names = [separator.join(path[-1:] if counts[path[-1:]] == 1 else path) for path in paths]
    repeats, seen = Counter(names), Counter[str]()
    for index, name in enumerate(names):
        if repeats[name] > 1:
            seen[name] += 1
            names[index] = f"{name}.{seen[name]}".lstrip(".")
    return names
