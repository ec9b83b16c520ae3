"""Means and deviations that merge in any grouping, and keep their digits however large the mean.

They are sums of powers about the mean, which move to another centre by the binomial theorem.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Floats  # (time,)
    powers: Floats  # (3, time) the sums of the second, third and fourth

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Of values over (realization, time)."""
        mean, powers = np.zeros(values.shape[1]), np.zeros((3, values.shape[1]))
        if len(values):
            _central_sums(values, mean, powers)
        return cls(len(values), mean, powers)

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.mean + (other.mean - self.mean) * (other.count / count)
            return Moments(count, mean, self._about(mean) + other._about(mean))

    def _about(self, centre: Floats) -> Floats:
        shift, (second, third, fourth) = self.mean - centre, self.powers
        squared = shift * shift
        return np.stack(
            [
                second + self.count * squared,
                third + shift * (3 * second + self.count * squared),
                fourth + 4 * shift * third + squared * (6 * second + self.count * squared),
            ]
        )

    @property
    def std(self) -> Floats:
        """NaN for a single realization."""
        return np.asarray(np.sqrt(self.powers[0] / (self.count - 1 if self.count > 1 else np.nan)))

    def mean_interval(self, effective: float) -> Floats:
        """Student's at 95%, over (2, time), were they so many independent realizations."""
        reach = stdtrit(effective - 1, 0.975) * self.std / effective**0.5
        return np.stack([self.mean - reach, self.mean + reach])

    def std_interval(self, effective: float) -> Floats:
        """From the kurtosis, on the logarithm of the variance, as it is for large samples."""
        with np.errstate(all="ignore"):
            kurtosis = self.count * (self.powers[2] / self.powers[0]) / self.powers[0]
            variance = (kurtosis - (effective - 3) / effective) / np.float64(effective - 1)
            factor = np.exp(ndtri(0.975) * np.sqrt(np.where(self.std > 0, variance, 0.0)) / 2)
            return np.stack([self.std / factor, self.std * factor])


@compiled
def _central_sums(values: Floats, mean: Floats, powers: Floats) -> None:
    count, length = values.shape
    second, third, fourth = powers[0], powers[1], powers[2]
    for row in range(count):  # about the first, so that a constant's deviation is exactly 0
        for instant in range(length):
            mean[instant] += values[row, instant] - values[0, instant]
    for instant in range(length):
        mean[instant] = values[0, instant] + mean[instant] / count
    for row in range(count):
        for instant in range(length):
            distance = values[row, instant] - mean[instant]
            squared = distance * distance
            second[instant] += squared
            third[instant] += squared * distance
            fourth[instant] += squared * squared
