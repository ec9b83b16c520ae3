"""The realizations that a `validate` job keeps, for the figures that need more than counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers

Key = tuple[int, str]  # a comparison, and an output


@dataclass(frozen=True)
class Sampled:
    """One output of one comparison. The realizations come first in each array."""

    values: Floats  # (realization, held instant)
    worst: Floats  # (realization, experiment, tolerance) difference over tolerance, at any instant
    firsts: Floats  # (realization, tolerance) the instants before the first miss, over experiments


@dataclass(frozen=True)
class Sample:
    realizations: Integers
    each: Mapping[Key, Sampled]

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        each = {
            key: Sampled(
                *map(np.concatenate, zip(*(vars(k.each[key]).values() for k in parts), strict=True))
            )
            for key in parts[0].each
        }
        return cls(np.concatenate([part.realizations for part in parts]), each)

    def only(self, rows: Flags) -> "Sample":
        each = {k: Sampled(*(own[rows] for own in vars(v).values())) for k, v in self.each.items()}
        return Sample(self.realizations[rows], each)


class Whole:
    """The parts of a sample, read in the order of their realizations however they came."""

    def __init__(self, parts: Sequence[Sample]) -> None:
        self._parts = parts
        self.realizations = np.sort(np.concatenate([part.realizations for part in parts]))

    def across(self, key: Key, name: str) -> Floats:
        """A field of `Sampled`, with the realizations last."""
        arrays = [getattr(part.each[key], name) for part in self._parts]
        whole = np.empty((*arrays[0].shape[1:], len(self.realizations)))
        for part, own in zip(self._parts, arrays, strict=True):
            places = np.searchsorted(self.realizations, part.realizations)
            for top in range(0, len(own), 256):  # A block stays in cache while it is turned.
                rows = places[top : top + 256]
                run = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
                whole[..., run] = np.moveaxis(own[top : top + 256], 0, -1)
        return whole
