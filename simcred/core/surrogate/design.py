"""Where to run the model: evenly over the prior, or among candidates where runs are most needed."""

import numpy as np
from scipy.special import ndtri

from simcred.core.arrays import Floats, Integers
from simcred.core.streams import stream_key

_WIDENING = 1.25  # of the prior's scores, so that its tails are not left to extrapolation


def space_filling(dimensions: int, count: int, seed: int) -> Floats:
    """Scores (count, d) from a scrambled Sobol sequence. A longer design begins with a shorter."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, rng=np.random.default_rng(stream_key(seed, "design")))
    uniform = sequence.random_base2(max(count - 1, 0).bit_length())[:count]
    scores: Floats = _WIDENING * ndtri(np.clip(uniform, 1e-4, 1 - 1e-4))
    return scores


def most_needed(gaps: Floats, between: Floats, need: Floats, count: int) -> Integers:
    """Up to `count` candidates, each the one with most need times distance from any run so far.

    `gaps` (candidate,) are to the nearest run, and `between` (from, to) among the candidates.
    """
    chosen: list[int] = []
    while len(chosen) < count and (merit := need * gaps).max(initial=0) > 0:
        chosen.append(int(merit.argmax()))
        gaps = np.minimum(gaps, between[:, chosen[-1]])
    return np.array(chosen, np.int64)
