"""Where the unknowns may lie, and where to look for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.problem import Unknown

_DECADES_FROM = 20  # the ratio of bounds beyond which a range is searched by its logarithm too
_MARKS = 48


@dataclass(frozen=True)
class Domain:
    """Arrays are over (unknown,)."""

    unknowns: tuple[Unknown, ...]
    low: Floats
    high: Floats
    home: Floats  # the first guess; else zero, if allowed; else a middling value
    size: Floats  # the width of the range, or a guess at the magnitude

    @classmethod
    def of(cls, unknowns: Sequence[Unknown]) -> "Domain":
        low, high = np.array([(one.low, one.high) for one in unknowns], float).reshape(-1, 2).T
        home = np.clip([_home(one) for one in unknowns], low, high)
        guessed = [
            one.bulk[1] - one.bulk[0] if one.bulk else abs(value) or 1.0
            for one, value in zip(unknowns, home, strict=True)
        ]
        size = np.where(np.isfinite(high - low), high - low, guessed)
        return cls(tuple(unknowns), low, high, home, size)

    def clip(self, points: Floats) -> Floats:
        return np.minimum(np.maximum(points, self.low), self.high)

    def magnitudes(self, points: Floats) -> Floats:
        """The scale of a large move from each point."""
        return np.minimum(np.maximum(np.abs(points), self.size), self.high - self.low)

    def inward(self, points: Floats, steps: Floats) -> Floats:
        """The steps, reversed where they would leave the bounds, and as floats will take them."""
        steps = np.copysign(np.maximum(np.abs(steps), 16 * np.spacing(np.abs(points))), steps)
        outside = (points + steps > self.high) | (points + steps < self.low)
        return self.clip(points + np.where(outside, -steps, steps)) - points

    def spread(self, shares: Floats, widening: int = 0) -> Floats:
        """Points from shares of 0 to 1, over (point, unknown). Open ranges grow with `widening`."""
        tables = [_marks(one, widening) for one in self.unknowns]
        columns = [
            np.interp(share * (len(marks) - 1), np.arange(len(marks)), marks)
            for share, marks in zip(shares.T, tables, strict=True)
        ]
        return self.clip(np.column_stack(columns))


def _home(unknown: Unknown) -> float:
    if unknown.start is not None:
        return unknown.start
    if unknown.bulk is None and unknown.low < 0 < unknown.high:
        return 0.0
    return float(np.median(_marks(unknown, 0)))


def _marks(unknown: Unknown, widening: int) -> Floats:
    """Rising values, with an equal share of the search between each two."""
    low, high = unknown.low, unknown.high
    if unknown.bulk:
        first, last = unknown.bulk
        beyond = (last - first) * 4**widening
        wider = np.linspace(max(first - beyond, low), min(last + beyond, high), _MARKS // 3)
        parts = [*_between(first, last, widening), wider]
    elif np.isfinite(high - low):
        parts = _between(low, high, widening)
    else:
        parts = _open_ended(unknown, widening)
    marks = np.unique(np.concatenate(parts))
    return marks[(marks >= low) & (marks <= high)]


def _between(low: float, high: float, widening: int) -> list[Floats]:
    even = np.linspace(low, high, _MARKS)
    near, far = sorted([abs(low), abs(high)])
    if low > 0 or high < 0:
        if far < _DECADES_FROM * near:
            return [even]
        count = int(_MARKS * max(1, np.log10(far / near) / 2))
        return [even, np.sign(low) * np.geomspace(near, far, count)[1:-1]]
    # A range that reaches zero may be far wider than the value.
    small = np.logspace(-3 - 3 * widening, -0.5, _MARKS // 2 * (1 + widening))
    return [even, *(end * small[:: 2 if near else 1] for end in (low, high) if end)]


def _open_ended(unknown: Unknown, widening: int) -> list[Floats]:
    """By decades from the one bound, or from zero, and mostly near the first guess."""
    low, high, start = unknown.low, unknown.high, unknown.start
    origin = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
    if start is not None and start != origin:
        decades = 1.5 + 2 * widening
        near, far = np.logspace(-0.5, 0.5, _MARKS // 2), np.logspace(-decades, decades, _MARKS)
        return [origin + (start - origin) * one for one in (near, far, -far[::4])]
    decades = (2 if start is not None else 3) + 4.5 * widening
    distances = (abs(origin) or 1.0) * np.logspace(-decades, decades, _MARKS)
    return [origin + distances, origin - distances]
