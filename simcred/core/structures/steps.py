"""Cutting instants into runs of equal steps, which can share one discretisation."""

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled

SLOTS = 32  # So many different steps keep their discretisation. Slot number SLOTS keeps nothing.
_ROUNDING = 4 * float(np.finfo(np.float64).eps)


@compiled
def even_runs(t: Floats) -> tuple[Floats, Integers, Integers, Integers]:
    """For each run: its step, its count of steps, its slot, and the count of all in that slot.

    Steps are evened out only as far as moves no instant by more than about its rounding.
    """
    steps, counts = np.empty(len(t)), np.empty(len(t), np.int64)
    slots, uses = np.empty(len(t), np.int64), np.empty(len(t), np.int64)
    known, totals = np.empty(SLOTS), np.zeros(SLOTS + 1, np.int64)
    runs = kinds = start = 0
    lag = 0.0  # of the steps taken so far, behind `t`
    while start < len(t) - 1:
        count = _even_count(t, start)
        step = (t[start + count] - t[start]) / count
        slot, least = SLOTS, max(abs(lag), _slack(t, start, start + count))
        for kind in range(kinds):
            if abs(lag + count * (step - known[kind])) <= least:
                slot, least = kind, abs(lag + count * (step - known[kind]))
        if slot < SLOTS:
            lag, step = lag + count * (step - known[slot]), known[slot]
        elif kinds < SLOTS:
            slot, known[kinds] = kinds, step
            kinds += 1
        steps[runs], counts[runs], slots[runs] = step, count, slot
        totals[slot] += count
        runs, start = runs + 1, start + count
    for run in range(runs):
        uses[run] = totals[slots[run]] if slots[run] < SLOTS else counts[run]
    return steps[:runs], counts[:runs], slots[:runs], uses[:runs]


@compiled
def _even_count(t: Floats, start: int) -> int:
    """How many steps from here lie on the straight line between their ends."""
    low, high = -np.inf, np.inf
    for stop in range(start + 1, len(t)):
        share = 1.0 / (stop - start)
        step, room = (t[stop] - t[start]) * share, _slack(t, start, stop) * share
        if not low <= step <= high:
            return stop - start - 1
        low, high = max(low, step - room), min(high, step + room)
    return len(t) - start - 1


@compiled
def _slack(t: Floats, start: int, stop: int) -> float:
    return float(1e-9 * (t[start + 1] - t[start]) + _ROUNDING * max(abs(t[start]), abs(t[stop])))
