"""The distribution that the segments' parameters are drawn from, and its own uncertainty."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.segments.hyper_correlation import correlation_intervals
from simcred.core.segments.hyper_likelihood import Evidence
from simcred.core.segments.hyper_marginal import Marginal
from simcred.core.segments.hyper_search import first_factor, most_likely
from simcred.errors import RunError

_LEAST_VARIANCE = 1e-16  # of a parameter's usual one; without it, S_i = 0 has no maximum
_UNSEEN_VARIANCE = 1e10  # likewise; it leaves a parameter out of a segment


@dataclass(frozen=True)
class Hyper:
    """The maximum of equation 22. Intervals are 95% ones, with the two ends on the last axis."""

    mean: Floats  # (parameter,)
    covariance: Floats  # (parameter, parameter), positive semi-definite
    first_mean: Floats  # equation 26
    first_covariance: Floats  # equation 27
    converged: bool
    segments: int
    rank: int  # of the covariance
    mean_interval: Floats  # (parameter, 2)
    std_interval: Floats  # (parameter, 2)
    correlation_interval: Floats  # (parameter, parameter, 2)

    @property
    def std(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Floats:
        """NaN beside a spread of zero."""
        return _correlation(self.covariance)


def pooled(estimates: Floats, covariances: Floats) -> Hyper:
    """From estimates over (segment, parameter) and their covariances, which may be singular.

    An estimate is NaN where the segment does not have that parameter.
    """
    seen = ~np.isnan(estimates)
    if seen.sum(axis=0).min() < 2:
        raise RunError("a spread between segments needs each parameter in at least two of them.")
    covariances = np.where(seen[:, :, None] & seen[:, None, :], covariances, 0)
    if np.isinf(estimates).any() or not np.isfinite(covariances).all():
        raise RunError("a segment whose estimate or covariance is not finite cannot be pooled.")
    marginals = [
        Marginal(estimates[rows, one], covariances[rows, one, one])
        for one, rows in enumerate(seen.T)
    ]
    centres = np.array([one.centre for one in marginals])
    spreads = np.array([one.likely_spreads[0] * one.unit for one in marginals])
    noise = np.array([np.sqrt(np.median(one.within)) * one.unit for one in marginals])
    units = np.hypot(spreads, noise)
    within = np.full(seen.shape, _UNSEEN_VARIANCE)
    for column, one in enumerate(marginals):
        within[seen[:, column], column] = one.within * (one.unit / units[column]) ** 2
    roots = _roots(covariances / units / units[:, None], within)
    evidence = Evidence(np.where(seen, estimates - centres, 0) / units, roots, seen)
    best = most_likely(evidence, spreads / units)
    # Rounding leaves a trace of other parameters' spreads in one that has none.
    factor = best.factor * (np.linalg.norm(best.factor, axis=1, keepdims=True) > 1e-8)
    factor, first = units[:, None] * factor, units[:, None] * first_factor(evidence)
    varies = np.array([not one.exact for one in marginals])
    factor, first = factor * varies[:, None], first * varies[:, None]
    mean = centres + units * best.mean * varies
    covariance = _completed(factor @ factor.T, seen.T @ seen)
    mean_interval = np.array([one.centre + one.coefficient_interval() for one in marginals])
    std_interval = np.array([one.spread_interval() for one in marginals])
    return Hyper(
        mean=mean,
        covariance=covariance,
        first_mean=centres + np.nanmean(estimates - centres, axis=0),
        first_covariance=first @ first.T,
        converged=best.converged,
        segments=len(estimates),
        rank=int(np.linalg.matrix_rank(np.nan_to_num(_correlation(covariance)), tol=1e-12)),
        mean_interval=_holding(mean_interval, mean),
        std_interval=_holding(std_interval, np.sqrt(np.diag(covariance))),
        correlation_interval=_holding(
            correlation_intervals(estimates, covariances), _correlation(covariance)
        ),
    )


def _roots(covariances: Floats, within: Floats) -> Floats:
    """Factors of the covariances with these variances, each made just positive definite."""
    deviations = np.sqrt(np.maximum(within, _LEAST_VARIANCE))
    correlations = covariances / deviations[:, :, None] / deviations[:, None, :]
    correlations = (correlations + correlations.mT) / 2
    diagonal = np.arange(within.shape[1])
    correlations[:, diagonal, diagonal] = 1
    values, axes = np.linalg.eigh(correlations)
    return np.asarray(deviations[:, :, None] * axes * np.sqrt(np.maximum(values, 1e-14))[:, None])


def _completed(covariance: Floats, together: Flags) -> Floats:
    """Give pairs that no segment has together only the correlation that the others imply.

    The data say nothing of those entries, and the search leaves them anywhere. This is the
    completion of largest determinant, found a row at a time.
    """
    if together.all():
        return covariance
    matrix = np.nan_to_num(_correlation(covariance))
    np.fill_diagonal(matrix, 1)
    for ridge in np.repeat(np.geomspace(1, 1e-12, 13), 20):  # A singular start could not move.
        for row in np.flatnonzero(~together.all(axis=1)):
            known = together[row] & (np.arange(len(matrix)) != row)
            block = matrix[np.ix_(known, known)] + ridge * np.eye(known.sum())
            implied = matrix[:, known] @ np.linalg.solve(block, matrix[known, row])
            matrix[row] = matrix[:, row] = np.where(together[row], matrix[row], implied)
    values, axes = np.linalg.eigh(matrix)
    factor = np.sqrt(np.diag(covariance))[:, None] * axes * np.sqrt(np.maximum(values, 0))
    return np.asarray(factor @ factor.T)


def _correlation(covariance: Floats) -> Floats:
    std = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore"):
        correlation: Floats = (covariance / np.outer(std, std)).clip(-1, 1)
    np.fill_diagonal(correlation, np.where(std > 0, 1, np.nan))
    return correlation


def _holding(intervals: Floats, estimates: Floats) -> Floats:
    """Intervals come from each parameter or pair alone, and could miss the joint estimate."""
    ends = np.fmin(intervals[..., 0], estimates), np.fmax(intervals[..., 1], estimates)
    return np.stack(ends, axis=-1)
