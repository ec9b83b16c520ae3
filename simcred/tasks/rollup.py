"""A roll-up's unit of work: a site's outputs at points, or how a Sobol design moves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.rollup.relevance import squared_changes
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.tasks.calibrate import Models, Points


@dataclass(frozen=True)
class Tile:
    models: int  # which of the job's
    points: Floats  # (point, parameter), or a design's pages A and B over (point, 2, parameter)
    realizations: Integers  # of the other random inputs, over (point,) or (point, 2)


@dataclass(frozen=True)
class FailedRun:
    simulation: int
    failure: Failure
    values: Sequence[float]  # (parameter,)
    realization: int


@dataclass(frozen=True)
class TileResult:
    values: Floats  # (point, value), or `squared_changes`; NaN where a run failed
    lost: Floats  # (point,) the share of its runs that failed
    failures: Mapping[int, FailedRun]  # one for each such point
    warnings: Sequence[str]


def evaluate(models: Sequence[Models], tiles: Sequence[Tile], guard: Guard) -> list[TileResult]:
    return [
        (_values if tile.points.ndim == 2 else _changes)(
            models[tile.models], tile.points, tile.realizations, guard
        )
        for tile in tiles
    ]


def _values(models: Models, points: Floats, realizations: Integers, guard: Guard) -> TileResult:
    found = models.predict(Points(points, points), guard, realizations)  # It reads no scores.
    failures = {
        row: FailedRun(one.simulation, one.failure, points[row].tolist(), int(realizations[row]))
        for row, one in found.failures.items()
    }
    lost = np.isin(np.arange(len(points)), list(failures)).astype(np.float64)
    return TileResult(np.hstack([*found.values]), lost, failures, found.warnings)


def _changes(models: Models, pairs: Floats, realizations: Integers, guard: Guard) -> TileResult:
    """A parameter that the model is not given has no effect, and its page is not run."""
    count, _, dimensions = pairs.shape
    given = np.array(sorted(models.runs[0].parameters.values()))
    (a, b), (of_a, of_b) = pairs.swapaxes(0, 1), realizations.T
    pages = [a, b, *(np.where(np.arange(dimensions) == own, b, a) for own in given)]
    numbers = np.concatenate([of_a, of_b, *[of_a] * len(given)])
    runs = _values(models, np.concatenate(pages), numbers, guard)
    outputs = np.repeat(np.arange(len(models.sizes)), models.sizes)
    changes = np.zeros((count, len(models.sizes), 2 + dimensions))
    changes[..., [0, 1, *(2 + given)]] = squared_changes(
        runs.values.reshape(len(pages), count, -1), outputs
    )
    failures = {row % count: one for row, one in sorted(runs.failures.items(), reverse=True)}
    return TileResult(changes, runs.lost.reshape(-1, count).mean(axis=0), failures, runs.warnings)
