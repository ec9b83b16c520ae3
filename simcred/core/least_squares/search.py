"""The global minimum within bounds, and any others that fit as well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from simcred.core.arrays import Flags, Floats
from simcred.core.least_squares.affine import affine_steps
from simcred.core.least_squares.descent import Minima
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.exploring import (
    climb,
    lengths,
    sample,
    screened,
    with_mirror_images,
    with_smaller_images,
)
from simcred.core.least_squares.polish import Minimum, polished
from simcred.core.least_squares.problem import Unknown
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.roughness import roughness
from simcred.core.least_squares.tangents import Terrain, effects, tangents

_ROUNDS = 3
_ENOUGH_FINDERS = 3
_SIX_DIGITS = 1e-6
_APART = 3  # standard deviations


@dataclass(frozen=True)
class Solution:
    best: Minimum
    rivals: Floats  # (rival, unknown)
    others: Floats  # (minimum, unknown): all that fit as well, apart from the best or not


@dataclass(frozen=True)
class Effort:
    starts: int | None = None  # so many from one sample; by default, until there is no doubt
    poor_fit: float = 0.2  # the share of a channel's variance, left unexplained, that raises doubt
    mirrored: bool = True  # Try the best point with its signs changed.
    shrunk: bool = False  # If doubt remains, try it at smaller sizes too.
    bending: bool = True  # Take the full Hessian, at a cost of the square of the unknowns.


def search(
    residuals: Residuals,
    unknowns: Sequence[Unknown],
    seed: int,
    *,
    nuisances: int = 0,
    guesses: Floats | None = None,
    explore: bool = True,
    effort: Effort | None = None,
) -> Solution | None:
    """None if the model failed wherever it was tried.

    The last `nuisances` unknowns are of no interest: they need not be determined, and minima that
    differ only in them are one. `guesses`, over (guess, unknown), are further starts, and the only
    ones without `explore`.
    """
    effort = effort or Effort()
    domain, random = Domain.of(unknowns), np.random.default_rng(seed)
    nuisance = np.arange(len(unknowns)) >= len(unknowns) - nuisances
    given = np.empty((0, len(unknowns))) if guesses is None else domain.clip(guesses)
    if explore and any(one.start is not None for one in unknowns[: len(unknowns) - nuisances]):
        given = np.concatenate([domain.home[None], given])
    with np.errstate(all="ignore"):
        base = _working_point(residuals, domain, given, nuisance, random)
        if base is None:
            return None
        steps = affine_steps(residuals, domain, base, nuisance)
        for affine in [steps, 0 * steps] if steps.any() else [steps]:
            assumed = np.maximum(residuals.rounding, _SIX_DIGITS)
            terrain = Terrain(residuals, domain, affine, assumed, residuals.length)
            terrain, minima = _explored(terrain, base, given, nuisance, random, explore, effort)
            if minima is None:
                continue
            if effort.mirrored:
                minima = with_mirror_images(terrain, minima, nuisance, _ROUNDS)
            point, objective = minima.at.points[0], terrain.objective
            row = residuals(point[None])[0]
            # A real run must bear the projection out, or else every unknown is searched.
            excess = objective(residuals.sums(row)) - minima.at.values[0]
            if excess < (objective.margin(minima.at.sums[0]) if affine.any() else np.inf):
                slopes = effects(terrain, minima.at)
                best = polished(residuals, domain, point, row, slopes, nuisance, effort.bending)
                margin = objective.margin(minima.at.sums[0])
                close = minima.settled & (minima.at.values < minima.at.values[0] + margin)
                others = minima.at.points[1:][close[1:]]
                return Solution(best, _rivals(others, best, nuisance, margin), others)
    return None


def _working_point(
    residuals: Residuals,
    domain: Domain,
    given: Floats,
    nuisance: Flags,
    random: np.random.Generator,
) -> Floats | None:
    """One where the model runs, and if possible with no special value such as zero."""

    def first_of(points: Floats) -> Floats | None:
        works = np.isfinite(residuals.sums_at(points)).all(axis=1)
        return points[works.argmax()] if works.any() else None

    middling = domain.spread(random.uniform(0.55, 0.8, (1, len(nuisance))))
    found = first_of(middling)
    if found is None:
        found = first_of(np.concatenate([given, domain.home[None]]))
    for widening in range(_ROUNDS):
        if found is None:
            found = first_of(sample(domain, np.ones_like(nuisance), nuisance, widening, random)[0])
    return found


def _explored(
    terrain: Terrain,
    base: Floats,
    given: Floats,
    nuisance: Flags,
    random: np.random.Generator,
    explore: bool,
    effort: Effort,
) -> tuple[Terrain, Minima | None]:
    """Rounds of ever larger samples, until the best minimum is beyond doubt."""
    ladder = lengths(terrain.residuals, len(base))
    if not explore:
        terrain = _with_roughness(terrain, given[0])
        return terrain, climb(terrain, ladder, None, given, None, 1)
    if terrain.affine.all():
        ladder = ladder[-1:]
    minima, starts = None, effort.starts
    for widening in range(_ROUNDS):
        least = 4 * (starts or 0)
        points, places = sample(terrain.domain, ~terrain.affine, nuisance, widening, random, least)
        screening = screened(terrain, points, places, ladder)
        if widening == 0:
            best = screening.promising(-1, 1, 1)
            terrain = _with_roughness(terrain, best[0] if len(best) else base)
            given = given if len(best) else np.concatenate([given, base[None]])
        minima = climb(terrain, ladder, screening, given, minima, 1 + widening, starts)
        if minima is not None and (
            starts or terrain.affine.all() or _convincing(terrain, minima, effort.poor_fit)
        ):
            break
        given = given[:0]
    else:
        if effort.shrunk and minima is not None:
            minima = with_smaller_images(terrain, minima, ladder, _ROUNDS)
    return terrain, minima


def _with_roughness(terrain: Terrain, point: Floats) -> Terrain:
    at = tangents(terrain, point[None], terrain.first_steps(point[None]))
    found = roughness(terrain.residuals, terrain.domain, point, effects(terrain, at))
    return replace(terrain, roughness=found)


def _convincing(terrain: Terrain, minima: Minima, poor_fit: float) -> bool:
    """Several starts found it, and it explains most of each channel or leaves only noise."""
    if minima.finders[0] < _ENOUGH_FINDERS and len(minima.finders) > 1:
        return False
    poor = minima.at.sums[0] > poor_fit * terrain.objective.counts
    if not poor.any():
        return True
    row, channels = terrain.residuals(minima.at.points[:1])[0], terrain.residuals.channels()
    return all(_white(row[channels[index]]) for index in np.flatnonzero(poor))


def _white(values: Floats) -> bool:
    """No frequency stands out of the periodogram further than chance allows."""
    power = np.abs(fft.rfft(values)) ** 2
    return len(values) > 50 and bool(power.max() < (np.log(len(power)) + 4) * power.mean())


def _rivals(others: Floats, best: Minimum, nuisance: Flags, margin: Floats) -> Floats:
    """Minima that fit as well as the best, each well apart from it and from the others."""
    covariance = best.bowl.covariance[~nuisance][:, ~nuisance]
    deviations = np.sqrt(np.diag(covariance))
    if len(best.directions.undetermined) or not deviations.all():
        return others[:0]
    inverse = np.linalg.pinv(covariance / np.outer(deviations, deviations), hermitian=True)
    kept = [best.point]
    for point in others:
        offsets = (np.array(kept) - point)[:, ~nuisance] / deviations
        # Within the margin, a point may still be in the same bowl.
        if np.einsum("ki,ij,kj->k", offsets, inverse, offsets).min() > _APART * margin:
            kept.append(point)
    return np.array(kept)[1:]
