"""An axis: its range, and its ticks. zoom.js chooses the same ticks for a part of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.wording import short

Limits = tuple[float | None, float | None]

LARGEST = 1e300  # Beyond it, a range overflows.

_MARGIN = 0.04
_MOST_NAMES = 36
_SHORT_LABEL = 5


@dataclass(frozen=True)
class Axis:
    start: float
    stop: float
    ticks: Mapping[float, str]
    named: bool  # Its ticks are names, and not numbers.

    @classmethod
    def over(
        cls,
        values: Sequence[Floats],
        most_ticks: int,
        limits: Limits = (None, None),
        names: Mapping[float, str] | None = None,
    ) -> "Axis":
        finite = np.concatenate([np.empty(0), *values]).clip(-LARGEST, LARGEST)
        finite = np.append(finite[~np.isnan(finite)], [one for one in limits if one is not None])
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        size = max(abs(low), abs(high))
        margin = _MARGIN * (high - low if high - low > 1e-12 * size + 1e-300 else size or 1.0)
        start = low - margin if limits[0] is None else float(limits[0])
        stop = high + margin if limits[1] is None else float(limits[1])
        stop = stop if stop != start else start + margin
        if names:
            return cls(start, stop, _with_room(names, start, stop), True)
        ticks = _numbers(start, stop, most_ticks)
        if most_ticks > 4 and max(map(len, ticks.values()), default=0) > _SHORT_LABEL:
            ticks = _numbers(start, stop, most_ticks - 2)
        return cls(start, stop, ticks, False)

    def shares(self, values: Floats) -> Floats:
        """Of the way along it. What lies far outside is brought nearer."""
        with np.errstate(over="ignore"):
            along = (values.clip(-LARGEST, LARGEST) - self.start) / (self.stop - self.start)
        return np.asarray(along.clip(-20, 20))

    @property
    def longest(self) -> int:
        return max(map(len, self.ticks.values()), default=0)


def _numbers(start: float, stop: float, most: int) -> dict[float, str]:
    low, high = sorted((start, stop))
    power = math.floor(math.log10((high - low) / most))
    factor = next(k for k in (1, 2, 5, 10) if k * 10.0**power * most >= (high - low) * 0.85)
    step, power = factor * 10.0**power, power + (factor == 10)
    top = math.floor(math.log10(max(abs(low), abs(high))))

    def label(value: float) -> str:
        if -4 < top < 6:
            return f"{value:z.{max(-power, 0)}f}"
        if not value:
            return "0"
        own = math.floor(math.log10(abs(value)) + 1e-9)
        return f"{value / 10.0**own:.{max(own - power, 0)}f}e{own}"

    places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return {k * step: label(k * step) for k in places}


def _with_room(names: Mapping[float, str], start: float, stop: float) -> dict[float, str]:
    places: list[float] = []
    for place in sorted(names):
        if not places or place - places[-1] >= (stop - start) / _MOST_NAMES:
            places.append(place)
    return {place: short(names[place]) for place in places}
