"""Joint draws of the parameters, the polynomials and the noise, from the linearised fit."""

import numpy as np
from scipy.stats import truncnorm

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.result import Draws
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import Tangent
from simcred.core.discrepancy_fit.uncertainty import Uncertainty
from simcred.core.least_squares.domain import Domain

DRAWS = 4000
_SWEEPS = 20


def joint_draws(stage: Stage, tangent: Tangent, found: Uncertainty) -> Draws:
    """The stage has every channel. Each draw has noise of its own size, as in Student's t."""
    random, size = np.random.default_rng([stage.problem.seed, 1]), len(tangent.point)
    variances = np.nan_to_num(found.variances)
    shrinks = random.chisquare(found.supports, (DRAWS, len(variances))) / found.supports
    deviations = np.sqrt(variances / shrinks)
    factors = _factors(stage, tangent, found)
    moves = np.zeros((DRAWS, factors[0].shape[1]))
    for factor, deviation in zip(factors, deviations.T, strict=True):
        moves += deviation[:, None] * random.standard_normal((DRAWS, len(factor))) @ factor
    root = np.concatenate([own * v**0.5 for own, v in zip(factors, variances, strict=True)])
    domain = Domain.of(stage.unknowns(tangent.point))
    moves = _confined(moves, root, domain.low - tangent.point, domain.high - tangent.point, random)
    points = domain.clip(tangent.point + moves[:, :size])
    coordinates, first = {k: points[:, own] for k, own in stage.passed.items()}, size
    for number, estimate in stage.coordinates(tangent.misfit[None]).items():
        coordinates[number] = estimate + moves[:, first : first + estimate.size]
        first += estimate.size
    return Draws(
        points[:, : len(stage.problem.parameters)],
        [stage.terms[k].discrepancy(coordinates[k]) for k in sorted(coordinates)],
        deviations / stage.roots[[own.start for own in stage.places.values()]],
    )


def _factors(stage: Stage, tangent: Tangent, found: Uncertainty) -> list[Floats]:
    """For each channel, a root of what its noise does to the unknowns and projected coordinates."""
    size = len(tangent.point)
    following = np.hstack([np.eye(size), *stage.coordinates(-tangent.slopes).values()])
    factors = []
    for own in stage.places.values():
        parts, rest, first = [found.gains[:, own].T], [following], size
        for basis in stage.bases.values():
            count = len(basis.triangle)
            if (inside := (basis.places >= own.start) & (basis.places < own.stop)).any():
                parts.append(np.linalg.solve(basis.triangle, basis.vectors[inside].T).T)
                rest.append(np.eye(count, following.shape[1], first))
            first += count
        factors.append(np.linalg.qr(np.hstack(parts), mode="r") @ np.vstack(rest))
    return factors


def _confined(
    moves: Floats, root: Floats, low: Floats, high: Floats, random: np.random.Generator
) -> Floats:
    """Draw again those whose first columns leave the box. The covariance is root' root."""
    scales = np.linalg.norm(root[:, : len(low)], axis=0)
    bounded = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & (scales > 0))
    low, high, scales = low[bounded], high[bounded], scales[bounded]
    outside = ((moves[:, bounded] < low) | (moves[:, bounded] > high)).any(axis=1)
    if outside.any():
        vectors, sizes, turns = np.linalg.svd(root[:, bounded] / scales, full_matrices=False)
        sizes = np.maximum(sizes, 1e-9)
        whitening = turns.T / sizes
        inside = _truncated(whitening, low / scales, high / scales, int(outside.sum()), random)
        # The other columns follow by their regression on these.
        change = inside - moves[outside][:, bounded] / scales
        moves[outside] += change @ whitening @ (vectors.T @ root)
    return moves


def _truncated(
    whitening: Floats, low: Floats, high: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Gibbs' sampler, from 0, for x in a box where x @ whitening is standard normal.

    It moves along the box's axes, which suit a narrow box, and the normal's, which suit a ridge.
    """
    points = np.zeros((count, len(low)))
    lines = np.vstack([np.eye(len(low)), np.linalg.pinv(whitening)])
    lines /= np.linalg.norm(lines @ whitening, axis=1, keepdims=True)
    for line in np.tile(lines, (_SWEEPS, 1)):
        moving, here = line != 0, points @ (whitening @ (line @ whitening))
        walls = (np.array([low, high])[:, None] - points)[..., moving] / line[moving]
        first, last = here + walls.min(axis=0).max(axis=1), here + walls.max(axis=0).min(axis=1)
        there = truncnorm.ppf(random.random(count), first, last)
        steps = np.where(np.isfinite(there), there - here, 0)
        points = np.clip(points + steps[:, None] * line, low, high)
    return points
