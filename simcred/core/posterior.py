"""What a posterior's draws say beside its marginals. They are scores: standard normal a priori."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from simcred.core.arrays import Flags, Floats, Integers

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}

_STRONG_CORRELATION = 0.7
_ENTANGLED = 10.0  # how many times less a parameter's variance would be, were the others known
_UNINFORMED = 0.5  # of the prior's deviation
_NEGLIGIBLE_WEIGHT = 0.1
_NEIGHBOURS = 300


def trades(draws: Floats) -> list[tuple[int, int, float]]:
    """The pairs of columns of (draw, parameter) with a strong rank correlation, strongest first."""
    from scipy.stats import rankdata

    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.atleast_2d(np.corrcoef(rankdata(draws, axis=0), rowvar=False))
    strong = np.argwhere(np.triu(abs(correlation) >= _STRONG_CORRELATION, 1)).tolist()
    pairs = [(one, other, float(correlation[one, other])) for one, other in strong]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


@dataclass(frozen=True)
class Ridge:
    """A way for several parameters to change together that the data hardly resist."""

    parameters: Integers
    weights: Floats  # each one's change in deviations of its prior; the largest is 1
    narrowing: float  # of the deviation along it


def ridges(draws: Floats, prior_correlation: Floats) -> list[Ridge]:
    """Among parameters that the data tie to each other. `draws` are over (draw, parameter)."""
    from scipy.linalg import eigh
    from scipy.stats import rankdata

    count, size = draws.shape
    if size < 2 or count < 10 * size or not np.ptp(draws, axis=0).all():
        return []
    # Through ranks, which straighten a curved ridge of two parameters.
    correlation = np.corrcoef(ndtri((rankdata(draws, axis=0) - 0.5) / count), rowvar=False)
    posterior, prior = (one + 1e-12 * np.eye(size) for one in (correlation, prior_correlation))
    inflation = np.linalg.inv(posterior).diagonal() / np.linalg.inv(prior).diagonal()
    if len(tied := np.flatnonzero(inflation > _ENTANGLED)) < 2:
        return []
    spread, prior = draws[:, tied].std(axis=0), prior[np.ix_(tied, tied)]
    shares, vectors = eigh(posterior[np.ix_(tied, tied)] * np.outer(spread, spread), prior)
    found = []
    for share, direction in zip(shares[::-1], (prior @ vectors).T[::-1], strict=True):
        weights = direction / direction[abs(direction).argmax()]
        weights *= np.sign(weights[(moving := abs(weights) >= _NEGLIGIBLE_WEIGHT)][0])
        if share > _UNINFORMED**2 and moving.sum() > 1:
            found.append(Ridge(tied[moving], weights[moving], float(1 - np.sqrt(share))))
    return found


def bordering(draws: Floats, points: Floats) -> Flags:
    """Which points are as near to a draw as the draws are to each other. Both are over (_, d)."""
    from scipy.spatial import KDTree

    draws = np.unique(draws[:: max(len(draws) // _NEIGHBOURS, 1)], axis=0)
    if len(draws) <= draws.shape[1] + 1:
        return np.zeros(len(points), np.bool_)
    centre = draws.mean(axis=0)
    _, sizes, directions = np.linalg.svd(draws - centre, full_matrices=False)
    whitening = directions.T / np.maximum(sizes, 1e-12 * sizes[0])
    tree = KDTree((draws - centre) @ whitening)
    usual = np.quantile(tree.query(tree.data, k=[2])[0], 0.98)
    return np.asarray(tree.query((points - centre) @ whitening)[0] <= usual)
