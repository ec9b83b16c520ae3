"""How far a level's calibrated model agrees with experiments that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import betaincinv

from simcred.core.arrays import Flags, Floats
from simcred.errors import StudyError, listed

_SINGULAR = 1e-12  # the least eigenvalue of a correlation matrix, as a share of the largest
_ROUNDING = 1e-14  # A deviation below this share of the mean is no variation.
_ONE_DRAWS_SHARE = 0.25  # of a variance, beyond which that is the draw's and not the distribution's


@dataclass(frozen=True)
class Predictive:
    """Draws of what one experiment would measure, over (draw, value)."""

    drawn: Floats
    expected: Floats  # the mean over the noise alone, which is independent between the values

    @classmethod
    def of(
        cls, model: Floats, discrepancy: Floats, noise: Floats, lognormal: Flags, scores: Floats
    ) -> "Predictive":
        """`noise` is a standard deviation, `scores` are normal, and `lognormal` is by value."""
        error = discrepancy + noise * scores
        drawn, expected = model + error, model + discrepancy
        with np.errstate(over="ignore", invalid="ignore"):
            drawn[:, lognormal] = model[:, lognormal] * np.exp(error[:, lognormal])
            mean = discrepancy[:, lognormal] + noise[:, lognormal] ** 2 / 2
            expected[:, lognormal] = model[:, lognormal] * np.exp(mean)
        return cls(drawn, expected)

    def covariance(self) -> Floats:
        """By the law of total covariance, so that the noise adds no chance correlations."""
        with np.errstate(over="ignore", invalid="ignore"):
            scatter = np.square(self.drawn - self.expected).mean(axis=0)
            return np.asarray(np.cov(self.expected, rowvar=False) + np.diag(scatter))

    def heavy_tailed(self) -> Flags:
        """By value, whether a single draw sets much of its variance."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(self.drawn - self.drawn.mean(axis=0))
            return np.asarray(squares.max(axis=0) > _ONE_DRAWS_SHARE * squares.sum(axis=0))


def agreement(
    predictive: Predictive, measured: Floats, tolerances: Floats, names: Sequence[str]
) -> Floats:
    """One experiment's reliability, and the chance that every value is within its own tolerance.

    The first is the paper's equation 9: the chance that the Mahalanobis distance to `measured` is
    below that of the tolerance itself. `tolerances` are over (tolerance, value), and the result
    over (2, tolerance). `names` are the values', for a message.
    """
    misses = predictive.drawn - measured
    within = np.array([(abs(misses) < own).all(axis=1).mean() for own in tolerances])
    if len(measured) == 1:  # The variance cancels.
        return np.stack([within, within])
    factor = _covariance_factor(predictive, names)
    distances, limits = (
        np.square(solve_triangular(factor, rows.T, lower=True)).sum(axis=0)
        for rows in (misses, tolerances)
    )
    return np.stack([(distances < limits[:, None]).mean(axis=1), within])


def disagree(reliability: Floats, within: Floats) -> Flags:
    """Whether they differ by a half, or by a fifth where one is ten times the other.

    Smaller gaps are usual, as the ellipsoid holds the box of the tolerances with room to spare.
    """
    low, high = np.minimum(reliability, within), np.maximum(reliability, within)
    return np.asarray(high - low > np.where(high > 10 * low, 0.2, 0.5))


def _covariance_factor(predictive: Predictive, names: Sequence[str]) -> Floats:
    def named(flags: Flags) -> str:
        return listed(dict.fromkeys(names[index] for index in np.flatnonzero(flags).tolist()))

    covariance = predictive.covariance()
    deviations = np.sqrt(covariance.diagonal())
    if (endless := ~np.isfinite(deviations)).any():
        raise StudyError(
            f"the predicted {named(endless)} has no finite variance, as the data leave its noise "
            "so uncertain. Give `noise` in [calibrate], or more measurements."
        )
    remedy = "Leave an output out with outputs = [...], or give a larger `noise` in [calibrate]."
    if (fixed := deviations <= _ROUNDING * abs(predictive.expected.mean(axis=0))).any():
        raise StudyError(
            f"the covariance of the outputs is singular, as {named(fixed)} does not vary, so there "
            f"is no Mahalanobis distance. {remedy}"
        )
    correlation = covariance / deviations / deviations[:, None]
    sizes, directions = np.linalg.eigh(correlation)
    if (flat := sizes <= _SINGULAR * sizes[-1]).any():
        involved = np.square(directions[:, flat]).sum(axis=1)
        raise StudyError(
            "the covariance of the outputs is singular, as some of "
            f"{named(involved > 1e-3 * involved.max())} follow from the others, so there is no "
            f"Mahalanobis distance. {remedy}"
        )
    return np.asarray(deviations[:, None] * np.linalg.cholesky(correlation))


@dataclass(frozen=True)
class Reliability:
    """A level's, which is uncertain as its experiments are few."""

    mean: float
    beta: tuple[float, float] | None  # None where the moments admit no Beta distribution

    @classmethod
    def of(cls, experiments: Floats) -> "Reliability":
        """By the method of moments, from each experiment's."""
        mean = float(experiments.mean())
        if np.ptp(experiments) == 0:
            return cls(mean, None)
        size = mean * (1 - mean) / float(experiments.var(ddof=1)) - 1
        return cls(mean, (mean * size, (1 - mean) * size) if size > 1e-12 else None)

    def quantiles(self, shares: Floats) -> Floats:
        if self.beta is None:
            return np.full_like(shares, self.mean)
        return np.asarray(betaincinv(*self.beta, shares))
