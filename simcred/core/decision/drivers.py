"""Which inputs decide how soon a realization first disagrees."""

import numpy as np

from simcred.core.arrays import Floats

_MOST_BINS, _FEWEST_IN_BIN = 20, 10


def features(histories: Floats) -> Floats:
    """A process as its mean, its highest and its lowest, over (3, realization), in deviations."""
    scores = histories - histories.mean(axis=0)
    scores /= np.where((spread := scores.std(axis=0)) > 0, spread, 1)
    return np.stack([scores.mean(axis=1), scores.max(axis=1), scores.min(axis=1)])


def explained(draws: Floats, times: Floats) -> Floats:
    """The share of the variance of each of `times` that these draws explain, by (tolerance,).

    It is the correlation ratio, as both tails of an input may disagree early, less what chance
    gives. NaN where there is too little to go by.
    """
    most = min(len(draws) // _FEWEST_IN_BIN, _MOST_BINS)
    if most < 2:
        return np.full(len(times), np.nan)
    bins = np.searchsorted(np.sort(draws), draws) * most // len(draws)
    counts = np.bincount(bins)
    centred = times - times.mean(axis=1, keepdims=True)
    between = np.array([(np.bincount(bins, own) ** 2 / counts.clip(1)).sum() for own in centred])
    with np.errstate(all="ignore"):
        left = 1 - between / (centred**2).sum(axis=1)
    share = 1 - left * (len(draws) - 1) / (len(draws) - np.count_nonzero(counts))
    return np.where(np.ptp(times, axis=1) > 0, share.clip(0, 1), np.nan)
