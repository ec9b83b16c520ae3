"""The covariance between outputs at each instant, from sums that merge in any grouping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks

_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Products:
    count: int
    means: Floats  # (instant, output)
    sums: Floats  # (instant, output, output) about the means

    @classmethod
    def of(cls, outputs: Sequence[Floats], instants: Integers) -> "Products":
        """Of each output's values over (realization, time), at these instants."""
        count, shape = len(outputs[0]), (len(instants), len(outputs))
        means, sums = np.zeros(shape), np.zeros((*shape, len(outputs)))
        if not count:
            return cls(0, means, sums)
        for block in blocks(0, len(instants), max(_VALUES_AT_ONCE // (count * len(outputs)), 1)):
            values = np.stack([own.T[instants[block]] for own in outputs], axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                first = values[..., 0].copy()  # so that a constant's covariances are exactly 0
                values -= first[..., None]
                shift = values.mean(axis=2)
                values -= shift[..., None]
                means[block], sums[block] = first + shift, values @ values.transpose(0, 2, 1)
        return cls(count, means, sums)

    def __add__(self, other: "Products") -> "Products":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        with np.errstate(over="ignore", invalid="ignore"):
            apart = other.means - self.means
            between = apart[:, :, None] * apart[:, None] * (self.count * other.count / count)
            means = self.means + apart * (other.count / count)
            return Products(count, means, self.sums + other.sums + between)

    @property
    def covariance(self) -> Floats:
        """Over (output, output, instant); NaN for a single realization."""
        return np.moveaxis(self.sums, 0, 2) / (self.count - 1 if self.count > 1 else np.nan)
