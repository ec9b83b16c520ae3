"""A site's response around one frame, from the runs that lie there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.surrogate.compression import (
    Compression,
    ErrorShapes,
    compressed,
    error_shapes,
    rms,
)
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.process import Process, fit_process

_MOST_RUNS = 250
_CLOSEST = 0.03  # in deviations: a run nearer than this to another is for a finer frame


@dataclass(frozen=True)
class Estimate:
    """One channel's, at some points."""

    residuals: Floats  # (point, n), measured less predicted, in logarithms if lognormal
    basis: Floats  # (n, shape), orthonormal
    std: Floats  # (point, shape)


@dataclass(frozen=True, eq=False)
class Patch:
    frame: Frame
    reach: float  # the radius within which it may be used
    radius: float  # of its farthest run
    process: Process
    turn: Floats  # (process's output, coordinate), the channels' coordinates in turn
    compressions: Sequence[Compression]
    shapes: Sequence[ErrorShapes]

    def coordinates(self, scores: Floats) -> tuple[Floats, Floats]:
        """Over (point, coordinate), with the process's variance (point,)."""
        mean, variance = self.process.predict(self.frame.local(scores) / self.radius)
        return mean @ self.turn, variance

    def estimates(self, coordinates: Floats, variance: Floats) -> list[Estimate]:
        parts = zip(
            self.compressions, self.shapes, _split(coordinates, self.compressions), strict=True
        )
        found = []
        for compression, shapes, own in parts:
            residuals, growth = compression.expanded(own)
            found.append(Estimate(residuals, shapes.basis, shapes.std(variance) * growth[:, None]))
        return found

    def log_error(self, variance: Floats) -> Floats:
        """Over (point,), and the channels together: it tells which patch is the better."""
        logs: Floats = np.mean([np.log(one.rms(variance) + 1e-300) for one in self.shapes], axis=0)
        return logs

    @property
    def least_log_error(self) -> float:
        """About the best that it does."""
        return float(self.log_error(np.quantile(self.process.left_out_variance, [0.1]) / 4)[0])


def usual_reach(dimensions: int) -> float:
    """The radius that holds all but about 1 in 10,000 of a normal's draws."""
    return float(np.sqrt(dimensions)) + 3.0


def fewest_runs(dimensions: int) -> int:
    """That a patch can be made of."""
    return dimensions + 3


def members(frame: Frame, scores: Floats) -> Integers:
    """The runs (n, d) that a frame's patch is made of: those in and around it, or the nearest."""
    dimensions = scores.shape[1]
    if len(rows := _apart(frame.local(scores))) < fewest_runs(dimensions):
        rows = np.arange(len(scores))
    radii = frame.radii(scores[rows])
    enough = (dimensions + 1) * (dimensions + 2) // 2 + 4 * dimensions + 2
    count = np.clip(
        np.sum(radii < 2 * usual_reach(dimensions)), min(enough, _MOST_RUNS), _MOST_RUNS
    )
    return np.sort(rows[np.argsort(radii, kind="stable")[:count]])


def _apart(points: Floats) -> Integers:
    """The earliest of each huddle, so that later runs in a finer frame leave this one as it was."""
    from scipy.spatial import KDTree

    tree, kept = KDTree(points), np.ones(len(points), bool)
    for row, point in enumerate(points):
        if kept[row]:
            near = np.array(tree.query_ball_point(point, _CLOSEST))
            kept[near[near > row]] = False
    return np.flatnonzero(kept)


def fit_patch(
    frame: Frame, scores: Floats, residuals: Sequence[Floats], knees: Sequence[float]
) -> Patch:
    """From each channel's residuals (run, n). `knees` are sizes beyond which they are far off."""
    knees = [
        max(knee, 3 * rms(own).min()) or np.inf for knee, own in zip(knees, residuals, strict=True)
    ]
    farness = np.max([rms(own) / knee for knee, own in zip(knees, residuals, strict=True)], axis=0)
    choices = [knees] if farness.max() > 1e6 else [[np.inf] * len(knees)]
    if 1 < farness.max() <= 1e6:
        choices.append(knees)
    patches = [_fitted(frame, scores, residuals, own) for own in choices]
    nearest = farness <= np.quantile(farness, 0.25)
    return min(
        patches, key=lambda one: one.log_error(one.process.left_out_variance[nearest]).mean()
    )


def _fitted(
    frame: Frame, scores: Floats, residuals: Sequence[Floats], knees: Sequence[float]
) -> Patch:
    radii = frame.radii(scores)
    points = frame.local(scores) / radii.max()
    compressions, coordinates, truncated = zip(*map(compressed, residuals, knees), strict=True)
    outputs, turn = _in_order(points, coordinates)
    process = fit_process(points, outputs)
    shapes = [
        error_shapes(own @ compression.components, process.left_out_variance, lost)
        for own, compression, lost in zip(
            _split(process.left_out @ turn, compressions), compressions, truncated, strict=True
        )
    ]
    reach = max(1.5 * usual_reach(scores.shape[1]), float(np.median(radii)))
    return Patch(frame, reach, float(radii.max()), process, turn, compressions, shapes)


def _in_order(points: Floats, coordinates: Sequence[Floats]) -> tuple[Floats, Floats]:
    """All channels' coordinates, turned so that what a trend leaves most of comes first.

    Each channel counts alike, whatever its unit. Returns them and the matrix that turns them back.
    """
    terms = np.column_stack([np.ones(len(points)), points])
    curved = [own - terms @ np.linalg.lstsq(terms, own)[0] for own in coordinates]
    sizes = [
        np.full(own.shape[1], max(np.linalg.norm(left), 1e-9 * np.linalg.norm(own)))
        for own, left in zip(coordinates, curved, strict=True)
    ]
    scales = np.concatenate(sizes)
    axes = np.linalg.svd(np.hstack(curved) / scales)[2] if len(scales) else np.empty((0, 0))
    return np.hstack(coordinates) / scales @ axes.T, axes * scales


def _split(coordinates: Floats, compressions: Sequence[Compression]) -> list[Floats]:
    return np.split(coordinates, np.cumsum([len(one.components) for one in compressions])[:-1], 1)
