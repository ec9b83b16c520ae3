"""A whole Sobol design in one array, which the jobs only ever hold in parts."""

import numpy as np

from simcred.core.sobol import score_pairs


def design(dimensions, count, seed):
    """Standard normal scores over (page, point, input)."""
    a, b = score_pairs(dimensions, count, seed)
    return np.stack([a, b, *(np.where(own, b, a) for own in np.eye(dimensions, dtype=bool))])
