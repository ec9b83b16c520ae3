"""The metrics in plain NumPy, straight from their definitions: the twin of the tuned kernels."""

from itertools import product

import numpy as np


def agreement(ensemble, measured, widths):
    """Over (realization, experiment, time)."""
    return np.abs(ensemble[:, None] - measured) < widths


def pair_scores(agrees, present):
    """Over (metric, realization, experiment, time); NaN where an experiment does not count."""
    seen = present.cumsum(axis=-1)
    unbroken = np.logical_and.accumulate(agrees | ~present, axis=-1)
    takes_part = present.any(axis=1)[:, None] & (seen > 0).any(axis=0)
    share = (agrees & present).cumsum(axis=-1) / np.maximum(seen, 1)
    return np.stack(
        [
            np.where(present, agrees, np.nan),
            np.where(takes_part, unbroken, np.nan),
            np.where(seen > 0, share, np.nan),
        ]
    )


def _mean(values, axis):
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def metrics(ensemble, measured, widths):
    """Instantaneous, first-passage and accumulated reliability, over (metric, time)."""
    scores = pair_scores(agreement(ensemble, measured, widths), ~np.isnan(measured))
    return _mean(scores, axis=(1, 2))


def joint(sites, instants):
    """Over (metric, time), by the paper's enumeration of one experiment from each site.

    A site is its instants, its agreement and where its experiments have values.
    """
    scores = [pair_scores(agrees, present) for _, agrees, present in sites]
    curves = np.full((3, len(instants)), np.nan)
    for metric, (index, now) in product(range(3), enumerate(instants)):
        factors = []
        for (own, _, present), score in zip(sites, scores, strict=True):
            if len(so_far := np.flatnonzero(present.any(axis=0) & (own <= now))):
                by_experiment = score[metric, :, :, so_far[-1]].T
                factors.append([one for one in by_experiment if not np.isnan(one[0])])
        if factors:
            curves[metric, index] = np.mean([np.prod(pick, axis=0) for pick in product(*factors)])
    return curves
