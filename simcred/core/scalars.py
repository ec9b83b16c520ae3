"""Random scalars: a standard normal score, mapped through a marginal distribution.

Correlated scalars share streams, which makes their dependence a Gaussian copula.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.streams import normals
from simcred.errors import StudyError

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Distribution:
    """A continuous `scipy.stats` family with its arguments, truncated to [low, high]."""

    family: str
    arguments: Mapping[str, float]
    low: float = -np.inf
    high: float = np.inf

    def from_scores(self, scores: Floats) -> Floats:
        if self.low == -np.inf and self.high == np.inf:
            # The usual two need no inversion, nor the second that scipy.stats takes to import.
            given = self.arguments
            if self.family == "norm":
                return given.get("loc", 0.0) + given.get("scale", 1.0) * scores
            if self.family == "lognorm":
                return given.get("loc", 0.0) + given.get("scale", 1.0) * np.exp(given["s"] * scores)
        whole, mass = self.untruncated(), self.mass()
        below = whole.cdf(self.low) + mass * ndtr(scores)
        above = whole.sf(self.high) + mass * ndtr(-scores)
        # Invert from the nearer tail, where probabilities keep their precision.
        lower = below <= 0.5
        values = np.empty_like(scores)
        values[lower], values[~lower] = whole.ppf(below[lower]), whole.isf(above[~lower])
        return np.clip(values, self.low, self.high)

    def mass(self) -> float:
        """The probability between the bounds; NaN if the arguments are not valid."""
        whole = self.untruncated()
        if whole.cdf(self.low) > 0.5:
            return float(whole.sf(self.low) - whole.sf(self.high))
        return float(whole.cdf(self.high) - whole.cdf(self.low))

    def untruncated(self) -> Any:
        from scipy import stats

        return getattr(stats, self.family)(**self.arguments)


@dataclass(frozen=True)
class Empirical:
    """Each of these values with equal probability; equal scores pick the same row."""

    values: Floats

    def from_scores(self, scores: Floats) -> Floats:
        rows = (ndtr(scores) * len(self.values)).astype(np.int64)
        return self.values[np.minimum(rows, len(self.values) - 1)]


@dataclass(frozen=True)
class RandomScalar:
    marginal: Distribution | Empirical
    streams: tuple[tuple[int, float], ...]  # (key, weight); the squared weights sum to 1

    def draw(self, realizations: Integers) -> Floats:
        first = np.zeros(1, np.int64)
        scores = np.zeros(len(realizations))
        for key, weight in self.streams:
            scores += weight * normals(key, realizations, first)[0]
        return self.marginal.from_scores(scores)


def score_correlation(ranks: Floats) -> Floats:
    """The correlation of normal scores that has this Spearman rank correlation."""
    correlation = np.where(np.abs(ranks) == 1, ranks, 2 * np.sin(np.pi / 6 * ranks))
    if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
        raise StudyError(
            "these correlations cannot all hold at once (the matrix of their normal scores is not "
            "positive semi-definite). Check their signs, or weaken the strongest."
        )
    return correlation


def copula_weights(correlation: Floats, own: Flags) -> tuple[Floats, Floats]:
    """Weights (member, stream) on a group's shared streams, and on a site's own.

    Members that are not `own` get the same scores at every site. The others are drawn afresh,
    conditional on those, so that the correlation holds everywhere.
    """
    shared, private = _square_root(correlation), np.zeros_like(correlation)
    kept = ~own
    across = correlation[np.ix_(own, kept)]
    regression = across @ np.linalg.pinv(correlation[np.ix_(kept, kept)], hermitian=True)
    shared[own] = regression @ shared[kept]
    private[np.ix_(own, own)] = _square_root(correlation[np.ix_(own, own)] - regression @ across.T)
    return shared, private


def _square_root(covariance: Floats) -> Floats:
    """Cholesky's factor, extended to the singular matrices that perfect correlation gives."""
    factor, rest = np.zeros_like(covariance), covariance.copy()
    for column in range(len(rest)):
        if rest[column, column] > _ROUNDING:
            factor[column:, column] = rest[column:, column] / np.sqrt(rest[column, column])
            rest -= np.outer(factor[:, column], factor[:, column])
    return factor
