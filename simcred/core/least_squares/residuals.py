"""The model less the measurements, in batches of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.least_squares.problem import Measured, Predict

BATCH_VALUES = 2_000_000


class Residuals:
    """Channels lie side by side, each in units of its own spread, so that units do not matter.

    A `length` is a count of first instants. The runs are counted.
    """

    def __init__(
        self, predict: Predict, measured: Sequence[Measured], scales: Floats | None = None
    ) -> None:
        self.predict, self.measured, self.runs = predict, measured, 0
        self.length = 1 + max(int(one.instants.max(initial=0)) for one in measured)
        self.scales = (
            np.array([spread_of(m.values) for m in measured]) if scales is None else scales
        )
        peaks = np.array([np.abs(one.values).max(initial=0) for one in measured])
        self.rounding: Floats = np.finfo(float).eps * np.maximum(peaks / self.scales, 1)

    def __call__(self, points: Floats, length: int | None = None) -> Floats:
        """Over (point, value). For more than a few points, call it on each of `batches`."""
        length = length or self.length
        channels = self.channels(length)
        rows = np.empty((len(points), channels[-1].stop))
        for batch in self.batches(len(points), length):
            given = self.predict(points[batch], length)
            for values, one, channel in zip(given, self.measured, channels, strict=True):
                np.subtract(values, one.values[: values.shape[1]], out=rows[batch, channel])
        for channel, scale in zip(channels, self.scales, strict=True):
            rows[:, channel] *= 1 / scale
        self.runs += len(points)
        return rows

    def batches(self, count: int, length: int | None = None, runs_each: int = 1) -> Iterator[slice]:
        length = length or self.length
        size = max(1, BATCH_VALUES // (runs_each * length * len(self.measured)))
        return (slice(first, first + size) for first in range(0, count, size))

    def counts(self, length: int | None = None) -> Integers:
        """Of each channel's values."""
        return np.array([one.instants.searchsorted(length or self.length) for one in self.measured])

    def channels(self, length: int | None = None) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *self.counts(length).cumsum().tolist()])]

    def sums(self, rows: Floats) -> Floats:
        """Of squares over (..., channel), from whole rows over (..., value)."""
        parts = [rows[..., channel] for channel in self.channels()]
        return np.stack([np.einsum("...k,...k", part, part) for part in parts], axis=-1)

    def sums_at(self, points: Floats) -> Floats:
        return np.concatenate([self.sums(self(points[one])) for one in self.batches(len(points))])

    def reduced(self, asked: tuple[Any, ...], compute: Callable[[], Floats]) -> Floats:
        """What a batch of runs comes down to. A search that must survive a kill keeps it."""
        return compute()

    def unprojected(self) -> "Residuals":
        """Before linear terms, such as a discrepancy's, have taken their part."""
        return self

    def project(self, rows: Floats) -> Floats:
        """What those terms leave of whole rows over (..., value)."""
        return rows


def spread_of(values: Floats) -> float:
    """Their standard deviation; if they are all alike, their size; and never 0."""
    peak = float(np.abs(values).max(initial=0))
    if peak == 0:
        return 1.0
    spread = float(np.std(values / peak))
    return peak * (spread if spread > 1e-12 else 1)
