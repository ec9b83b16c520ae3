"""Cutting a record into segments of one length in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import slack
from simcred.core.ranges import blocks
from simcred.errors import StudyError


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of a record."""

    rows: slice  # of the instants that were given, whatever the window
    start: float  # its first instant
    stop: float  # its last instant


@dataclass(frozen=True)
class Hole:
    """Consecutive segments that hold no instant."""

    start: float
    stop: float
    segments: int


@dataclass(frozen=True)
class Cutting:
    segments: list[Stretch]
    holes: list[Hole]
    remainder: Stretch | None  # the end of the record, too short to be a segment


@dataclass(frozen=True)
class _Clock:
    """An evenly sampled record, with the rounding of its instants undone."""

    ticks: Floats  # (instant,) whole steps since the first
    step: float
    doubt: float  # in steps: how far off the last tick may be


def cut(instants: Floats, length: float | None, window: Sequence[float] | None = None) -> Cutting:
    """Cut increasing instants, from the first one in the window. No length makes one segment.

    A segment holds its first instant and not the next one's. The last is whole if it ends within
    one sampling interval of its length.
    """
    if length is not None and not 0 < length < math.inf:
        raise StudyError(f"length must be a positive time, not {length}.")
    instants = np.asarray(instants, dtype=np.float64)
    first, end = 0, len(instants)
    if window is not None and end:
        near = slack(instants)
        first = int(np.searchsorted(instants, window[0] - near))
        end = int(np.searchsorted(instants, window[1] + near, side="right"))

    def stretch(start: int, stop: int) -> Stretch:
        return Stretch(slice(start, stop), float(instants[start]), float(instants[stop - 1]))

    if end <= first:
        return Cutting([], [], None)
    if length is None:
        return Cutting([stretch(first, end)], [], None)
    if end - first == 1:
        return Cutting([], [], stretch(first, end))
    numbers, whole = _numbered(instants[first:end], length)
    starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
    edges = [*(first + starts).tolist(), end]
    segments = list(map(stretch, edges, edges[1:]))
    held, origin = numbers[starts].tolist(), float(instants[first])
    holes = [
        Hole(origin + (before + 1) * length, origin + after * length, int(after - before - 1))
        for before, after in pairwise(held)
        if after - before > 1
    ]
    remainder = None if whole else segments.pop()
    return Cutting(segments, holes, remainder)


def _numbered(instants: Floats, length: float) -> tuple[Floats, bool]:
    """The number of each instant's segment, and whether the last segment is whole."""
    clock = _clock(instants)
    usual = clock.step if clock else float(np.median(np.diff(instants)))
    if length < 0.999 * usual:
        raise StudyError(
            f"length = {length:g} is shorter than the sampling interval, {usual:g}. "
            "Give the length in the record's unit of time, long enough to hold many samples."
        )
    if clock:
        elapsed, span = clock.ticks + clock.doubt, _in_steps(length, clock)
    else:
        near = max(slack(instants), min(_single_rounding(instants), np.diff(instants).min() / 4))
        elapsed, span = instants - instants[0] + near, length
    numbers = elapsed / span
    np.floor(numbers, out=numbers)
    # The rate may have changed along the record, so it is taken near the end.
    recent = min(int(np.searchsorted(numbers, numbers[-1] - 1)), max(len(numbers) - 10, 0))
    interval = np.median(np.diff(elapsed[recent:]))
    return numbers, bool(elapsed[-1] + interval >= (numbers[-1] + 1) * span)


def _clock(instants: Floats) -> _Clock | None:
    """The even clock, perhaps with rows missing, that gives these instants when rounded."""
    if (ticks := _ticks(instants)) is None:
        return None
    step, misfit = _line(ticks, instants - instants[0])
    rounding = _printed_unit(instants) + 2 * _single_rounding(instants) + slack(instants)
    if misfit > max(1.2 * rounding, 1e-4 * step):
        return None
    doubt = misfit / step * min(0.5, 4 / math.sqrt(len(ticks)))  # Rounding errors average out.
    return _Clock(ticks, step, doubt + 1e-6 + 1e-14 * ticks[-1])


def _ticks(instants: Floats) -> Floats | None:
    intervals = np.diff(instants)
    usual = np.quantile(intervals, 0.5, method="lower")
    intervals /= intervals[intervals < 1.6 * usual].mean()
    steps = np.rint(intervals, out=intervals)
    return None if steps.min() < 1 else np.concatenate([[0.0], np.cumsum(steps)])


def _line(ticks: Floats, elapsed: Floats) -> tuple[float, float]:
    """The least-squares step, and the range of what it leaves. It overwrites `elapsed`."""
    centred = ticks - ticks.mean()
    elapsed -= elapsed.mean()
    step = float(centred @ elapsed / (centred @ centred))
    centred *= step
    elapsed -= centred
    return step, float(np.ptp(elapsed))


def _in_steps(length: float, clock: _Clock) -> float:
    """The length in steps: a whole number, if only rounding keeps it from being one."""
    steps = length / clock.step
    if steps > 2 * clock.ticks[-1] + 2:
        return min(steps, 1e300)
    whole = round(steps)
    allowed = min(0.02, 2e-4 * whole) + whole * clock.doubt / clock.ticks[-1]
    written = Decimal(repr(float(length))).normalize().as_tuple()
    last_digit = 10.0 ** int(written.exponent) / clock.step
    if len(written.digits) >= 4 and last_digit < 1:  # As 3.277 stands for 2000 steps of 0.0016384.
        allowed = max(allowed, 0.499 * last_digit)
    return whole if abs(steps - whole) <= allowed else steps


def _printed_unit(instants: Floats) -> float:
    """The last digit's unit in the largest instants, or 0 if they have all their digits."""
    largest = float(np.abs(instants).max())
    top = math.floor(math.log10(largest * (1 - 1e-15)))
    in_top_decade = instants[np.abs(instants) >= 10.0**top]
    parts = blocks(0, len(in_top_decade), 2**16)
    for digits in range(15):
        each = (in_top_decade[part] / 10.0 ** (top - digits) for part in parts)
        if all((np.abs(units - np.rint(units)) <= 1e-15 * np.abs(units)).all() for units in each):
            # A few round instants at the top must not pass for coarse printing.
            return min(10.0 ** (top - digits), float(np.diff(instants).min()))
    return 0.0


def _single_rounding(instants: Floats) -> float:
    """The spacing of single precision, if the instants may have been stored in it."""
    sample = instants[:: len(instants) // 200 + 1]
    if np.abs(instants).max() > 1e38:
        return 0.0
    single = sample.astype(np.float32)
    # The readers give such an instant as its shortest decimal.
    if (single == sample).all() or (single.astype(str).astype(np.float64) == sample).all():
        return float(np.spacing(np.float32(np.abs(instants).max())))
    return 0.0
