"""Residuals that are correlated in time."""

import math

import numpy as np
from scipy.special import betainc

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.likelihood.algebra import squares
from simcred.core.likelihood.doubts.residuals import LEAST_FACTOR, Doubt, Residuals

_BLOCK_GROWTH, _FEWEST_BLOCKS = 8, 16


def correlated(residuals: Residuals, flexible: bool) -> Doubt | None:
    """Von Neumann's test on neighbours in time, and on the sums over ever longer blocks."""
    experiment, scales = residuals.experiment, []
    starts = np.searchsorted(experiment, experiment)
    along, size = np.arange(len(experiment)) - starts, 1
    while True:
        firsts = np.flatnonzero(along % size == 0)
        joined = np.diff(experiment[firsts]) == 0
        if joined.sum() < (2 if size == 1 else _FEWEST_BLOCKS):
            break
        sums = np.add.reduceat(residuals.values, firsts, axis=1)
        sums /= np.sqrt(np.diff(np.r_[firsts, len(experiment)]))
        scales.append(np.median(_von_neumann(sums, joined, residuals.least_variance)))
        size *= _BLOCK_GROWTH
    if not scales or min(scales) * len(scales) >= residuals.level:
        return None
    factor = math.sqrt(correlation_time(residuals.values, experiment))
    if factor < LEAST_FACTOR:
        return None
    remedy = "" if flexible else 'add `discrepancy = "gp"`, '
    return Doubt(
        "correlated",
        factor,
        "the residuals are correlated in time, so the measurements hold less information than the "
        "fit assumes: the parameters' deviations may be understated by a factor of about "
        f"{factor:.1f}, or more. Improve the model, {remedy}or thin the data. Or use a `segments` "
        "job with a `length`, whose spread includes the model's error.",
    )


def _von_neumann(values: Floats, joined: Flags, least: Floats) -> Floats:
    """P-values of small successive differences, by the Beta law that has their ratio's moments."""
    count, links = values.shape[1], int(joined.sum())
    neighbours = np.r_[joined, 0] + np.r_[0, joined]
    trace, trace_of_square = 2 * links, (neighbours**2).sum() + 2 * links
    longest = np.diff(np.flatnonzero(np.r_[True, ~joined, True])).max()
    largest = 2 + 2 * math.cos(math.pi / longest)  # that the ratio can be
    mean = trace / count / largest
    variance = 2 * (count * trace_of_square - trace**2) / (count**2 * (count + 2)) / largest**2
    total, size = squares(values), mean * (1 - mean) / variance - 1
    missing = np.maximum(count * least - total, 0)
    ratio = (squares(np.diff(values)[:, joined]) / largest + mean * missing) / (total + missing)
    return np.asarray(betainc(mean * size, (1 - mean) * size, np.minimum(ratio, 1)))


def correlation_time(values: Floats, experiment: Integers) -> float:
    """How many values are worth one: the autocorrelation, summed up to its first zero."""
    records = np.split(values, np.flatnonzero(np.diff(experiment)) + 1, axis=1)
    covariance = np.zeros(max(record.shape[1] for record in records) + 1)
    for record in records:
        count = record.shape[1]
        power = (np.abs(np.fft.rfft(record, 2 * count)) ** 2).sum(axis=0)
        covariance[:count] += np.fft.irfft(power)[:count]
    positive = covariance[: np.argmax(covariance <= 0)]
    return float(2 * positive.sum() / positive[0] - 1) if len(positive) else 1.0
