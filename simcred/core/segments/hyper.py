"""The distribution that the segments' parameters are drawn from, and its own uncertainty."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.segments.hyper_correlation import correlation_intervals
from simcred.core.segments.hyper_likelihood import Evidence
from simcred.core.segments.hyper_marginal import Marginal
from simcred.core.segments.hyper_search import first_factor, most_likely
from simcred.errors import RunError

_LEAST_VARIANCE = 1e-16  # of a parameter's usual one; without it, S_i = 0 has no maximum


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
    """From estimates over (segment, parameter) and their covariances, which may be singular."""
    count = len(estimates)
    if count < 2:
        raise RunError(f"a spread between segments needs at least two of them, not {count}.")
    if not (np.isfinite(estimates).all() and np.isfinite(covariances).all()):
        raise RunError("a segment whose estimate or covariance is not finite cannot be pooled.")
    marginals = each_parameter(estimates, covariances)
    centres = np.array([one.centre for one in marginals])
    spreads = np.array([one.likely_spreads[0] * one.unit for one in marginals])
    noise = np.array([np.sqrt(np.median(one.within)) * one.unit for one in marginals])
    units = np.hypot(spreads, noise)
    evidence = Evidence(
        (estimates - centres) / units,
        _roots(covariances / units / units[:, None], marginals, units),
    )
    best = most_likely(evidence, spreads / units)
    # Rounding leaves a trace of other parameters' spreads in one that has none.
    factor = best.factor * (np.linalg.norm(best.factor, axis=1, keepdims=True) > 1e-8)
    factor, first = units[:, None] * factor, units[:, None] * first_factor(evidence)
    varies = np.array([not one.exact for one in marginals])
    factor, first = factor * varies[:, None], first * varies[:, None]
    mean = centres + units * best.mean * varies
    covariance = factor @ factor.T
    mean_interval = np.array([one.centre + one.coefficient_interval() for one in marginals])
    std_interval = np.array([one.spread_interval() for one in marginals])
    return Hyper(
        mean=mean,
        covariance=covariance,
        first_mean=centres + (estimates - centres).mean(axis=0),
        first_covariance=first @ first.T,
        converged=best.converged,
        segments=count,
        rank=int(np.linalg.matrix_rank(factor / units[:, None], tol=1e-7)),
        mean_interval=_holding(mean_interval, mean),
        std_interval=_holding(std_interval, np.sqrt(np.diag(covariance))),
        correlation_interval=_holding(
            correlation_intervals(marginals, covariances), _correlation(covariance)
        ),
    )


def each_parameter(estimates: Floats, covariances: Floats) -> list[Marginal]:
    return list(map(Marginal, estimates.T, np.diagonal(covariances, axis1=1, axis2=2).T))


def _roots(covariances: Floats, marginals: list[Marginal], units: Floats) -> Floats:
    """Factors of the covariances, each made just positive definite."""
    within = np.array([one.within * one.unit**2 for one in marginals]).T / units**2
    deviations = np.sqrt(np.maximum(within, _LEAST_VARIANCE))
    correlations = covariances / deviations[:, :, None] / deviations[:, None, :]
    correlations = (correlations + correlations.mT) / 2
    correlations[:, *np.diag_indices(len(units))] = 1
    values, axes = np.linalg.eigh(correlations)
    return np.asarray(deviations[:, :, None] * axes * np.sqrt(np.maximum(values, 1e-14))[:, None])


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
