"""Fitting a mixture to weighted points: split components while that pays, and polish them by EM.

scikit-learn's mixtures take no weights and cannot bend.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from simcred.core.arrays import Flags, Floats
from simcred.core.sampling.mixture import Component, Mixture, log_sum, term_factors, terms

_THINNEST = 1e-14  # Scores are of order 1, so floats resolve nothing finer.
_SHORT = 0.05  # Over this length, probabilities are as good as linear in the scores.
_FARTHEST_PROBABILITY = 5.0  # the score beyond which a probability has too few digits
_POINTS_PER_TERM = 6
_SIGNIFICANT = 10.0  # a term's squared t statistic
_NEGLIGIBLE = 1e-3  # a component's responsibility for a point
_LEAST_GAIN = 0.002  # of mean log density, for which a split is worth its time


def fit_mixture(points: Floats, weights: Floats, most: int) -> Mixture:
    """At most `most` components for points (n, d), which may repeat."""
    points, weights = _distinct(points, weights)
    if len(points) < _fewest(points):
        radius = max(float(points.std(axis=0).max()), 1e-3)
        return Mixture((Component.ball(points[np.argmax(weights)], radius),), np.ones(1))
    mixture = Mixture((_component(points, weights),), np.ones(1))
    while len(mixture.shares) < most:
        split = _with_splits(mixture, points, weights, most)
        if len(split.shares) == len(mixture.shares):
            break
        polished = _polished(split, points, weights, 2)
        if len(polished.shares) <= len(mixture.shares):
            return polished
        mixture = polished
    return mixture


def effective_count(weights: Floats) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def emphasis(log_weights: Floats) -> Floats:
    """More weight in a fit for draws that the last proposal made too rare, where chains stick."""
    return np.exp(np.clip(log_weights - np.median(log_weights) - 0.5, 0, 4) / 2)


def _distinct(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Repeats are merged and capped, or a point where a chain stuck would shrink the fit to it."""
    _, first, which = np.unique(points.sum(axis=1), return_index=True, return_inverse=True)
    merged = np.bincount(which, weights)
    kept = merged > 1e-6 * merged.max()
    merged = np.minimum(merged[kept], merged.sum() / np.sqrt(kept.sum()) / 2)
    return points[first[kept]], merged / merged.sum()


def _fewest(points: Floats) -> int:
    """The points that a component needs."""
    return int(2 * points.shape[1] + 4)


def _component(points: Floats, weights: Floats) -> Component:
    """In scores or in probabilities, whichever fits more tightly."""
    plain = _shaped(points, weights)
    if plain.lengths[0] < _SHORT or abs(points).max() > _FARTHEST_PROBABILITY:
        return plain
    other = replace(_shaped(ndtr(points), weights), in_probabilities=True)
    gain = weights @ (other.log_stretch(points) - plain.log_stretch(points)) / weights.sum()
    return other if gain > 0.05 + 2 * points.shape[1] / effective_count(weights) else plain


def _shaped(points: Floats, weights: Floats) -> Component:
    weights, dimensions = weights / weights.sum(), points.shape[1]
    count, centre = effective_count(weights), weights @ points
    # Not from the covariance, whose squares would lose an axis 1e-8 of the longest.
    triangle = np.linalg.qr((points - centre) * np.sqrt(weights)[:, None], mode="r")
    _, lengths, axes = np.linalg.svd(triangle)
    lengths = np.maximum(lengths, _THINNEST)
    bend, spreads = _bend((points - centre) @ (axes.T / lengths), weights, count)
    widening = np.sqrt(1 + (dimensions + 2) / count)  # Few points understate a spread.
    if bend.any():
        return Component(centre, axes, lengths, bend, spreads * widening)
    return Component(centre, axes, lengths * widening, bend, np.ones(dimensions))


def _bend(along: Floats, weights: Floats, count: float) -> tuple[Floats, Floats]:
    """Regress each axis on the terms in longer ones, made orthogonal, and keep the significant."""
    dimensions = along.shape[1]
    latest = term_factors(dimensions)[0]
    bend, used = (
        np.zeros((len(latest), dimensions)),
        min(len(latest), int(count / _POINTS_PER_TERM)),
    )
    if used < 3:
        return bend, np.ones(dimensions)
    design = terms(along)[:, :used]
    weighted = design.T * weights
    gram = weighted @ design
    inverse = np.linalg.inv(np.linalg.cholesky(gram + 1e-12 * np.trace(gram) * np.eye(used)))
    effects = inverse @ (weighted @ along) * (latest[:used, None] <= np.arange(dimensions))
    # A few far points can make a term look significant, so its error is taken from them.
    basis = design @ inverse.T
    residuals = along - basis @ effects
    errors = (basis.T * weights) ** 2 @ residuals**2
    errors = np.maximum(errors, weights @ residuals**2 / count)
    effects *= effects**2 > _SIGNIFICANT * errors
    bend[:used] = inverse.T @ effects
    return bend, np.sqrt(np.maximum(weights @ (along - basis @ effects) ** 2, 1e-16))


