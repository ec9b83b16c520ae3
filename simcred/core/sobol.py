"""Sobol indices: the shares of an output's variance that each independent input accounts for.

The model is run on pages of points: A, B, and for each input, A with that input taken from B. The
estimators are those of Saltelli and others (2010), as in SciPy's `sobol_indices`. They are written
as sums here, so that chunks merge and failed runs can be left out. The points are several
independently scrambled Sobol sequences, whose disagreement gives the intervals: a bootstrap, which
takes the points for random, would make them many times too wide.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from simcred.core.arrays import Flags, Floats, Integers
from simcred.errors import StudyError

SEQUENCES = 16  # Point n belongs to sequence n % SEQUENCES.
_ROUNDING = 1e-13  # A deviation below this share of the mean is no variation.


def score_pairs(dimensions: int, count: int, seed: int) -> Floats:
    """The pages A and B as normal scores, over (2, point, input). `count` is best a power of 2."""
    from scipy.stats import qmc

    power = max(math.ceil(math.log2(count / SEQUENCES)), 0)
    sequences = [
        qmc.Sobol(2 * dimensions, bits=30, seed=rng).random_base2(power)
        for rng in np.random.default_rng(seed % 2**64).spawn(SEQUENCES)
    ]
    points = np.stack(sequences, axis=1).reshape(SEQUENCES << power, 2, dimensions)[:count]
    return np.asarray(ndtri(points + 2.0**-31).swapaxes(0, 1))  # the middle of each cell, never 0


@dataclass(frozen=True)
class Indices:
    """NaN for an output that is constant."""

    first: Floats  # (input, ...)
    total: Floats
    first_interval: Floats  # (2, input, ...), at 95%
    total_interval: Floats
    constant: Flags  # (...)


@dataclass(frozen=True)
class Sums:
    """By sequence. A point counts for an output only if that is finite on every page."""

    points: Floats  # (sequence, ...)
    values: Floats  # of A and B, about the centre
    squares: Floats
    changes: Floats  # (sequence, input, ...), from A to the input's page
    products: Floats  # of those with B
    squared_changes: Floats

    @classmethod
    def of(cls, outputs: Floats, numbers: Integers, centre: Floats) -> "Sums":
        """Of the points with these numbers, over (page, point, ...). `centre` is near the mean."""
        whole = np.asarray(np.isfinite(outputs).all(axis=0))
        pages = np.where(whole, outputs - centre, 0.0)
        a, b = pages[:2]
        changes = np.moveaxis(pages[2:] - a, 0, 1)
        terms = whole, a + b, a**2 + b**2, changes, changes * b[:, None], changes**2
        members = [numbers % SEQUENCES == sequence for sequence in range(SEQUENCES)]
        return cls(
            *(np.stack([term[own].sum(axis=0, dtype=float) for own in members]) for term in terms)
        )

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    def indices(self, centre: Floats) -> Indices:
        with np.errstate(invalid="ignore", divide="ignore"):
            points = self.points.sum(axis=0)
            mean = self.values.sum(axis=0) / (2 * points)
            variances = self.squares / 2 - mean * self.values + mean**2 * self.points
            deviation = np.sqrt(np.maximum(variances.sum(axis=0), 0) / points)
            # About a centre that is off, rounding leaves a constant some variance, but no changes.
            change = np.sqrt(self.squared_changes.sum(axis=(0, 1)) / points)
            constant = is_constant(centre + mean, np.minimum(deviation, change))
            variances = np.where(constant, np.nan, variances)[:, None]
            first, first_interval = _ratio(self.products - mean * self.changes, variances)
            total, total_interval = _ratio(self.squared_changes / 2, variances)
        return Indices(first, total, first_interval, total_interval, constant)


def is_constant(mean: Floats, deviation: Floats) -> Flags:
    return np.asarray(deviation <= _ROUNDING * np.abs(mean))


def constant_output(named: str) -> StudyError:
    return StudyError(
        f"{named} is constant: no random input changes it, so it has no variance for Sobol "
        "indices to share out. Leave that output out, or make an input that it depends on random."
    )


def _ratio(parts: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The ratio of the sums over the sequences, and Student's interval by the delta method."""
    ratio = parts.sum(axis=0) / variances.sum(axis=0)
    error = (parts - ratio * variances).std(axis=0, ddof=1) * SEQUENCES**0.5 / variances.sum(axis=0)
    reach = stdtrit(SEQUENCES - 1, 0.975) * error
    return ratio, np.stack([ratio - reach, ratio + reach])
