"""A Gaussian-process discrepancy, with covariance amplitude^2 exp(-(distance / length)^2).

Distance is on axes scaled so that the measured points' box has a diagonal of 1. The priors are
uniform over `LENGTHS` and over `RATIOS`, of the amplitude to the noise's deviation. A prior on the
ratio keeps the posterior proper under 1/sigma, where one on the amplitude alone would not.

The data see the process through its values at a few anchors, which fix it at every measured point.
A draw adds what the anchors leave open, which grows to the whole amplitude away from the data.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import distinct_rows, local_polynomials, product
from simcred.core.likelihood.basis import Basis, Family
from simcred.core.streams import normals, stream_key

LENGTHS = 2.0 ** np.arange(1, -6, -1)
RATIOS = 2.0 ** np.arange(-4, 17.5, 0.5)
MOST_ANCHORS = 128

_FIXED = 1e-13  # the share of variance that anchors may leave at a point
_MOST_LEFT = 0.01  # a length for which all anchors leave more, on average, is not a candidate
_MOST_TRIED = 2048  # points among which anchors are chosen
_CELLS, _CELL_DEGREE = 64, 7  # polynomial pieces that follow the shortest length
_BLOCK = 4096
_OPEN_PART = stream_key("discrepancy between anchors")


@dataclass(frozen=True)
class ProcessDiscrepancy:
    """Draws of the process, each a sum of waves from its prior and of bells at the anchors."""

    amplitude: Floats  # (draw,)
    family: Integers  # (draw,) which length
    seed: Integers  # (draw,) of the waves' coefficients
    bells: Floats  # (draw, anchor) the bells' coefficients
    lengths: Floats  # (family,)
    anchors: Floats  # (family, anchor, axes) scaled
    frequencies: Floats  # (wave, axes) for a length of 1
    strengths: Floats  # (wave,)
    scale: Floats  # (axes,)
    span: Floats | None  # (2, axes)

    def at(self, rows: Integers, where: Floats) -> Floats:
        """These draws at (T, axes), as (rows, T)."""
        points = np.empty((len(where), 0))
        if self.span is not None:
            points = (where - self.span[0]) / self.scale
        values = np.empty((len(rows), len(where)))
        for family in np.unique(self.family[rows]):
            members = self.family[rows] == family
            draws, length = rows[members], self.lengths[family]
            used = np.flatnonzero(self.bells[draws].any(axis=0))
            waves = _wave_coefficients(self.seed[draws], self.strengths)
            coefficients = np.hstack([self.bells[draws][:, used], waves])
            for first in range(0, len(where), _BLOCK):
                block = points[first : first + _BLOCK]
                bells = _correlation(self.anchors[family, used], block, length)
                shapes = np.vstack([bells, _waves(self.frequencies, block / length)])
                values[members, first : first + _BLOCK] = product(coefficients, shapes)
        return values * self.amplitude[rows, None]


@dataclass(frozen=True)
class Anchored:
    """The process of one length. With standard normal w, it is `factor @ w` at the anchors."""

    length: float
    anchors: Floats  # (p, axes) scaled
    factor: Floats  # (p, p) lower triangular
    rotation: Floats  # (p, p): w is z @ rotation, for z along the family's vectors
    spreads: Floats  # (p,) a z of 1 is this much along each vector


@dataclass(frozen=True)
class ProcessTerms:
    basis: Basis
    anchored: tuple[Anchored, ...]  # one for each family
    scale: Floats  # (axes,)
    span: Floats  # (2, axes)

    def discrepancy(
        self, deviation: Floats, candidate: Integers, seed: Integers, coordinates: Floats
    ) -> ProcessDiscrepancy:
        """From draws (D,), with their coordinates (D, rank) along their families' vectors."""
        from scipy.linalg import solve_triangular

        family, amplitude = candidate // len(RATIOS), deviation * RATIOS[candidate % len(RATIOS)]
        frequencies, strengths = _spectrum(len(self.scale))
        anchors = np.zeros((len(self.anchored), self.basis.rank, len(self.scale)))
        bells = np.zeros((len(family), self.basis.rank))
        for index, one in enumerate(self.anchored):
            members, rank = family == index, len(one.anchors)
            anchors[index, :rank] = one.anchors
            scores = coordinates[members, :rank] / one.spreads / amplitude[members, None]
            waves = _waves(frequencies, one.anchors / one.length)
            # The bells take out the waves at the anchors, and put in the values that were drawn.
            taken = product(_wave_coefficients(seed[members], strengths), waves)
            taken = solve_triangular(one.factor, taken.T, lower=True)
            whitened = product(scores, one.rotation).T - taken
            bells[members, :rank] = solve_triangular(one.factor, whitened, lower=True, trans="T").T
        lengths = np.array([one.length for one in self.anchored])
        span = self.span if len(self.scale) else None
        return ProcessDiscrepancy(
            amplitude,
            family,
            seed,
            bells,
            lengths,
            anchors,
            frequencies,
            strengths,
            self.scale,
            span,
        )