def _responsibilities(mixture: Mixture, points: Floats) -> Floats:
    parts = mixture.log_parts(points, shells=1)
    return np.exp(parts - log_sum(parts))


def _refitted(points: Floats, weights: Floats, responsibilities: Floats) -> Mixture:
    components, shares = [], []
    for responsibility in responsibilities:
        rows = responsibility > _NEGLIGIBLE
        own = weights[rows] * responsibility[rows]
        if responsibility.sum() >= _fewest(points) and effective_count(own) > points.shape[1] + 1:
            components.append(_component(points[rows], own))
            shares.append(own.sum())
    if not components:
        return Mixture((_component(points, weights),), np.ones(1))
    return Mixture(tuple(components), np.array(shares) / sum(shares))


def _polished(mixture: Mixture, points: Floats, weights: Floats, steps: int) -> Mixture:
    for _ in range(steps):
        mixture = _refitted(points, weights, _responsibilities(mixture, points))
    return mixture


def _with_splits(mixture: Mixture, points: Floats, weights: Floats, most: int) -> Mixture:
    """Each component or its two halves, whichever should predict new points better."""
    parts = [Mixture((one,), np.ones(1)) for one in mixture.components]
    offers = []
    for index, responsibility in enumerate(_responsibilities(mixture, points)):
        rows = responsibility > _NEGLIGIBLE
        if responsibility.sum() < 2 * _fewest(points):
            continue
        own, mass = points[rows], weights[rows] * responsibility[rows]
        side = _cut(mixture.components[index], own, mass)
        halves = _polished(_refitted(own, mass, np.array([side, ~side], float)), own, mass, 2)
        gain = _merit(halves, own, mass) - _merit(parts[index], own, mass)
        if len(halves.shares) == 2 and gain * mass.sum() > _LEAST_GAIN:
            offers.append((gain * mass.sum(), index, halves))
    for _, index, halves in sorted(offers, reverse=True)[: most - len(parts)]:
        parts[index] = halves
    return Mixture.blend(*zip(mixture.shares, parts, strict=True))


def _merit(mixture: Mixture, points: Floats, weights: Floats) -> float:
    """The mean log density, less Akaike's estimate of how far fitting flatters it."""
    dimensions = points.shape[1]
    numbers = sum(
        (dimensions + 1) * (dimensions + 2) / 2 + np.count_nonzero(one.bend)
        for one in mixture.components
    )
    density = log_sum(mixture.log_parts(points, shells=1))
    return float(weights @ density / weights.sum() - numbers / effective_count(weights))


def _cut(component: Component, points: Floats, weights: Floats) -> Flags:
    """The plane that best parts two normals (Kittler and Illingworth 1986), else a median.

    It is sought across the principal axes, and across those of the fourth moments, which show
    clusters that the variance does not.
    """
    weights, along = weights / weights.sum(), component.principal(points)
    _, directions = np.linalg.eigh((along.T * weights * (along**2).sum(axis=1)) @ along)
    views = np.concatenate([along, along @ directions], axis=1).T
    order = np.argsort(views, axis=1)
    ordered, mass = np.take_along_axis(views, order, axis=1), weights[order]
    sums = np.cumsum([mass, mass * ordered, mass * ordered**2], axis=2)
    fewest = _fewest(points)
    below = sums[:, :, fewest - 1 : len(points) - fewest]

    def cost(sums: Floats) -> Floats:
        share = np.maximum(sums[0], 1e-12)
        variance = np.maximum(sums[2] / share - (sums[1] / share) ** 2, 1e-12)
        return np.asarray(share * (np.log(variance) / 2 - np.log(share)))

    gains = cost(sums[:, :, -1:]) - cost(below) - cost(sums[:, :, -1:] - below)
    view, place = np.unravel_index(np.argmax(gains), gains.shape)
    if gains[view, place] < 0.02:
        return along[:, 0] < np.median(along[:, 0])
    side: Flags = views[view] <= ordered[view, place + fewest - 1]
    return side
