"""The noise's deviation, integrated out: known, unknown with the prior 1/sigma, or with its own.

Each kind takes residuals with `freedom` degrees of freedom. `marginal` is their log-density where
only their sum of squares matters, and `integrated` is that of any spectrum, with a deviation drawn
for each row by uniforms (M, 2).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, gammainccinv, log_expit

from simcred.core.arrays import Floats
from simcred.core.likelihood.quadrature import ROUGHNESS, Prior, over_prior
from simcred.core.likelihood.spectrum import Spectrum, at_deviation, plain
from simcred.core.likelihood.table import tabulated, values_at
from simcred.core.scalars import Distribution
from simcred.errors import StudyError

_REACH = 70  # of a table to either side of the prior's median, in the deviation's logarithm
_RESOLVED = 1e-8  # how near to a bound, relatively, a density is still asked for
_FLAT = Prior(0.0, math.inf, tabulated(np.zeros_like, np.array([0.0, 1.0]), 0, 0), math.nan)


@dataclass(frozen=True)
class KnownNoise:
    freedom: int
    deviation: float

    def marginal(self, sums: Floats) -> Floats:
        scale = math.log(self.deviation) + math.log(2 * math.pi) / 2
        return -self.freedom * scale - sums / self.deviation / self.deviation / 2

    def integrated(self, spectrum: Spectrum, uniforms: Floats) -> tuple[Floats, Floats]:
        if spectrum.values.shape[1]:
            values = at_deviation(spectrum, self.freedom, self.deviation)
        else:
            values = self.marginal(spectrum.rest)
        return values, np.full(len(values), self.deviation)


@dataclass(frozen=True)
class UnknownNoise:
    freedom: int
    least: float  # the sum of squares that rounding leaves, which keeps an exact fit finite

    def marginal(self, sums: Floats) -> Floats:
        half = self.freedom / 2
        return math.lgamma(half) - math.log(2) - half * np.log(math.pi * (sums + self.least))

    def integrated(self, spectrum: Spectrum, uniforms: Floats) -> tuple[Floats, Floats]:
        rest = spectrum.rest + self.least
        if spectrum.values.shape[1]:
            values, drawn = over_prior(spectrum._replace(rest=rest), self.freedom, _FLAT, uniforms)
            return values, drawn
        chi_squared = 2 * gammainccinv(self.freedom / 2, uniforms[:, 1])
        return self.marginal(spectrum.rest), np.sqrt(rest / chi_squared)


@dataclass(frozen=True)
class NoiseWithPrior:
    freedom: int
    least: float
    prior: Prior

    def marginal(self, sums: Floats) -> Floats:
        logarithms = np.log(sums + self.least).ravel()
        values = values_at(self._table, logarithms)
        beyond = logarithms > self._table[-1, 0]
        values[beyond] = self._at_logarithms(logarithms[beyond])
        return (values + self._trend(logarithms)).reshape(sums.shape)

    def integrated(self, spectrum: Spectrum, uniforms: Floats) -> tuple[Floats, Floats]:
        floored = spectrum._replace(rest=spectrum.rest + self.least)
        values, drawn = over_prior(floored, self.freedom, self.prior, uniforms)
        return values, drawn

    @cached_property
    def _table(self) -> Floats:
        edges = math.log(self.least) + np.arange(0.0, 130.0, 2.0)
        return tabulated(self._at_logarithms, edges, 2e-5, 1e-9)

    def _at_logarithms(self, logarithms: Floats) -> Floats:
        unused = np.full((len(logarithms), 2), 0.5)
        values: Floats = over_prior(plain(np.exp(logarithms)), self.freedom, self.prior, unused)[0]
        return values - self._trend(logarithms)

    def _trend(self, logarithms: Floats) -> Floats:
        """The most that any deviation gives. Without it, the table is small where it matters."""
        freedom = max(self.freedom, 1)
        return -self.freedom / 2 * (logarithms + math.log(2 * math.pi * math.e / freedom))


Noise = KnownNoise | UnknownNoise | NoiseWithPrior


def noise_of(stated: float | Distribution | None, freedom: int, rounding: float) -> Noise:
    least = max(freedom, 1) * rounding**2
    if stated is None:
        return UnknownNoise(freedom, least)
    if isinstance(stated, Distribution):
        return NoiseWithPrior(freedom, least, _prior(positive_part(stated)))
    if not 1e-150 < stated < 1e150:
        raise StudyError(f"`noise` is a standard deviation, above 0 and finite, not {stated:g}.")
    return KnownNoise(freedom, float(stated))


def positive_part(prior: Distribution) -> Distribution:
    """The prior, cut to the positive values that it can take."""
    low, high = prior.untruncated().support()
    positive = replace(prior, low=float(max(prior.low, low, 0)), high=float(min(prior.high, high)))
    if not (positive.low < positive.high and positive.mass() > 0):
        raise StudyError(
            "the prior of `noise` gives no probability to positive values. It is the prior of a "
            "standard deviation: use a lognormal, for one."
        )
    return positive


def _prior(stated: Distribution) -> Prior:
    low, high, whole, mass = stated.low, stated.high, stated.untruncated(), stated.mass()
    bounded = high < math.inf

    def variable(deviation: Floats) -> Floats:
        return np.log((deviation - low) / (high - deviation if bounded else 1))

    def log_density(v: Floats) -> Floats:
        above = (high - low) * expit(v) if bounded else np.exp(v)
        stretch = np.log(above) + (log_expit(-v) if bounded else 0)
        values: Floats = whole.logpdf(low + above) + stretch - math.log(mass)
        return values

    with np.errstate(all="ignore"):
        quantiles = variable(stated.from_scores(np.arange(-5.0, 6.0)))
        median = float(quantiles[5])
        edges = np.unique(np.r_[quantiles, median + np.arange(-_REACH, _REACH + 1)])
        # Stop short of where floats cannot tell a value from its bound, or the density from zero.
        nearest = min(_RESOLVED * low, math.exp(median - 8)) / (high - low if bounded else 1)
        farthest = max(-math.log(_RESOLVED * high / (high - low)), 8) if bounded else math.inf
        edges = edges[(edges >= np.log(nearest)) & (edges <= max(farthest, median + 8))]
        edges = edges[np.isfinite(edges) & (np.abs(log_density(edges)) < 1e100)]
        edges = edges[np.r_[True, np.diff(edges) > 1e-12]] if len(edges) else edges
        if len(edges) < 2:
            raise StudyError(
                "the prior of `noise` is too narrow to integrate over. Give `noise` as a number."
            )
        table = tabulated(lambda v: np.fmax(log_density(v), -1e100), edges, 1e-8, ROUGHNESS / 10)
    return Prior(low, high, table, median)
