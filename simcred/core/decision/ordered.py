"""A sample of an ensemble, sorted at each instant, and how any history scores against it."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers, Words
from simcred.core.compiled import compiled
from simcred.core.vectors import WORD


@dataclass(frozen=True)
class Ordered:
    values: Floats  # (instant, rank)
    rows: Integers  # (instant, rank) the realization that has each

    @classmethod
    def of(cls, values: Floats) -> "Ordered":
        """Of values over (instant, realization)."""
        rows, ordered = values.argsort(axis=1), np.empty_like(values)
        _gather(values, rows, ordered)
        return cls(ordered, rows)

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def quantiles(self, levels: Floats) -> Floats:
        """Over (level, instant). Between two ranks it interpolates, as NumPy does."""
        ranks = (self.size - 1) * levels
        below, above = (self.values[:, one(ranks).astype(int)] for one in (np.floor, np.ceil))
        return np.asarray(below + ranks % 1 * (above - below)).T

    def scores(self, histories: Floats, widths: Floats, own: Integers | None = None) -> Floats:
        """Final first passage and accumulated reliability, over (metric, history).

        The first two are over (instant, history), with NaN in gaps. A history is not compared with
        the realization that `own` says it was made from, unless there is no other.
        """
        own = own if self.size > 1 else None
        count, others = histories.shape[1], self.size - (own is not None)
        missed = np.zeros((count, -(-self.size // WORD)), np.uint64)
        missed[:, -1] = ~np.uint64(0) << np.uint64(1) << np.uint64((self.size - 1) % WORD)
        agreeing, own = np.zeros(count, np.int64), np.full(count, -1) if own is None else own
        histories, widths = np.ascontiguousarray(histories), np.ascontiguousarray(widths)
        _compare(self.values, self.rows, histories, widths, own, missed, agreeing)
        seen = (~np.isnan(histories)).sum(axis=0)
        with np.errstate(invalid="ignore"):
            scores = np.stack([np.bitwise_count(~missed).sum(axis=1), agreeing / seen]) / others
        return np.where(seen > 0, scores, np.nan)


@compiled
def _gather(values: Floats, rows: Integers, ordered: Floats) -> None:
    for instant in range(len(values)):
        for rank in range(values.shape[1]):
            ordered[instant, rank] = values[instant, np.uint64(rows[instant, rank])]


@compiled
def _compare(
    values: Floats,
    rows: Integers,
    histories: Floats,
    widths: Floats,
    own: Integers,
    missed: Words,
    agreeing: Integers,
) -> None:
    """Those that agree with a history are a run of ranks, so one walk up the ranks serves all.

    It carries the set of the realizations that it has passed, and adds that, or all the others, to
    a history's misses at the two ends of its run.
    """
    size, (count, words), one = values.shape[1], missed.shape, np.uint64(1)
    ends, ranks = np.empty((2, count), np.uint64), np.empty(size, np.uint64)
    waiting, following = np.full(size + 1, -1, np.int32), np.empty(2 * count, np.int32)
    passed = np.empty(words, np.uint64)
    for history in range(count):
        if own[history] >= 0:
            missed[history, own[history] // WORD] |= one << np.uint64(own[history] % WORD)
    for instant in range(len(values)):
        _find_ends(values[instant], histories[instant], widths[instant], ends)
        passed[:] = 0
        for history in range(count):
            if np.isnan(histories[instant, history]):
                continue
            ends[1, history] = max(ends[0, history], ends[1, history])
            agreeing[history] += np.int64(ends[1, history] - ends[0, history])
            for side in range(2):
                end = ends[side, history]
                if end != np.uint64(side * size):
                    following[2 * history + side], waiting[end] = waiting[end], 2 * history + side
        for rank in range(size + 1):
            while waiting[rank] >= 0:
                entry = waiting[rank]
                waiting[rank], bits = following[entry], missed[entry >> 1]
                flip = np.uint64(0) - np.uint64(entry & 1)
                for word in range(words):
                    bits[word] |= passed[word] ^ flip
            if rank < size:
                row = np.uint64(rows[instant, rank])
                passed[row >> np.uint64(6)] |= one << (row & np.uint64(63))
                ranks[row] = rank
        for history in range(count):
            if own[history] >= 0 and not np.isnan(histories[instant, history]):
                place = ranks[own[history]]
                agreeing[history] -= (ends[0, history] <= place) & (place < ends[1, history])


@compiled
def _find_ends(ordered: Floats, centres: Floats, widths: Floats, ends: Words) -> None:
    """Bisection, a step at a time for many values, which leaves no branch to mispredict."""
    low, high, span = ends[0], ends[1], len(ordered) + 1
    low[:] = high[:] = 0
    while span > 1:
        half, before = np.uint64(span // 2), np.uint64(span // 2 - 1)
        for k in range(len(centres)):
            low[k] += half * np.uint64(centres[k] - ordered[low[k] + before] >= widths[k])
            high[k] += half * np.uint64(ordered[high[k] + before] - centres[k] < widths[k])
        span -= span // 2
