"""The least objective of a stage, by descents from several starts or by a particle swarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.discrepancy_fit.journal import digest
from simcred.core.discrepancy_fit.misfit import Misfit, completed, scale_of
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.search import Effort, Solution, search
from simcred.core.swarm import swarm_minima

_MOST_BENT = 12  # unknowns, for a full Hessian
_EXACT = 1e-10  # of the values' variance
_ALIKE = 1e-3  # in the log-likelihood
_SWARM_SPREAD = 1e-6  # the paper's threshold, here as a share of the values' variance
_SWARM_ITERATIONS = 500


@dataclass(frozen=True)
class Found:
    point: Floats  # (unknown,)
    others: Floats  # (minimum, unknown) that fit as well
    on_bound: Flags  # (unknown,)
    converged: bool = True
    fails_nearby: bool = False


def minimum(
    stage: Stage, point: Floats, free: Integers, guesses: Sequence[Floats], explore: bool
) -> Found | None:
    """Over the `free` unknowns. None if the model failed wherever it was tried."""
    size = len(point)
    if not len(free):
        works = np.isfinite(stage.model(point[None])).all()
        return Found(point, np.empty((0, size)), np.zeros(size, bool)) if works else None
    starts = np.reshape(guesses, (-1, size))[:, free]
    key = digest(stage.key, point, free, starts, explore)
    table = stage.journal.reduced(key, partial(_searched, stage, point, free, starts, explore))
    if not len(table):
        return None
    points, on_bound = completed(point, free, table[3:]), np.zeros(size, bool)
    on_bound[free] = table[0]
    return Found(points[0], points[1:], on_bound, bool(table[1, 0]), bool(table[2, 0]))


def _searched(
    stage: Stage, point: Floats, free: Integers, guesses: Floats, explore: bool
) -> Floats:
    """A table for the journal: three rows of flags, and then the minima."""
    problem, every = stage.problem, stage.unknowns(point)
    unknowns, whole = [every[index] for index in free], Misfit(stage, point, free, gradual=False)
    domain, bending = Domain.of(unknowns), len(free) <= _MOST_BENT
    guessed = np.array([one.start is not None for one in unknowns])
    nuisances = int(np.sum(free >= len(problem.parameters)))
    searching = partial(search, unknowns=unknowns, seed=problem.seed, nuisances=nuisances)
    descending = partial(
        searching, whole, explore=False, effort=Effort(mirrored=False, bending=bending)
    )
    if not explore:
        found = descending(guesses=guesses)
    elif problem.optimizer == "swarm":
        first = [domain.home] if guessed.any() else []
        found = descending(
            guesses=np.vstack([guesses, _swarmed(whole, domain, problem.seed), *first])
        )
    elif problem.starts == 1 and guessed.any():
        found = descending(guesses=np.vstack([guesses, domain.home]))
    else:
        vague = any(one.vague for one in unknowns)  # Then a fair fit is no reason to stop.
        poor_fit = 0 if vague else Effort.poor_fit * _left_to_the_model(stage)
        effort = Effort(problem.starts, max(poor_fit, _EXACT), shrunk=vague, bending=bending)
        found = searching(Misfit(stage, point, free, gradual=True), guesses=guesses, effort=effort)
    if found is None:
        return np.empty((0, len(free)))
    best, others = found.best, found.others
    if (twin := _twin_nearer_home(whole, domain, guessed, found)) is not None:
        nearer = descending(guesses=others[twin, None])
        if nearer is not None:
            best, others = nearer.best, np.vstack([best.point, np.delete(others, twin, axis=0)])
    flags = best.on_bound, best.converged, best.fails_nearby
    return np.vstack([*np.broadcast_arrays(*flags), best.point, others])


def _left_to_the_model(stage: Stage) -> float:
    """The share of the values' variance that the polynomials alone cannot explain."""
    means = stage.by_value([stage.measured[own].mean() for own in stage.places.values()])
    left = stage.project(stage.roots * (stage.measured - means))
    return float(np.mean(left**2)) / scale_of(stage) ** 2


def _twin_nearer_home(
    misfit: Misfit, domain: Domain, guessed: Flags, found: Solution
) -> int | None:
    """Among minima that differ only by rounding, as of k and -k, the first guesses decide."""
    if not (len(found.others) and guessed.any()):
        return None
    best, points = found.best, np.vstack([found.best.point, found.others])
    values = best.objective(misfit.reduced((points,), lambda: misfit.sums_at(points)))
    exactness = best.objective.exactness(best.sums) @ best.objective.counts
    alike = values <= values[0] + _ALIKE + best.objective.jitter(best.sums) + exactness
    distances = np.linalg.norm(((points - domain.home) / domain.size)[:, guessed], axis=1)
    nearest = int(np.where(alike, distances, np.inf).argmin())
    return nearest - 1 if nearest else None


def _swarmed(misfit: Misfit, domain: Domain, seed: int) -> Floats:
    """The swarm flies among shares of the ranges, so that these may be open or span decades."""
    corner = np.ones((1, len(domain.home)))

    def objective(shares: Floats, _: Integers) -> Floats:
        points = domain.spread(shares[0])
        return misfit.reduced((points,), lambda: misfit.sums_at(points)).T / misfit.counts()

    swarm = swarm_minima(
        objective, 0 * corner, corner, seed, iterations=_SWARM_ITERATIONS, spread=_SWARM_SPREAD
    )
    return domain.spread(swarm.points)
