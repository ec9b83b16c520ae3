"""How the measurements' noise reaches the estimates, to first order.

The estimates move by `gains` times the weighted noise. Each channel's noise is its own, so the
covariance is right whether or not the weights are the inverses of the variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import Tangent, redundant

_OWN_NOISE_FROM = 5  # degrees of freedom


@dataclass(frozen=True)
class Step:
    """Unknowns that were fitted to some channels, keeping the fit of earlier steps."""

    channels: tuple[int, ...]
    free: Integers


@dataclass(frozen=True)
class Uncertainty:
    gains: Floats  # (unknown, value)
    sums: Floats  # (channel,): of the weighted residuals' squares
    freedoms: Floats  # (channel,): its share of the degrees of freedom
    variances: Floats  # (channel,): of the weighted noise; NaN if no freedom is left to tell it
    supports: Floats  # (channel,): the degrees of freedom behind each variance
    covariance: Floats  # (unknown, unknown), with what is undetermined taken as fixed


def uncertainty(stage: Stage, tangent: Tangent, steps: Sequence[Step]) -> Uncertainty:
    """The stage has every channel."""
    gains, leverages = np.zeros_like(tangent.slopes), np.zeros(len(stage.measured))
    for basis in stage.bases.values():
        leverages[basis.places] = np.sum(basis.vectors**2, axis=1)
    slopes = stage.project(stage.roots * tangent.slopes)
    unsettled = taken = np.zeros(0, np.int64)
    supports, count = np.zeros(len(stage.channels)), len(stage.problem.parameters)
    sums = _by_channel(stage, stage.project(stage.roots * tangent.misfit) ** 2)
    variances = np.full_like(sums, np.nan)
    sizes = np.linalg.norm(tangent.slopes / stage.spreads, axis=1)
    doubts = np.nan_to_num(tangent.errors, nan=1) * sizes
    for step in steps:
        places = np.flatnonzero(stage.by_value([k in step.channels for k in stage.channels]))
        free, taken = (
            np.union1d(unsettled, np.setdiff1d(step.free, taken)),
            np.union1d(taken, step.free),
        )
        if len(free):
            # Each moves with whatever makes up for it in the earlier steps' channels.
            moves = np.eye(len(gains))[free] - slopes[free] @ gains.T
            part, own = replace(stage, channels=step.channels), tangent.slopes[:, places]
            held = redundant(part, moves, own, doubts, free < count)
            moves, unsettled = moves[~held], free[held]
            vectors, triangle = np.linalg.qr((moves @ slopes[:, places]).T)
            added = moves.T @ np.linalg.solve(triangle, vectors.T)
            # What the earlier steps got wrong is an error of this one's model.
            gains -= added @ slopes[:, places].T @ gains
            gains[:, places] += added
            leverages[places] += np.sum(vectors**2, axis=1)
        numbers = list(step.channels)
        freedoms = _by_channel(stage, 1 - leverages)[numbers]
        variances[numbers], supports[numbers] = _variances(sums[numbers], freedoms)
    spread = gains * np.sqrt(stage.by_value(np.nan_to_num(variances).tolist()))
    covariance = spread @ spread.T
    unknown = gains[:, np.isnan(stage.by_value(variances.tolist()))].any(axis=1)
    covariance[unknown], covariance[:, unknown] = np.nan, np.nan
    freedoms = _by_channel(stage, 1 - leverages)
    return Uncertainty(gains, sums, freedoms, variances, supports, covariance)


def _variances(sums: Floats, freedoms: Floats) -> tuple[Floats, Floats]:
    """A channel with few values gets at least the variance that the weights imply for it."""
    total = round(freedoms.sum())
    if total < 1:
        return np.full_like(sums, np.nan), np.ones_like(sums)
    pooled, own = sums.sum() / total, sums / np.maximum(freedoms, 1)
    alone = (freedoms >= _OWN_NOISE_FROM) | (own > pooled)
    return np.where(alone, own, pooled), np.where(alone, np.maximum(freedoms, 1), total)


def _by_channel(stage: Stage, values: Floats) -> Floats:
    return np.array([values[own].sum() for own in stage.places.values()])
