"""95% intervals for the mean of scores that lie between 0 and 1."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from simcred.core.arrays import Floats, Integers, Words

Interval = tuple[float, float]

_TAIL = 0.025
_Z = float(ndtri(1 - _TAIL))
_UNIT = 2.0**31
_PRIOR_WEIGHT, _PRIOR_FREEDOM = 0.5, 3  # tuned for coverage: benchmarks/decisions.py measures it
_MOST_EXPERIMENTS = 1000


@dataclass(frozen=True)
class Scatter:
    """Of each realization's final scores, as means over the experiments that it shares.

    The sums are fixed-point, so that they add up exactly in any grouping.
    """

    realizations: int
    powers: Integers  # (power, metric, tolerance)

    @classmethod
    def of(cls, misses: Words, counts: Integers) -> "Scatter":
        """`counts` are those of each experiment's values."""
        missed = np.bitwise_count(misses).sum(axis=2, dtype=np.uint32)[counts > 0]
        shares = missed / counts[counts > 0, None, None]
        lost = np.stack([(missed > 0).mean(axis=0), shares.mean(axis=0)])
        powers = np.rint(_UNIT * np.stack([lost, lost * lost])).astype(np.int64).sum(axis=-1)
        return cls(misses.shape[-1], powers)

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(self.realizations + other.realizations, self.powers + other.powers)

    @property
    def variance(self) -> Floats:
        """Over (metric, tolerance)."""
        mean, squares = self.powers / (_UNIT * max(self.realizations, 1))
        return np.asarray(np.maximum(squares - mean**2, 0))


def sampling_interval(mean: float, variance: float, count: int) -> Interval:
    """Each end allows for one more score, at that end of the range.

    This is Gaffke's bound, as a Beta with its moments. For scores of only 0 and 1, it is Clopper
    and Pearson's.
    """

    def end(extra: float, level: float) -> float:
        centre = (count * mean + extra) / (count + 1)
        spread = count * (variance + (mean - extra) ** 2 / (count + 1)) / (count + 1)
        most = centre * (1 - centre)
        if most <= 0 or spread <= 0:
            return extra
        size = most / min(spread, most) * (count + 2) - 1
        return float(betaincinv(centre * size, (1 - centre) * size, level))

    return min(end(0.0, _TAIL), mean), max(end(1.0, 1 - _TAIL), mean)


def most_realizations(half_width: float) -> int:
    """Enough for any score."""
    return math.ceil((_Z / 2 / half_width) ** 2 + 1.1 / half_width + 2)


def experiment_interval(scores: Floats, count: int | None = None) -> Interval:
    """Wilson's interval, narrowed as far as the scores scatter less than a coin's would.

    A few may agree by luck, so half an experiment's worth of a coin's scatter is added. With
    `count`, it is what so many experiments like these would give.
    """
    mean, count = float(scores.mean()), count or len(scores)
    coin = mean * (1 - mean)
    share = float(scores.var()) / coin if coin > 1e-12 else 1.0
    share = min((count * share + _PRIOR_WEIGHT) / (count - 1 + _PRIOR_WEIGHT), 1.0)
    # A coin's scatter is known from its mean, and only the rest needs Student's allowance.
    factor = _Z + (1 - share) * (float(stdtrit(count - 1 + _PRIOR_FREEDOM, 1 - _TAIL)) - _Z)
    pull = factor**2 * share / count
    centre, reach = mean + pull / 2, math.sqrt(pull * max(coin, 0) + pull**2 / 4)
    low, high = (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)
    return float(np.clip(low, 0, mean)), float(np.clip(high, mean, 1))


def experiments_to_settle(scores: Floats, least: float) -> int | None:
    """How many like these would leave `least` outside the interval. None if over a thousand."""
    count = len(scores) + 1
    while count <= _MOST_EXPERIMENTS:
        low, high = experiment_interval(scores, count)
        if not low < least <= high:
            return count
        count += 1 + count // 50
    return None
