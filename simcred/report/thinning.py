"""Choosing which instants of a long record to draw."""

import numpy as np

from simcred.core.arrays import Floats, Integers


def plotted_instants(histories: Floats, most: int) -> Integers:
    """About `most` indices into histories over (series, time), with each stretch's extremes."""
    length = histories.shape[-1]
    if length <= most:
        return np.arange(length)
    width = -(-2 * length // most)
    starts, kept = np.arange(0, length, width), [np.array([0, length - 1])]
    for envelope in (np.fmax.reduce(histories), -np.fmin.reduce(histories)):
        padded = np.pad(envelope, (0, -length % width), constant_values=np.nan)
        kept.append(starts + np.nan_to_num(padded, nan=-np.inf).reshape(-1, width).argmax(axis=1))
    return np.unique(np.concatenate(kept))
