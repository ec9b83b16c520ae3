"""What a search is given: a model, measured channels and unknowns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simcred.core.arrays import Floats, Integers

# Takes points over (point, unknown) and a count of instants. Gives, for each channel, the model's
# values over (point, value) at the channel's instants below that count; NaN where it failed.
Predict = Callable[[Floats, int], Sequence[Floats]]


@dataclass(frozen=True)
class Measured:
    """A channel's values, and the rising numbers of their instants, from 0. Gaps are left out."""

    values: Floats
    instants: Integers


@dataclass(frozen=True)
class Unknown:
    """`start` is a first guess, and `bulk` a range to search first. Only the bounds confine it."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    start: float | None = None
    bulk: tuple[float, float] | None = None

    @property
    def vague(self) -> bool:
        """Nothing tells its order of magnitude."""
        return self.start is None and self.bulk is None and self.low <= 0 <= self.high
