"""The sum over channels of n/2 log(sum of squares): least squares with each noise unknown.

It is the negative log posterior with the noises integrated out, so a difference of 1/2 is one
standard deviation. With one channel, its minimum is that of plain least squares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats, Integers

# Of a channel's spread. Beside others, an exact channel must not drown them in its rounding.
_LEAST_NOISE_ALONE, _LEAST_NOISE_AMONG_OTHERS = 1e-11, 1e-7
_INDISTINGUISHABLE = 3.0  # a likelihood ratio of 20


@dataclass(frozen=True)
class Objective:
    """Its methods take sums of squares over (..., channel)."""

    counts: Integers  # (channel,)
    roughness: Floats  # (channel,): the deviation of the model's own rounding

    @cached_property
    def floors(self) -> Floats:
        """Added to the sums, so that an exact fit has a finite objective."""
        alone = np.count_nonzero(self.counts) == 1
        least = _LEAST_NOISE_ALONE if alone else _LEAST_NOISE_AMONG_OTHERS
        return np.asarray(np.maximum(self.counts, 1) * np.maximum(self.roughness, least) ** 2)

    def __call__(self, sums: Floats) -> Floats:
        """Infinite where the model failed."""
        values = np.log(np.maximum(sums, 0) + self.floors) @ self.counts / 2
        return np.where(np.isfinite(values), values, np.inf)

    def weights(self, sums: Floats) -> Floats:
        """The inverse of each channel's noise variance."""
        return self.counts / (sums + self.floors)

    def exactness(self, sums: Floats) -> Floats:
        """By channel: near 0 for a noisy fit, and 1 for an exact one."""
        return self.floors / (sums + self.floors)

    def jitter(self, sums: Floats) -> Floats:
        """The change that rounding alone can make."""
        shares = self.weights(sums) * self.roughness**2
        return np.asarray(3 * np.sum(np.sqrt(self.counts * shares) + self.counts * shares / 10, -1))

    def margin(self, sums: Floats) -> Floats:
        """How much higher another minimum can be, and still fit as well."""
        return _INDISTINGUISHABLE + self.jitter(sums) + self.exactness(sums) @ self.counts / 2
