"""One parameter taken alone: estimate_i ~ N(level + slope time_i, between + within_i).

At the true variance between segments, the weighted sum of squared residuals Q is chi-squared
exactly, for any number of segments and any variances within them. Intervals and tests rest on that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr

from simcred.core.arrays import Floats, Integers

TAIL = 0.025  # on each side of an interval

_SCORES = np.linspace(-8, 8, 129)
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LEAST_DEVIATION = 1e-12  # of the estimates' scatter; it keeps the weights finite


@dataclass(frozen=True)
class Line:
    """Weighted least squares at several variances between segments, which are the first axis."""

    weights: Floats  # (variance, segment)
    residuals: Floats  # (variance, segment)
    coefficient: Floats  # (variance,) the slope, or the level where there are no times
    error: Floats  # (variance,) its standard error

    @property
    def misfit(self) -> Floats:
        return np.asarray((self.weights * self.residuals**2).sum(axis=1))


class Marginal:
    """Its variances and coefficients are of (estimate - centre) / unit."""

    def __init__(
        self,
        estimates: Floats,
        within: Floats,
        times: Floats | None = None,
        starts: Integers | None = None,
    ) -> None:
        """`starts` are the first segments of records that each have a level of their own."""
        self.centre = float(estimates[np.argmin(within)])
        deviations = np.sqrt(np.maximum(within, 0))
        reach = np.hypot(estimates - self.centre, deviations)
        self.exact = not reach.any()  # identical estimates from noise-free data
        self.unit = 1.0 if self.exact else float(np.median(reach[reach > 0]))
        self.values = (estimates - self.centre) / self.unit
        # Estimates that differ only in their last bits show no spread and no drift.
        least = np.maximum(2 * np.spacing(np.abs(estimates)), _LEAST_DEVIATION * self.unit)
        self.within = (np.maximum(deviations, least) / self.unit) ** 2
        self.times = times
        self.starts = np.zeros(1, np.int64) if starts is None else starts
        self.freedom = len(estimates) - len(self.starts) - (times is not None)

    def line(self, between: Floats) -> Line:
        weights = 1 / (between[:, None] + self.within)
        totals = np.add.reduceat(weights, self.starts, axis=1)
        sizes = np.diff(self.starts, append=len(self.values))

        def levels(values: Floats) -> Floats:
            means = np.add.reduceat(weights * values, self.starts, axis=1) / totals
            return np.repeat(means, sizes, axis=1)

        level = levels(self.values)
        residuals = self.values - level
        if self.times is None:
            return Line(weights, residuals, level[:, 0], totals[:, 0] ** -0.5)
        times = self.times - levels(self.times)
        leverage = (weights * times**2).sum(axis=1)
        slope = (weights * times * residuals).sum(axis=1) / leverage
        return Line(weights, residuals - slope[:, None] * times, slope, leverage**-0.5)

    def between_at(self, misfits: Floats) -> Floats:
        """The variances at which Q has these values, or 0 where it is already lower."""
        between = np.zeros(len(misfits))
        moving = np.arange(len(misfits))
        for _ in range(200):  # 1 / Q is concave, so Newton's steps rise to the root.
            line = self.line(between[moving])
            excess = line.misfit / misfits[moving] - 1
            short = excess > 1e-9
            if not short.any():
                break
            decline = ((line.weights * line.residuals)[short] ** 2).sum(axis=1)
            moving = moving[short]
            between[moving] += (excess * line.misfit)[short] / decline
        return between

    @cached_property
    def between(self) -> Floats:
        """The variance at which Q has its expected value (Paule and Mandel's estimate), as (1,)."""
        return self.between_at(np.array([float(self.freedom)]))

    @cached_property
    def likely_spreads(self) -> tuple[float, float]:
        """The most likely spread, to about 5%, and the largest that a likelihood ratio allows."""
        low = np.sqrt(self.within.min()) / 10
        high = 30 * max(np.ptp(self.values), np.sqrt(self.within.min()))
        spreads = np.append(0, np.geomspace(low, high, int(10 * np.log(high / low))))
        deviance = np.concatenate([self._deviance(some) for some in np.array_split(spreads, 4)])
        limit = deviance.min() + chdtri(1, 2 * TAIL)
        last = min(int(np.flatnonzero(deviance <= limit)[-1]), len(spreads) - 2)
        largest = np.interp(limit, deviance[last : last + 2], spreads[last : last + 2])
        return float(spreads[deviance.argmin()]), float(largest)

    def _deviance(self, spreads: Floats) -> Floats:
        line = self.line(spreads**2)
        return np.asarray(line.misfit - np.log(line.weights).sum(axis=1))

    def spread_interval(self) -> Floats:
        """The spreads that leave Q within its central 95%, in the estimates' own unit."""
        low, high = np.sqrt(self.between_at(chdtri(self.freedom, np.array([TAIL, 1 - TAIL]))))
        # Estimates that happen to agree closely would otherwise prove a spread of exactly zero.
        high = max(high, self.likely_spreads[1])
        return np.zeros(2) if self.exact else np.multiply([low, high], self.unit)

    @cached_property
    def _mixture(self) -> tuple[Floats, Floats]:
        """The coefficient and its error over the variances that Q's distribution allows."""
        misfits = chdtri(self.freedom, ndtr(_SCORES))
        line = self.line(self.between_at(misfits))
        return line.coefficient, line.error

    def _beyond(self, value: float, side: int) -> float:
        centres, errors = self._mixture
        return float(_SHARES @ ndtr(side * (centres - value) / errors))

    def coefficient_interval(self) -> Floats:
        """In the estimates' own unit. It is Student's interval if nothing varies within."""
        centres, errors = self._mixture
        middle, step = centres[len(centres) // 2], errors[len(errors) // 2]

        def end(side: int) -> float:
            def excess(steps: float) -> float:
                return self._beyond(middle + side * steps * step, side) - TAIL

            far = 4.0
            while excess(far) > 0:
                far *= 4
            return float(middle + side * step * brentq(excess, 0, far))

        return np.zeros(2) if self.exact else np.multiply([end(-1), end(1)], self.unit)

    def p_value(self) -> float:
        """Two-sided, of a coefficient of zero."""
        return min(1.0, 2 * min(self._beyond(0, -1), self._beyond(0, 1)))
