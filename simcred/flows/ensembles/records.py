"""A ledger's parts as the plain arrays of a checkpoint, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from simcred.core.reach import Reach, Reaches
from simcred.store.checkpoints import Checkpoint

Part = TypeVar("Part")


def as_arrays(number: int | str, *parts: Any) -> dict[str, Any]:
    """`parts` are dataclasses of arrays and numbers, each of another class, or None."""
    return {
        f"{number}.{type(part).__name__}.{name}": np.asarray(values)
        for part in filter(None, parts)
        for name, values in vars(part).items()
    }


def from_arrays(arrays: Mapping[str, Any], number: int | str, kind: type[Part]) -> Part:
    each = [arrays[name] for name in _names(number, kind)]
    return kind(*(values if values.ndim else values.item() for values in each))


def optional(arrays: Mapping[str, Any], number: int | str, kind: type[Part]) -> Part | None:
    return from_arrays(arrays, number, kind) if _names(number, kind)[0] in arrays else None


def _names(number: int | str, kind: Any) -> list[str]:
    return [f"{number}.{kind.__name__}.{field.name}" for field in fields(kind)]


def reaches_as_arrays(reaches: Reaches) -> dict[str, Any]:
    return {k: v for index, one in reaches.items() for k, v in as_arrays(index, one).items()}


def reaches_in(arrays: Mapping[str, Any]) -> Reaches:
    ensembles = {int(name.partition(".")[0]) for name in arrays if f".{Reach.__name__}." in name}
    return {index: from_arrays(arrays, index, Reach) for index in ensembles}


def with_pending(
    pending: Sequence[slice], facts: Mapping[str, Any], arrays: Mapping[str, Any]
) -> Checkpoint:
    ends = np.array([[one.start, one.stop] for one in pending], np.int64)
    return Checkpoint(facts, {**arrays, "pending": ends})


def pending_in(checkpoint: Checkpoint) -> list[slice]:
    return [slice(*ends) for ends in checkpoint.arrays["pending"].tolist()]
