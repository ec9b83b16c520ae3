"""Nested frozen dataclasses as JSON values and one array, and back, with nothing pickled."""

import math
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats


def packed(value: object) -> tuple[Any, Floats]:
    """Floats go into the array too, as JSON has no infinity."""
    pieces: list[Floats] = []

    def outline(part: Any) -> Any:
        if is_dataclass(part):
            parts = {field.name: outline(getattr(part, field.name)) for field in fields(part)}
            return {"class": type(part).__name__, "fields": parts}
        if isinstance(part, tuple):
            return [outline(one) for one in part]
        if isinstance(part, np.ndarray | float):
            pieces.append(np.ravel(part))
            return {"shape": list(np.shape(part))}
        return part

    return outline(value), np.concatenate(pieces)


def unpacked(outline: Any, numbers: Floats, classes: Iterable[type]) -> Any:
    by_name, used = {one.__name__: one for one in classes}, 0

    def built(part: Any) -> Any:
        nonlocal used
        if isinstance(part, list):
            return tuple(built(one) for one in part)
        if not isinstance(part, dict):
            return part
        if "class" in part:
            kind = by_name[part["class"]]
            return kind(**{one.name: built(part["fields"][one.name]) for one in fields(kind)})
        first, used = used, used + math.prod(part["shape"])
        values = numbers[first:used].reshape(part["shape"])
        return values.copy() if part["shape"] else float(values)

    return built(outline)
