"""The rolled-up distribution: the prior and every posterior, each with its weight (equation 11)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import spread_rows
from simcred.core.streams import uniforms


def subsets(levels: int) -> list[tuple[int, ...]]:
    """The levels behind each source of draws: none, for the prior, then each alone, and so on."""
    return [own for size in range(levels + 1) for own in combinations(range(levels), size)]


def weights(chances: Floats) -> Floats:
    """Over (..., source), where each level counts independently, with these over (..., level)."""
    levels = chances.shape[-1]
    counts = np.array([[level in own for level in range(levels)] for own in subsets(levels)])
    each = chances[..., None, :]
    return np.asarray(np.where(counts, each, 1 - each).prod(axis=-1))


def joint_draws(
    sources: Sequence[Floats], weights: Floats, count: int, key: int
) -> tuple[Floats, Integers]:
    """Equally likely whole rows of the sources, in random order, and the source of each."""
    ends = np.rint(np.cumsum(weights) / weights.sum() * count).astype(np.int64)
    counts = np.diff(ends, prepend=0)
    rows = [own[spread_rows(len(own), n)] for own, n in zip(sources, counts, strict=True)]
    order = np.argsort(uniforms(key, np.arange(count), np.zeros(1, np.int64))[0], kind="stable")
    return np.concatenate(rows)[order], np.repeat(np.arange(len(sources)), counts)[order]


@dataclass(frozen=True, eq=False)
class Mixture:
    """Of one quantity. The sources keep their own draws, so a small weight loses no precision."""

    sources: Sequence[Floats]  # (draw,) each; NaN where a run failed, whose share is left out

    @cached_property
    def _sorted(self) -> tuple[Floats, Integers]:
        """All the values, and the source of each."""
        values = np.concatenate(self.sources)
        owners = np.repeat(np.arange(len(self.sources)), self._sizes)
        order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
        return values[order], owners[order]

    @property
    def _sizes(self) -> Integers:
        return np.array([len(own) for own in self.sources])

    def chances(self, weights: Floats) -> Floats:
        """The probability of each source's draws in turn."""
        each = np.repeat(weights / self._sizes, self._sizes)
        each[np.isnan(np.concatenate(self.sources))] = 0.0
        return np.asarray(each / each.sum())

    def weighted(self, weights: Floats) -> tuple[Floats, Floats]:
        """The values in order, and the probability of each."""
        values, owners = self._sorted
        each = (weights / self._sizes)[owners]
        return values, each / each.sum()

    def moments(self, weights: Floats) -> tuple[float, float]:
        """The mean and the standard deviation."""
        values, each = self.weighted(weights)
        values, each = values[each > 0], each[each > 0]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = (each * values).sum()
            return float(mean), float(np.sqrt((each * (values - mean) ** 2).sum()))

    def quantiles(self, weights: Floats, shares: Floats) -> Floats:
        """Always values that were drawn, so none lies in a gap or beyond a bound."""
        values, each = self.weighted(weights)
        below = np.cumsum(each)
        return np.asarray(values[np.searchsorted(below, np.maximum(shares * below[-1], 1e-300))])

    def quantiles_under(self, weights: Floats, shares: Sequence[float]) -> Floats:
        """For many weights over (case, source), by bisection. The result is over (case, share)."""
        values, owners = self._sorted
        places = [np.flatnonzero(owners == source) for source in range(len(self.sources))]
        each = (weights / self._sizes).T[:, :, None]

        def up_to(last: Integers) -> Floats:
            counts = np.array([np.searchsorted(own, last, side="right") for own in places])
            return np.asarray((each * counts).sum(axis=0))

        high = np.full((len(weights), len(shares)), len(values) - 1)
        low, wanted = np.zeros_like(high), up_to(high) * np.array(shares)
        while (low < high).any():
            middle = (low + high) // 2
            enough = up_to(middle) >= wanted
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return values.take(high)
