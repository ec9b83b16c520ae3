"""Ranges of realizations or instants, as slices."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from simcred.core.arrays import Flags, Integers


def blocks(start: int, stop: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def length(*ranges: slice) -> int:
    return sum(one.stop - one.start for one in ranges)


def stretches(flags: Flags) -> list[slice]:
    """Each stretch of consecutive true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def without(ranges: Sequence[slice], removed: slice) -> list[slice]:
    """The ranges must be in order, and not overlap."""
    first = bisect_right(ranges, removed.start, key=lambda one: one.stop)
    end = bisect_left(ranges, removed.stop, key=lambda one: one.start)
    if first >= end:
        return list(ranges)
    edges = slice(ranges[first].start, removed.start), slice(removed.stop, ranges[end - 1].stop)
    return [*ranges[:first], *(one for one in edges if one.start < one.stop), *ranges[end:]]


def cut_at(ranges: Sequence[slice], places: Sequence[int]) -> list[slice]:
    """The places must be in order."""
    pieces: list[slice] = []
    for one in ranges:
        inside = places[bisect_right(places, one.start) : bisect_left(places, one.stop)]
        pieces += map(slice, [one.start, *inside], [*inside, one.stop])
    return pieces


def joined(ranges: Iterable[slice]) -> list[slice]:
    """In order, with those that touch made one."""
    result: list[slice] = []
    for one in sorted(ranges, key=lambda one: one.start):
        touches = result and result[-1].stop == one.start
        result.append(slice(result.pop().start, one.stop) if touches else one)
    return result


def spread_rows(available: int, count: int, *, centred: bool = False) -> Integers:
    """The first, or the middle, of each of so many equal shares of the rows.

    They repeat only if there are too few.
    """
    return (2 * np.arange(count) + centred) * available // max(2 * count, 1)
