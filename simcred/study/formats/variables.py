"""What a format's module finds in a file: arrays by name, each loaded when it is asked for."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Names = tuple[str, ...]  # from the outermost group inwards
# A clock's values are NumPy's own times, or else seconds.
Kind = Literal["numbers", "complex", "text", "timestamps", "durations", "unreadable"]

_KINDS: dict[str, Kind] = {
    **dict.fromkeys("biuf", "numbers"),
    **dict.fromkeys("SUT", "text"),
    "c": "complex",
    "M": "timestamps",
    "m": "durations",
}
_TIME = re.compile(r"(t|tout|(?i:time(stamps?|s)?))([\s_]*[(\[].*|_(m?s|sec|min|h))?")
_SECONDS = {
    r"ns|nanosec(ond)?s?": 1e-9,
    r"[uµμ]s|microsec(ond)?s?": 1e-6,
    r"ms|msecs?|millisec(ond)?s?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}


@dataclass(frozen=True)
class Variable:
    path: Names
    shape: tuple[int, ...]
    kind: Kind
    load: Callable[[], Array]
    unit: str = ""
    problem: str = ""  # why it cannot be read, to follow its name in a sentence
    caution: str = ""  # likewise, for whoever reads it
    along: int | None = None  # the axis of its rows, where the file says
    labels: Sequence[Sequence[str] | None] = ()  # along each axis, where the file has them
    sampling: tuple[float, float] | None = None  # its first instant and its step, in seconds
    resumptions: Sequence[tuple[int, float, float]] = ()  # each row where that changes, and to what
    began: float | None = None  # when its sampling did, in seconds on the file's own clock
    packing: float = 0  # the size of the factor that unpacks it
    against: Names | None = None  # the variable that holds its instants
    is_abscissa: bool = False  # It is no measurement, and its unit is s if others are against it.
    is_index: bool = False  # of a pandas frame


def unreadable(path: Names, problem: str) -> Variable:
    return Variable(path, (0,), "unreadable", partial(np.empty, 0), problem=problem)


def held(path: Names, values: Array) -> Iterator[Variable]:
    return stored(path, values.shape, values.dtype, lambda: values)


def stored(
    path: Names, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]
) -> Iterator[Variable]:
    """An array, or each field of an array of records."""
    if dtype.names:
        for name in dtype.names:
            field = dtype[name]
            own = partial(_field, load, name)
            yield from stored((*path, name), shape + field.shape, field.base, own)
    elif dtype.kind in _KINDS:
        yield Variable(path, shape, _KINDS[dtype.kind], load)
    elif dtype.metadata and dtype.metadata.get("vlen") in (str, bytes):  # as h5py marks text
        yield Variable(path, shape, "text", load)
    else:
        yield unreadable(path, "holds objects, which are not read. Save it as an array of numbers.")


def _field(load: Callable[[], Array], name: str) -> Array:
    return load()[name]


def joined_letters(one: Variable) -> Variable:
    """NetCDF keeps text as an array of letters, with a word along its last axis."""

    def load() -> Array:
        return np.ascontiguousarray(one.load()).view(f"S{one.shape[-1]}")[..., 0]

    return replace(one, shape=one.shape[:-1], load=load)


def as_text(value: object) -> str:
    """An attribute or a cell, however the file stores its letters."""
    if isinstance(value, np.ndarray):
        return as_text(value.item()) if value.size == 1 else ""
    if isinstance(value, bytes):
        try:
            return as_text(value.decode())
        except UnicodeDecodeError:
            return as_text(value.decode("cp1252", errors="replace"))
    return "" if value is None else str(value).strip("\0 ")


def names_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def seconds_in(unit: str) -> float | None:
    return next((s for rule, s in _SECONDS.items() if re.fullmatch(rule, unit.lower())), None)
