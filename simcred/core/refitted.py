"""Recognising measurements that a fit has seen, by their values, whatever they are now called."""

from collections.abc import Sequence

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.fitted import FittedRecord
from simcred.core.instants import slack

_TELLING = 3  # Fewer distinct values may agree by chance, as a starting temperature does.
_MOSTLY = 0.8
_ROUNDING = 1e-6  # of values that were stored in single precision


class Seen:
    def __init__(self, records: Sequence[FittedRecord]) -> None:
        self._records = records
        distinct = [np.unique(one.values) for one in records]
        self._distinct = np.array([len(own) for own in distinct], np.int64)
        self._values = np.concatenate([np.empty(0), *distinct])
        self._owners = np.repeat(np.arange(len(records)), self._distinct)

    def among(self, instants: Floats, values: Floats, in_time: bool) -> Flags:
        """Which of one experiment's measurements, none of them NaN, were fitted."""
        seen = np.zeros(len(values), np.bool_)
        shared = np.bincount(
            self._owners[np.isin(self._values, values)], minlength=len(self._records)
        )
        enough = np.minimum(self._distinct, min(_TELLING, len(np.unique(values))))
        for index in np.flatnonzero(shared >= np.maximum(enough, 1)).tolist():
            record = self._records[index]
            seen |= _at_the_same_instants(record, instants, values)
            if not in_time and shared[index] >= _beyond_chance(record.values, values):
                seen |= np.isin(values, record.values)
        return seen


def _beyond_chance(fitted: Floats, values: Floats) -> float:
    """How many shared values show rows that were sorted or picked, and not just coarse readings."""
    both = np.unique(np.concatenate([fitted, values]))
    if len(both) < _TELLING:
        return np.inf
    readings = np.ptp(np.quantile(both, [0.25, 0.75])) / _resolution(both)  # where most lie
    return float(_TELLING + 5 * len(fitted) * len(values) / readings)


def _resolution(distinct: Floats) -> float:
    """The instrument's step. Differences of gaps are multiples of it too, and come nearer to it."""
    steps = np.diff(distinct)
    least = min(_ROUNDING * np.abs(distinct).max(), steps.min())
    for _ in range(2):
        steps = np.diff(np.unique(steps), prepend=0)
        steps = steps[steps >= least]
    return float(steps.min())


def _at_the_same_instants(record: FittedRecord, instants: Floats, values: Floats) -> Flags:
    near = slack(record.instants, instants)
    places = np.searchsorted(record.instants, instants - near).clip(max=len(record.values) - 1)
    common = np.abs(record.instants[places] - instants) <= near
    same = common & (record.values[places] == values)
    whole = same.sum() == len(values) == len(record.values)
    telling = len(np.unique(values[same])) >= _TELLING and same.sum() >= _MOSTLY * common.sum()
    return np.asarray(same & (whole or telling))
