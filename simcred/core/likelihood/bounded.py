"""A standard normal variable between two bounds, however narrow or far into the tail."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled

_ROOT_HALF = math.sqrt(0.5)
_ROOT_HALF_PI = math.sqrt(math.pi / 2)


@compiled
def log_mean_bell(middle: float, width: float) -> float:
    """The logarithm of the mean of exp(-x^2 / 2) over an interval."""
    middle = abs(middle)
    if width * max(1.0, middle) < 1e-2:
        return -0.5 * middle**2 + math.log1p(((width * middle) ** 2 - width**2) / 24)
    near, far = middle - width / 2, middle + width / 2
    if near < 25:
        mass = math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF)
        return math.log(mass * _ROOT_HALF_PI / width)
    tails = _mills_ratio(near) - _mills_ratio(far) * math.exp(-width * middle)
    return -0.5 * near**2 + math.log(tails) - math.log(width)


@compiled
def _mills_ratio(x: float) -> float:
    """The tail beyond x over the density at x, by Laplace's continued fraction; for large x."""
    return 1 / (x + 1 / (x + 2 / (x + 3 / (x + 4 / (x + 5 / x)))))


def bounded_normal(mean: Floats, std: Floats, low: float, high: float, uniform: Floats) -> Floats:
    """Draws of normal variables, given that they lie between the bounds."""
    # Mirror the interval into the lower tail, where probabilities keep their precision.
    sign = np.where(mean < (low + high) / 2, -1.0, 1.0)
    far, near = np.sort([sign * (low - mean) / std, sign * (high - mean) / std], axis=0)
    below = np.logaddexp(log_ndtr(far) + np.log1p(-uniform), log_ndtr(near) + np.log(uniform))
    values = mean + sign * std * ndtri_exp(below)
    flat = (high - low) / std * np.maximum(1, np.abs(far)) < 1e-6
    return np.clip(np.where(flat, low + (high - low) * uniform, values), low, high)
