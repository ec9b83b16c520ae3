"""Residuals reduced to a few numbers, and their density at any deviation of the noise."""

import math
from typing import NamedTuple

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled
from simcred.core.likelihood.bounded import log_mean_bell


class Spectrum(NamedTuple):
    """M residual vectors, on axes along which they are independent. The noise adds to each axis."""

    rest: Floats  # (M,) the sum of squares along the axes that have only noise
    values: Floats  # (M, k) along the others
    variances: Floats  # (M, k) ascending: what a surrogate's error adds to these
    ones: Floats  # (M, k) a constant discrepancy of 1 on these axes; (M, 0) if there is none
    middle: float  # of that constant's bounds
    width: float


def plain(sums: Floats) -> Spectrum:
    """Residuals that are all noise, from their sums of squares (M,)."""
    none = np.empty((len(sums), 0))
    return Spectrum(np.ascontiguousarray(sums), none, none, none, 0.0, 0.0)


@compiled
def log_density(spectrum: Spectrum, row: int, freedom: int, deviation: float) -> float:
    """Of one residual vector with so many degrees of freedom, given the noise's deviation."""
    inverse = 1 / deviation**2
    misfit = spectrum.rest[row] * inverse
    total = -freedom * (math.log(deviation) + 0.5 * math.log(2 * math.pi))
    offset = 0.0
    if spectrum.ones.shape[1]:
        precision = 0.0
        for axis in range(spectrum.values.shape[1]):
            weight = spectrum.ones[row, axis] / (deviation**2 + spectrum.variances[row, axis])
            precision += weight * spectrum.ones[row, axis]
            offset += weight * spectrum.values[row, axis]
        offset, root = offset / precision, math.sqrt(precision)
        total += log_mean_bell((spectrum.middle - offset) * root, spectrum.width * root)
    determinant = 1.0
    for axis in range(spectrum.values.shape[1]):
        value, widening = spectrum.values[row, axis], 1 + spectrum.variances[row, axis] * inverse
        if spectrum.ones.shape[1]:
            value -= offset * spectrum.ones[row, axis]
        misfit += value**2 * inverse / widening
        determinant *= widening
        if determinant > 1e100:
            total, determinant = total - 0.5 * math.log(determinant), 1.0
    total -= 0.5 * (misfit + math.log(determinant))
    return -math.inf if math.isnan(total) else total


@compiled
def at_deviation(spectrum: Spectrum, freedom: int, deviation: float) -> Floats:
    values = np.empty(len(spectrum.rest))
    for row in range(len(values)):
        values[row] = log_density(spectrum, row, freedom, deviation)
    return values
