"""The part of a job's ensembles that is kept whole, for the figures that need more than counts."""

from collections.abc import Sequence

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import spread_rows
from simcred.core.streams import uniforms
from simcred.report.thinning import plotted_instants

REALIZATIONS = 10_000

_VALUES = 24_000_000  # in the whole job
_FEWEST_INSTANTS, _FEWEST_OF_AN_EXPERIMENT = 64, 16
_PEAKS = 0.2  # of the instants that are held, where not all can be


def sampled_realizations(count: int, made_elsewhere: bool) -> Integers:
    """Runs that were made elsewhere may be in some order, so the first would not do."""
    size = min(count, REALIZATIONS)
    return spread_rows(count, size) if made_elsewhere else np.arange(size)


def most_instants(lengths: Sequence[int], realizations: int) -> int:
    """For each output of each comparison. Short records leave their share to the long ones."""
    left, ordered = _VALUES // min(realizations, REALIZATIONS), sorted(lengths)
    for number, length in enumerate(ordered):
        if length > (share := left // (len(ordered) - number)):
            return max(share, _FEWEST_INSTANTS)
        left -= length
    return ordered[-1]


def fair_instants(measured: Floats, most: int) -> Integers:
    """All that some experiment has a value at, or else those that means over time can rest on."""
    present = ~np.isnan(measured)
    if len(every := np.flatnonzero(present.any(axis=0))) <= most:
        return every
    chosen = _spread(every, int((1 - _PEAKS) * most))
    for own in present[present[:, chosen].sum(axis=1) < _FEWEST_OF_AN_EXPERIMENT]:
        if own[chosen].sum() < _FEWEST_OF_AN_EXPERIMENT:
            chosen = np.union1d(chosen, _spread(np.flatnonzero(own), _FEWEST_OF_AN_EXPERIMENT))
    return chosen


def held_instants(measured: Floats, most: int) -> Integers:
    """With the measurements' peaks, which the report's band must reach."""
    every, fair = np.flatnonzero(~np.isnan(measured).all(axis=0)), fair_instants(measured, most)
    if len(fair) == len(every):
        return every
    return np.union1d(fair, every[plotted_instants(measured[:, every], int(_PEAKS * most))])


def _spread(indices: Integers, count: int) -> Integers:
    """One at random from each of so many stretches, as even steps could beat with a vibration."""
    if len(indices) <= count:
        return indices
    offsets = uniforms(0, np.arange(count), np.zeros(1, np.int64))[0]
    return np.unique(indices[((np.arange(count) + offsets) * len(indices) / count).astype(int)])