def process_terms(where: Floats) -> ProcessTerms:
    from scipy.linalg import solve_triangular

    span = np.array([where.min(axis=0), where.max(axis=0)])
    extent = span[1] - span[0]
    varying = max(int(np.count_nonzero(extent)), 1)
    # An axis with one value has no scale but that value's own size.
    scale = np.where(extent > 0, extent, np.where(span[0], np.abs(span[0]), 1)) * math.sqrt(varying)
    scaled = (where - span[0]) / scale
    points, which = distinct_rows(scaled)
    if varying == 1 and len(points) > _CELLS * (_CELL_DEGREE + 1):
        position = scaled.sum(axis=1)
        cells = np.minimum(position * _CELLS, _CELLS - 1).astype(np.int64)
        frame = local_polynomials(cells, position, _CELL_DEGREE)
    else:
        frame = local_polynomials(which, np.zeros(len(where)), 0)
    spacing = len(points) ** (-1 / varying) / math.sqrt(varying)
    families, anchored, tried = list[Family](), [], _spread_among(points)
    for length in LENGTHS[spacing <= LENGTHS]:
        anchors, factor, left = _anchors(tried, length)
        if families and left > _MOST_LEFT:
            break
        features = np.zeros((frame.shape[1], len(anchors)))
        for first in range(0, len(where), _BLOCK):
            block = slice(first, first + _BLOCK)
            bells = _correlation(anchors, scaled[block], length)
            features += frame[block].T @ solve_triangular(factor, bells, lower=True).T
        vectors, spreads, rotation = np.linalg.svd(features, full_matrices=False)
        signal = np.outer(spreads, RATIOS) ** 2
        determinant = -np.log1p(signal).sum(axis=0) / 2
        families.append(Family(vectors, 1 / (1 + signal), signal / (1 + signal), determinant))
        anchored.append(Anchored(length, anchors, factor, rotation, spreads))
    prior = -math.log(len(families) * len(RATIOS))
    weighted = tuple(replace(one, log_weights=one.log_weights + prior) for one in families)
    return ProcessTerms(Basis(frame, weighted, 0), tuple(anchored), scale, span)


def _spread_among(points: Floats) -> Floats:
    """Some of the sorted points: evenly by rank, and evenly along the first axis."""
    if len(points) <= _MOST_TRIED:
        return points
    even = np.linspace(0, 1, _MOST_TRIED // 2)
    along = np.searchsorted(points[:, 0], even * points[-1, 0])
    ranks = np.r_[(even * (len(points) - 1)).astype(np.int64), along, np.maximum(along - 1, 0)]
    spread: Floats = points[np.unique(ranks)]
    return spread


def _anchors(points: Floats, length: float) -> tuple[Floats, Floats, float]:
    """By pivoted Cholesky: the anchors, their factor, and the mean variance that they leave."""
    left, columns, chosen = np.ones(len(points)), np.empty((0, len(points))), list[int]()
    while len(chosen) < MOST_ANCHORS and left.max() > _FIXED:
        pivot = int(left.argmax())
        column = _correlation(points[[pivot]], points, length)[0] - columns[:, pivot] @ columns
        columns = np.vstack([columns, column / math.sqrt(left[pivot])])
        chosen.append(pivot)
        left -= columns[-1] ** 2
        left[chosen] = 0.0
    return points[chosen], np.tril(columns[:, chosen].T), float(left.mean())


def _correlation(first: Floats, second: Floats, length: float) -> Floats:
    distance = np.zeros((len(first), len(second)))
    for axis in range(first.shape[1]):
        distance += ((first[:, axis, None] - second[:, axis]) / length) ** 2
    return np.exp(-distance)


def _spectrum(axes: int) -> tuple[Floats, Floats]:
    """Frequencies (wave, axes) and strengths (wave,) whose waves sum to the correlation.

    They are spread wider than the spectrum, and weighted back, as its tail decides extrapolation.
    """
    if axes <= 1:
        scores = ndtri(0.5 + (np.arange(64)[:, None] + 0.5) / 128)[:, :axes]
    else:
        from scipy.stats import qmc

        scores = ndtri(qmc.Sobol(axes, rng=0).random_base2(9) + 0.5**31)
    widening = 1 + 2 / max(axes, 1)
    weights = np.exp((1 - widening**2) * (scores**2).sum(axis=1) / 2)
    return math.sqrt(2) * widening * scores, np.sqrt(weights / weights.sum())


def _waves(frequencies: Floats, points: Floats) -> Floats:
    phases = product(frequencies, points.T)
    return np.vstack([np.cos(phases), np.sin(phases)])


def _wave_coefficients(seeds: Integers, strengths: Floats) -> Floats:
    return normals(_OPEN_PART, seeds, np.arange(2 * len(strengths))).T * np.tile(strengths, 2)
