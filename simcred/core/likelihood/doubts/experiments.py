"""Experiments that differ by more than the noise explains, or not at all."""

import math

import numpy as np
from scipy.special import chdtrc, fdtrc

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import (
    Vectors,
    distinct_rows,
    local_polynomials,
    split,
    squares,
)
from simcred.core.likelihood.doubts.correlation import correlation_time
from simcred.core.likelihood.doubts.residuals import LEAST_FACTOR, Doubt, Residuals
from simcred.core.likelihood.polynomial import polynomial_terms

_MOST_AXES = 20
_FEW = 5  # degrees of freedom


def experiments_differ(residuals: Residuals, in_time: bool, known_noise: bool) -> Doubt | None:
    """A test of each experiment's own low polynomial, once their common misfit is removed.

    It is an F test, or one against a known noise where the experiments are too short to show it.
    """
    if not residuals.experiment.any():
        return None
    own = _own_shapes(residuals.experiment, residuals.where)
    common = common_shapes(residuals.experiment, residuals.where)
    between = own.shape[1] - float(((own.T @ common) ** 2).sum())
    within = len(residuals.where) - common.shape[1] - between
    if between < 0.5 or (within < 0.5 and not known_noise):
        return None
    coordinates, remainder = split(split(residuals.values, common)[1], own)
    explained = squares(coordinates) / between
    # Where the design is not balanced, the statistics vary less than these laws do.
    if known_noise and within < _FEW:
        ratio = float(np.median(explained / residuals.deviation**2))
        chance = chdtrc(between, between * ratio)
    else:
        scatter = np.maximum(squares(remainder) / within, residuals.least_variance / 100)
        # Noise that is correlated in time sets records apart by itself.
        worth = correlation_time(remainder, residuals.experiment) if in_time else 1.0
        ratio = float(np.median(explained / scatter)) / worth
        chance = fdtrc(between, within / worth, ratio)
    if chance >= residuals.level or ratio < LEAST_FACTOR**2:
        return None
    return Doubt(
        "experiments_differ",
        math.sqrt(ratio),
        "the experiments differ by more than the noise explains: the scatter between them is "
        f"{math.sqrt(ratio):.3g} times what noise alone would give. One set of parameters "
        "for all erases it, so predictions will be too narrow. To find the spread, use a "
        "`segments` job, which fits each experiment alone.",
    )


def _own_shapes(experiment: Integers, where: Floats) -> Vectors:
    """What each experiment may have for itself: an offset, and along one axis a slope and bend."""
    return local_polynomials(experiment, _position(where), min(2, _mean_length(experiment) // 4))


def common_shapes(experiment: Integers, where: Floats) -> Vectors:
    """A misfit that all may share: a value at each replicated point, or else a smooth function."""
    (count, axes), (points, which) = where.shape, distinct_rows(where)
    if len(points) <= count / 2:
        return local_polynomials(which, _position(where), 0)
    if axes == 1:
        cells = which * min(16, 1 + _mean_length(experiment) // 20) // len(points)
        return local_polynomials(cells, _position(where), min(3, count // 4))
    degree = 2 if count > 4 * axes**2 else int(count > 2 * axes)
    return polynomial_terms(where[:, :_MOST_AXES], degree).frame


def _position(where: Floats) -> Floats:
    return where[:, 0] if where.shape[1] == 1 else np.zeros(len(where))


def _mean_length(experiment: Integers) -> int:
    return len(experiment) // (int(experiment.max()) + 1)


def is_distinctive(record: Floats) -> bool:
    """Whether an equal record must be a copy. Coarse or short ones may agree by chance."""
    return len(np.unique(record)) >= 8


def identical_experiments(residuals: Residuals, measured: Floats) -> Doubt | None:
    """Copies of a record count it twice."""
    ends = np.flatnonzero(np.diff(residuals.experiment)) + 1
    records = np.split(np.column_stack([residuals.where, measured]), ends)
    telling = [one.tobytes() for one in records if is_distinctive(one[:, -1])]
    if not (copies := len(telling) - len(set(telling))):
        return None
    return Doubt(
        "identical_experiments",
        copies,
        f"{copies + 1 if len(set(telling)) == 1 else 'some'} experiments are identical, value for "
        "value. Each counts as new evidence, so the parameters' deviations are understated if "
        "they are copies. List each record once.",
    )
