"""From a quasi-random sample to the minima, by way of ever longer starts of the record.

Over a few cycles, a frequency has one wide basin; over hundreds, it has hundreds of narrow ones.
So each length's minima start the descents at the next. A short start may also show nothing at all,
so each length adds the best points of the sample as it sees them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.least_squares.descent import Minima, descend
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.tangents import Terrain, gram_matrices, projected

_GROWTH = 5  # at most, from one length to the next
_ROUGHLY, _CLOSELY = 0.5, 1e-4  # what may be left to gain, at a short length and at the whole
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Screening:
    """A sample's points and values at each length, with the affine unknowns projected out."""

    points: Floats  # (length, point, unknown)
    values: Floats  # (length, point)
    neighbours: Integers  # (point, neighbour)

    def promising(self, rung: int, least: int, most: int) -> Floats:
        """The best of those that beat their neighbours, so that they lie in different basins."""
        values = self.values[rung]
        beaten = (values[self.neighbours] < values[:, None]).any(axis=1) | np.isinf(values)
        order = np.lexsort((values, beaten))[: np.clip(np.sum(~beaten), least, most)]
        return np.asarray(self.points[rung, order[np.isfinite(values[order])]])


def lengths(residuals: Residuals, unknowns: int) -> list[int]:
    """Rising, from a few values for each unknown to the whole."""
    enough = 10 + 3 * unknowns
    firsts = [one.instants[enough] for one in residuals.measured if len(one.values) > 2 * enough]
    if not firsts:
        return [residuals.length]
    # Spaced by count of values, as a record may begin with a gap.
    instants = np.flatnonzero(np.bincount(np.concatenate([m.instants for m in residuals.measured])))
    first = max(int(instants.searchsorted(min(firsts))), 1)
    rungs = int(np.ceil(np.log(len(instants) / first) / np.log(_GROWTH)))
    counts = np.geomspace(first, len(instants), rungs + 1)[:-1].round().astype(int)
    return [*instants[counts].tolist(), residuals.length]


def sample(
    domain: Domain,
    drawn: Flags,
    nuisance: Flags,
    widening: int,
    random: np.random.Generator,
    least: int = 0,
) -> tuple[Floats, Floats]:
    """Points and their places in the unit cube. Unknowns that are not `drawn` stay at home."""
    dimensions = int(drawn.sum())
    if not dimensions:
        return domain.home[None], np.zeros((1, 1))
    power = int(np.ceil(np.log2(max(16 * (dimensions + 1), least)))) + widening
    shares = np.full((2**power, len(drawn)), 0.5)
    shares[:, drawn] = qmc.Sobol(dimensions, rng=random).random_base2(power)
    points = np.where(drawn, domain.spread(shares, widening), domain.home)
    # Initial conditions drawn from wide bounds would hide what the parameters do.
    if (drawn & ~nuisance).any():
        points[len(points) // 2 :, nuisance] = domain.home[nuisance]
    return points, shares[:, drawn]


def screened(terrain: Terrain, points: Floats, places: Floats, ladder: list[int]) -> Screening:
    """One run of each point serves every length."""
    columns = np.flatnonzero(terrain.affine)
    steps = terrain.domain.inward(points, terrain.first_steps(points))
    grams = gram_matrices(terrain, points, steps, columns, ladder)
    moved, values = [], []
    for length, matrices in zip(ladder, grams, strict=True):
        shorter = replace(terrain, length=length)
        best, matrices = projected(shorter, points, matrices, columns)
        moved.append(best)
        values.append(shorter.objective(matrices[..., -1, -1]))
    nearest = np.argsort(cdist(places, places), axis=1)[:, 1 : places.shape[1] + 2]
    return Screening(np.array(moved), np.array(values), nearest)


def climb(
    terrain: Terrain,
    ladder: list[int],
    screening: Screening | None,
    given: Floats,
    known: Minima | None,
    effort: int,
    starts: int | None = None,
) -> Minima | None:
    """The minima over the whole record, with those `known`; None if the model failed at all starts.

    The `given` points start at the shortest length and at the whole, or at all without a sample.
    `starts` is how many of the sample's do at each length; by default, as many as look promising.
    """
    searched = int(np.sum(~terrain.affine))
    least, most, found = starts or searched * effort, starts or (3 + 2 * searched) * effort, None
    for rung, length in enumerate(ladder):
        here, last = replace(terrain, length=length), length == terrain.length
        points = given if rung == 0 or last or screening is None else given[:0]
        if screening is not None:
            points = np.concatenate([points, screening.promising(rung, least, most)])
        steps, finders = here.first_steps(points), np.ones(len(points), dtype=np.int64)
        for earlier in (found, known if last else None):
            if earlier is not None:
                points = np.concatenate([earlier.at.points[:most], points])
                steps = np.concatenate([earlier.at.steps[:most], steps])
                finders = np.concatenate([earlier.finders[:most], finders])
        if len(points):
            limits = (_MOST_ITERATIONS, _CLOSELY) if last else (4 + 3 * searched, _ROUGHLY)
            found = descend(here, points, steps, finders, *limits)
    return found if found is not None and len(found.finders) else None


def with_smaller_images(terrain: Terrain, minima: Minima, ladder: list[int], effort: int) -> Minima:
    """Descend from the best point shrunk by decades, in the unknowns whose size nothing tells.

    In a range that is far too wide, hardly any point of a sample has them all small at once.
    """
    point, vague = minima.at.points[0], [one.vague for one in terrain.domain.unknowns]
    images = point * np.where(vague, np.logspace(-1, -12, 12)[:, None], 1)
    return climb(terrain, ladder, None, images, minima, effort) or minima


def with_mirror_images(terrain: Terrain, minima: Minima, nuisance: Flags, effort: int) -> Minima:
    """Descend from the best point with signs changed, where the bounds allow.

    A model often takes an unknown squared, and a sample may pass over a thin range of one sign.
    """
    point, searched = minima.at.points[0], ~terrain.affine
    free = searched & (point != 0) & (terrain.domain.clip(-point) == -point)
    flips = np.unique(np.vstack([np.diag(free), free & ~nuisance, free]), axis=0)
    images = np.where(flips[flips[:, ~nuisance].any(axis=1)], -point, point)
    if not len(images):
        return minima
    return climb(terrain, [terrain.length], None, images, minima, effort) or minima
