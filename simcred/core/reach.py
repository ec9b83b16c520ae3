"""How far some outputs go at each instant, over all the realizations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats


@dataclass(frozen=True)
class Reach:
    """Both are over (output, time), and NaN where no realization has given a number."""

    least: Floats
    most: Floats

    @classmethod
    def blank(cls, outputs: int, instants: int) -> "Reach":
        return cls(*np.full((2, outputs, instants), np.nan))

    def widen(self, output: int, block: slice, values: Floats) -> None:
        """With values over (realization, time)."""
        for ends, further in ((self.least, np.fmin), (self.most, np.fmax)):
            ends[output, block] = further(ends[output, block], further.reduce(values, axis=0))

    def __add__(self, other: "Reach") -> "Reach":
        return Reach(np.fmin(self.least, other.least), np.fmax(self.most, other.most))


Reaches = Mapping[int, Reach]  # by ensemble


def widest(one: Reaches, other: Reaches) -> Reaches:
    return {**one, **{k: one[k] + own if k in one else own for k, own in other.items()}}
