"""Taking one realization through a run of equal steps.

A step must wait for the one before it, which leaves most of a processor idle. So long runs leap
STRIP steps at once: the outputs on the way, and the state at the end, are one matrix times the
loads on the way and the state at the start. No arithmetic is shared between realizations.

`loads` is (load, time), `out` is (output, time), and `work` is two spare vectors.
"""

from typing import cast

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled
from simcred.core.structures.exponential import multiply, padded, short_change
from simcred.core.vectors import STRIP, summed_strips

TAPS = STRIP + 1  # the samples of a load that a leap meets
ZERO = cast(int, np.int64(0))  # For a plain 0, Numba would compile its callee once more.
_SPENT = 1e-200  # A decay is ended here, before it reaches the slow, subnormal numbers.


@compiled
def walk(
    matrix: Floats,
    parts: int,
    step: float,
    ramps: bool,
    sensors: Floats,
    state: Floats,
    loads: Floats,
    out: Floats,
    start: int,
    stop: int,
    work: Floats,
) -> None:
    """From instant `start` to `stop`, a step at a time.

    `matrix` is the change that a step makes. With `parts`, it is the generator instead, and each
    step is summed as so many series, which is cheaper for a step that seldom recurs.
    """
    count = len(loads)
    moving = len(matrix) - 2 * count
    change, spare = work[0], work[1]
    for now in range(start, stop):
        for load in range(count):
            state[moving + load] = loads[load, now]
            slope = (loads[load, now + 1] - loads[load, now]) / step if ramps else 0.0
            state[moving + count + load] = slope
        for _ in range(max(parts, 1)):
            if parts:
                short_change(matrix, step / parts, state, change, spare)
            else:
                multiply(matrix, state, change)
            for row in range(moving + count):
                value = state[row] + change[row]
                state[row] = 0.0 if abs(value) < _SPENT else value
        for load in range(count):
            state[moving + load] = loads[load, now + 1]
        multiply(sensors, state, change)
        for output in range(len(out)):
            out[output, now + 1] = change[output]


@compiled
def write_leap(
    change: Floats,
    step: float,
    ramps: bool,
    sensors: Floats,
    count: int,
    leap: Floats,
    work: Floats,
) -> None:
    """Write a leap's matrix, by walking from each unit sample of `count` loads and unit state."""
    moving = len(change) - 2 * count
    outputs = (leap.shape[1] - padded(moving)) // STRIP
    state, loads, out = np.zeros(len(change)), np.zeros((count, TAPS)), np.zeros((outputs, TAPS))
    for column in range(len(leap)):
        for row in range(moving):
            state[row] = column == count * TAPS + row
        for load in range(count):
            for tap in range(TAPS):
                loads[load, tap] = column == load * TAPS + tap
        walk(change, ZERO, step, ramps, sensors, state, loads, out, ZERO, ZERO + STRIP, work)
        for output in range(outputs):
            for tap in range(STRIP):
                leap[column, output * STRIP + tap] = out[output, tap + 1]
        for row in range(moving):
            leap[column, outputs * STRIP + row] = state[row]


@compiled
def leap_on(
    leap: Floats, state: Floats, loads: Floats, out: Floats, start: int, stop: int, work: Floats
) -> int:
    """From instant `start` towards `stop` in whole leaps. Returns the instant reached."""
    (columns, rows), (count, length) = leap.shape, loads.shape
    taps, outputs = count * TAPS, len(out)
    moving = columns - taps
    here, there = 0, work.shape[1]  # Each leap reads one of the vectors, and writes the other.
    for row in range(moving):
        work[0, taps + row] = state[row]
    leaps = (stop - start) // STRIP
    for number in range(leaps):
        now = start + number * STRIP
        for load in range(count):
            for tap in range(TAPS):
                work.flat[np.uint64(here + load * TAPS + tap)] = loads[load, np.uint64(now + tap)]
        for row in range(outputs * STRIP, rows, STRIP):
            summed_strips(
                work, there + taps + row - outputs * STRIP, leap, row, work, here, rows, columns
            )
        for output in range(outputs):
            summed_strips(
                out, output * length + now + 1, leap, output * STRIP, work, here, rows, columns
            )
        here, there = there, here
        if number % 16 == 0:
            for row in range(here + taps, here + columns):
                if abs(work.flat[row]) < _SPENT:
                    work.flat[row] = 0.0
    for row in range(moving):
        state[row] = work.flat[here + taps + row]
    return start + leaps * STRIP
