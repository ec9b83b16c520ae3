"""Intervals for the correlations between segments."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc

from simcred.core.arrays import Floats
from simcred.core.segments.hyper_marginal import TAIL, Marginal

_POINTS = 4096


def correlation_intervals(estimates: Floats, covariances: Floats) -> Floats:
    """Over (parameter, parameter, end). Where a spread may be zero, any correlation may hold."""
    size = estimates.shape[1]
    intervals = np.tile([-1.0, 1.0], (size, size, 1))
    intervals[np.diag_indices(size)] = 1
    for first, second in combinations(range(size), 2):
        rows = ~np.isnan(estimates[:, [first, second]]).any(axis=1)
        if rows.sum() < 3:
            continue
        one = Marginal(estimates[rows, first], covariances[rows, first, first])
        other = Marginal(estimates[rows, second], covariances[rows, second, second])
        shared = covariances[rows, first, second] / one.unit / other.unit
        within = np.array([[one.within, shared], [shared, other.within]])
        weights = 1 / (_deviations(one) * _deviations(other))
        ends = _interval(np.array([one.values, other.values]), within, weights / weights.sum())
        intervals[first, second] = intervals[second, first] = ends
    return intervals


def _deviations(marginal: Marginal) -> Floats:
    """Weights from a generous spread do less harm than those from one that is too small."""
    generous = marginal.between_at(chdtri(marginal.freedom, np.array([0.84])))
    return np.asarray(np.sqrt(generous + marginal.within))


@lru_cache(maxsize=8)
def _pivots(count: int) -> tuple[Floats, Floats, Floats]:
    """Evenly spread values of the three independent parts of a 2 by 2 Wishart matrix."""
    points = qmc.Sobol(3, scramble=False).random(_POINTS).T + 0.5 / _POINTS
    return chdtri(count - 1, points[0]), chdtri(count - 2, points[1]), ndtri(points[2])


def _interval(values: Floats, within: Floats, weights: Floats) -> Floats:
    """Invert the Wishart distribution of the weighted scatter, and take off the part within."""
    centred = values - (values @ weights)[:, None]
    shares = weights * (1 - weights)
    scatter = (centred * weights) @ centred.T * (len(weights) - 1) / shares.sum()
    noise = within @ shares / shares.sum()
    if not (np.diag(scatter) > 0).all():
        return np.array([-1.0, 1.0])
    pivots, both = _pivots(len(weights)), []
    for lead, led in (0, 1), (1, 0):  # Both orders, so that neither parameter is favoured.
        variance = scatter[lead, lead] / pivots[0]
        slope = scatter[0, 1] / scatter[lead, lead]
        rest = max(scatter[led, led] - slope * scatter[0, 1], 0) / pivots[1]
        slopes = slope + pivots[2] * np.sqrt(rest / scatter[lead, lead])
        variances = variance - noise[lead, lead], rest + slopes**2 * variance - noise[led, led]
        with np.errstate(divide="ignore", invalid="ignore"):
            spreads = np.sqrt(np.maximum(variances, 0)).prod(axis=0)
            ratio = (slopes * variance - noise[0, 1]) / spreads
        both.append(np.where(spreads > 0, ratio.clip(-1, 1), np.nan))
    drawn = np.concatenate(both)
    low = np.quantile(np.nan_to_num(drawn, nan=-1), TAIL)
    return np.array([low, np.quantile(np.nan_to_num(drawn, nan=1), 1 - TAIL)])
