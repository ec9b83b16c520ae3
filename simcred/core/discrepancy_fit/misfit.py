"""A stage as the search of `core/least_squares` takes it.

All its weighted values make one channel. With only one, that search's objective is the logarithm
of the plain sum of squares, and has the same minima.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.journal import Journal, digest, most_rows
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.least_squares.problem import Measured, Predict
from simcred.core.least_squares.residuals import Residuals


class Journalled(Residuals):
    """Of a model that is always run whole, in batches large enough for many workers."""

    def __init__(
        self, predict: Predict, measured: list[Measured], scales: Floats, journal: Journal, key: str
    ) -> None:
        super().__init__(predict, measured, scales)
        self.journal, self.key = journal, key

    def batches(self, count: int, length: int | None = None, runs_each: int = 1) -> Iterator[slice]:
        size = max(1, most_rows(int(self.counts().sum())) // runs_each)
        return (slice(first, first + size) for first in range(0, count, size))

    def reduced(self, asked: tuple[Any, ...], compute: Callable[[], Floats]) -> Floats:
        return self.journal.reduced(digest(self.key, *asked), compute)


class Misfit(Journalled):
    """As a function of the `free` unknowns, with the others as in `point`.

    `gradual` lets the search fit the start of each record before the whole.
    """

    def __init__(self, stage: Stage, point: Floats, free: Integers, gradual: bool) -> None:
        instants = _instants(stage) if gradual else np.zeros(len(stage.measured), np.int64)
        self._stage, self._order = stage, np.argsort(instants, kind="stable")
        self._back = np.argsort(self._order)

        def predict(points: Floats, _: int) -> list[Floats]:
            return [(stage.roots * stage.predicted(completed(point, free, points)))[:, self._order]]

        measured = [Measured((stage.roots * stage.measured)[self._order], instants[self._order])]
        scales, key = np.array([scale_of(stage)]), digest(stage.key, point, free, gradual)
        super().__init__(predict, measured, scales, stage.journal, key)
        self._whole = Journalled(predict, measured, scales, stage.journal, digest(key))

    def __call__(self, points: Floats, length: int | None = None) -> Floats:
        return self.project(self._whole(points))[:, : self.counts(length)[0]]

    def unprojected(self) -> Residuals:
        return self._whole

    def project(self, rows: Floats) -> Floats:
        return self._stage.project(rows[..., self._back])[..., self._order]


def scale_of(stage: Stage) -> float:
    """The spread of the weighted values."""
    return float(np.sqrt(np.mean((stage.roots * stage.spreads) ** 2)))


def completed(point: Floats, free: Integers, parts: Floats) -> Floats:
    """Copies of the point, with its free unknowns from `parts`."""
    points = np.repeat(point[None], len(parts), axis=0)
    points[:, free] = parts
    return points


def _instants(stage: Stage) -> Integers:
    """How far through its record each value is, by time or else by row."""
    shares = []
    for number in stage.channels:
        channel = stage.problem.channels[number]
        times = np.arange(len(channel.values)) if channel.times is None else channel.times
        distinct, ranks = np.unique(times, return_inverse=True)
        shares.append(ranks / len(distinct))
    return np.unique(np.concatenate(shares), return_inverse=True)[1]
