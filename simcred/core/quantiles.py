"""Quantiles over time of any number of realizations, in bounded memory.

A sample that fits is sorted. Otherwise the first realizations place a few edges around each
quantile, and all are counted between those edges. Counts are integers, so neither way depends on
how the work was cut. The intervals are those of order statistics, which assume no distribution;
from counts they are widened to the nearest edges, so they also cover what counting has lost.

The ends of the 99% band may lie beyond all of the first realizations. They have edges and counts of
their own, which reach further.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrik

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled

LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
OUTER_LEVELS = (0.005, 0.995)
ALL_LEVELS = (OUTER_LEVELS[0], *LEVELS, OUTER_LEVELS[1])
BANDS = {0.9: (0.05, 0.95), 0.99: OUTER_LEVELS}  # the levels of each one's ends

_REACH = 5.0  # of a quantile's edges, in the standard errors of the first realizations

_EDGES_WITHIN = 32
_STEPS_BEYOND = np.geomspace(1e-3, 10, 20)  # in lengths over which a tail thins by a factor of e
OUTER_EDGES = 2 * (_EDGES_WITHIN + len(_STEPS_BEYOND))

# From a rank, counted from 0, to the least, likely and most that its value can be, (3, time).
_Ranked = Callable[[int], Floats]


@dataclass(frozen=True)
class Bands:
    quantiles: Floats  # (level, time)
    intervals: Floats  # (2, level, time) at 95%; NaN where too few realizations lie beyond

    @classmethod
    def of(cls, sample: Floats, effective: float, levels: Sequence[float] = LEVELS) -> "Bands":
        """Of a sample over (realization, time) that is worth so many independent realizations."""
        ordered = _ordered(sample)
        return _bands(lambda n: np.tile(ordered[:, n], (3, 1)), len(sample), effective, levels)

    def around(self, inner: "Bands") -> "Bands":
        """The outer levels with the others between them. Counted apart, they might cross."""
        low, high = (
            np.fmin(self.quantiles[0], inner.quantiles[0]),
            np.fmax(self.quantiles[1], inner.quantiles[-1]),
        )
        intervals = [self.intervals[:, :1], inner.intervals, self.intervals[:, 1:]]
        return Bands(np.vstack([low, inner.quantiles, high]), np.concatenate(intervals, axis=1))

    def at(self, levels: Sequence[float]) -> "Bands":
        """Of bands that have `ALL_LEVELS`."""
        rows = [ALL_LEVELS.index(level) for level in levels]
        return Bands(self.quantiles[rows], self.intervals[:, rows])


def edges_from(sample: Floats, per_level: int) -> Floats:
    """Over (time, edge), in order. They are values of the sample, so ties fall on them."""
    if not (count := len(sample)):
        return np.zeros((sample.shape[1], 1))
    levels, steps = np.array(LEVELS)[:, None], np.linspace(-_REACH, _REACH, per_level)
    ranks = (count - 1) * levels + steps * np.sqrt(count * levels * (1 - levels))
    return _ordered(sample).take(np.unique(ranks.round().clip(0, count - 1)).astype(int), axis=1)


def outer_edges_from(sample: Floats) -> Floats:
    """For `OUTER_LEVELS`: on and between the sample's most extreme values, and beyond them all.

    Those beyond step ever more widely, to suit both a heavy tail and an oscillation's abrupt one.
    """
    if not (count := len(sample)):
        return np.zeros((sample.shape[1], 1))
    expected = count * OUTER_LEVELS[0]
    first, last = np.clip(expected + np.array([-_REACH, _REACH]) * expected**0.5, 0, count - 1)
    ranks = np.unique(np.round(4 * np.linspace(first, last, _EDGES_WITHIN)) / 4)
    if first == 0 and count > 1:  # In a heavy tail, the most extreme may lie far beyond the next.
        ranks = np.union1d(ranks, 1 - np.geomspace(1 / 40, 0.85, _EDGES_WITHIN - len(ranks)))
    ordered, edges = _ordered(sample), []
    for inwards in (ordered, ordered[:, ::-1]):
        outer, inner = (inwards[:, one(ranks).astype(int)] for one in (np.floor, np.ceil))
        with np.errstate(over="ignore", invalid="ignore"):
            thinning = (inwards[:, [count // 100]] - inwards[:, [count // 10]]) / np.log(10)
            edges += [outer + ranks % 1 * (inner - outer), outer[:, :1] + thinning * _STEPS_BEYOND]
    return np.ascontiguousarray(np.sort(np.nan_to_num(np.hstack(edges)), axis=1))


@dataclass(frozen=True)
class Histogram:
    counts: NDArray[np.int32]  # (time, cell): below the first edge, on it, below the next, ...
    least: Floats  # (time,)
    most: Floats

    @classmethod
    def of(cls, values: Floats, edges: Floats) -> "Histogram":
        counts = np.zeros((len(edges), 2 * edges.shape[1] + 1), np.int32)
        _count(values, edges, counts)
        return cls(counts, values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf))

    def __add__(self, other: "Histogram") -> "Histogram":
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return Histogram(self.counts + other.counts, least, most)

    def bands(self, edges: Floats, effective: float, levels: Sequence[float] = LEVELS) -> Bands:
        bounds = np.column_stack([self.least, edges.repeat(2, axis=1), self.most])
        bounds = bounds.clip(self.least[:, None], self.most[:, None])
        up_to, instants = self.counts.cumsum(axis=1), np.arange(len(edges))

        def ranked(rank: int) -> Floats:
            cell = (up_to <= rank).sum(axis=1)
            low, high = bounds[instants, cell], bounds[instants, cell + 1]
            from_top = (up_to[instants, cell] - rank) / (self.counts[instants, cell] + 1)
            return np.stack([low, high - from_top * (high - low), high])

        return _bands(ranked, int(up_to[0, -1]), effective, levels)


def _ordered(sample: Floats) -> Floats:
    ordered = sample.T.copy()
    ordered.sort(axis=1)
    return ordered


def _bands(ranked: _Ranked, count: int, effective: float, levels: Sequence[float]) -> Bands:
    """Between two ranks it interpolates, as NumPy does."""
    quantiles, lows, highs = [], [], []
    for level in levels:
        rank = (count - 1) * level
        below, above = ranked(math.floor(rank))[1], ranked(math.ceil(rank))[1]
        quantiles.append(below + (rank % 1) * (above - below))
        first, last = (_beyond(tail, effective, count) for tail in (level, 1 - level))
        unbounded = np.full(len(below), np.nan)
        lows.append(ranked(first - 1)[0] if first else unbounded)
        highs.append(ranked(count - last)[2] if last else unbounded)
    return Bands(np.array(quantiles), np.array([lows, highs]))


def _beyond(tail: float, effective: float, count: int) -> int:
    """How many of the realizations lie in such a tail at least, 39 times in 40."""
    if (1 - tail) ** effective > 0.025:
        return 0
    return max(int(math.ceil(bdtrik(0.025, effective, tail)) * (count / effective)), 1)


@compiled
def _count(values: Floats, edges: Floats, counts: NDArray[np.int32]) -> None:
    rows, last = len(values), edges.shape[1] - 1
    column, places = np.empty(256), np.empty(256, np.uint64)
    for top in range(0, rows, 256):
        height = min(256, rows - top)
        for instant in range(len(edges)):
            own = edges[instant]
            for row in range(height):
                column[row], places[row] = values[top + row, instant], 0
            # Bisection, a step at a time for many values, which leaves no branch to mispredict.
            width = last + 1
            while width > 1:
                half = np.uint64(width // 2)
                for row in range(height):
                    places[row] += half * np.uint64(own[places[row] + half] < column[row])
                width -= width // 2
            for row in range(height):
                below = np.int64(places[row]) + (own[places[row]] < column[row])
                counts[instant, 2 * below + (own[min(below, last)] == column[row])] += 1
