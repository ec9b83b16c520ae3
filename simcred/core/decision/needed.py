"""The multiple of a tolerance at which each reliability is reached."""

from dataclasses import dataclass, field

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled
from simcred.core.decision.ordered import Ordered

RELIABILITIES = np.r_[np.arange(1000) / 1000, 0.9995, 0.9999, 1]

_ROUNDING = 1e-9
_BITS_IN_BIN = 42  # 1,024 bins to each factor of two
_FIRST_BIN = int(np.array(2.0**-32).view(np.int64)) >> _BITS_IN_BIN
_BINS = 64 * 1024
_MOST_COUNTED, _FEWEST_RANKS = 8_000_000, 200


def level_of(reliability: float) -> int:
    """Of `RELIABILITIES`, the first that is no lower."""
    return int(np.searchsorted(RELIABILITIES, reliability - _ROUNDING))


def for_first_passage(worst: Floats) -> Floats:
    """Over (reliability,), from each pair's largest difference over its tolerance."""
    ordered = np.sort(worst, axis=None)
    return _reaching(ordered, np.arange(1, len(ordered) + 1) / len(ordered))


@dataclass
class Ratios:
    """A histogram of the differences over their tolerances, with the largest in each bin."""

    bins: Floats = field(default_factory=lambda: np.zeros((_BINS, 2)))

    def add(self, sample: Ordered, measured: Floats, widths: Floats) -> None:
        """Both are over (experiment, instant). Each experiment weighs the same."""
        # Every few ranks stand for those between them far better than random draws would.
        stride = min(measured.size * sample.size // _MOST_COUNTED, sample.size // _FEWEST_RANKS)
        weights = 1 / np.maximum((~np.isnan(measured)).sum(axis=1), 1)
        measured, widths = np.ascontiguousarray(measured), np.ascontiguousarray(widths)
        _count(sample.values, measured, widths, weights, max(stride, 1), self.bins)

    def for_accumulated(self) -> Floats:
        """Over (reliability,), and at most 0.1% too large."""
        weights, largest = self.bins[self.bins[:, 0] > 0].T
        return _reaching(largest, weights.cumsum() / weights.sum())


def _reaching(ratios: Floats, shares: Floats) -> Floats:
    """Agreement is strict, so it takes a little more than the ratio itself."""
    found = ratios[np.searchsorted(shares, RELIABILITIES - _ROUNDING)] * (1 + _ROUNDING)
    return np.where(RELIABILITIES > 0, found, 0.0)


@compiled
def _count(
    values: Floats, measured: Floats, widths: Floats, weights: Floats, stride: int, bins: Floats
) -> None:
    for instant in range(len(values)):
        for experiment in range(len(measured)):
            centre, width = measured[experiment, instant], widths[experiment, instant]
            if np.isnan(centre):
                continue
            own = values[instant, (instant + experiment) % stride :: stride]
            weight = weights[experiment] / len(own)
            for value in own:
                ratio = abs(value - centre) / width if width > 0 else np.inf
                place = int(np.float64(ratio).view(np.int64) >> _BITS_IN_BIN) - _FIRST_BIN
                entry = np.uint64(min(max(place, 0), _BINS - 1))
                bins[entry, 0] += weight
                bins[entry, 1] = max(bins[entry, 1], ratio)
