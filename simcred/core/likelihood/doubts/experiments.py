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
    own, common = _own_and_common(residuals.experiment, residuals.where)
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
        "for all erases it, so predictions will be too narrow. "
        "To see the spread, give each specimen a site, with parameters of its own.",
    )


def _own_and_common(experiment: Integers, where: Floats) -> tuple[Vectors, Vectors]:
    """What each experiment may have for itself, and what all may share."""
    count, axes = where.shape
    each = count // (int(experiment.max()) + 1)
    position = where[:, 0] if axes == 1 else np.zeros(count)
    own = local_polynomials(experiment, position, min(2, each // 4))
    points, which = distinct_rows(where)
    if len(points) <= count / 2:
        return own, local_polynomials(which, position, 0)
    if axes == 1:
        cells = which * min(16, 1 + each // 20) // len(points)
        return own, local_polynomials(cells, position, min(3, count // 4))
    degree = 2 if count > 4 * axes**2 else int(count > 2 * axes)
    return own, polynomial_terms(where[:, :_MOST_AXES], degree).frame


def identical_experiments(residuals: Residuals, measured: Floats) -> Doubt | None:
    """Copies of a record count it twice. Coarse or short records may agree by chance."""
    ends = np.flatnonzero(np.diff(residuals.experiment)) + 1
    records = np.split(np.column_stack([residuals.where, measured]), ends)
    telling = [one.tobytes() for one in records if len(np.unique(one[:, -1])) >= 8]
    if not (copies := len(telling) - len(set(telling))):
        return None
    return Doubt(
        "identical_experiments",
        copies,
        f"{copies + 1 if len(set(telling)) == 1 else 'some'} experiments are identical, value for "
        "value. Each counts as new evidence, so the parameters' deviations are understated if "
        "they are copies. List each record once.",
    )
