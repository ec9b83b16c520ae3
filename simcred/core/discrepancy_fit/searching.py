"""The least objective of a stage, by descents from several starts or by a particle swarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.discrepancy_fit.journal import digest
from simcred.core.discrepancy_fit.misfit import Misfit, completed
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.problem import Unknown
from simcred.core.least_squares.search import search
from simcred.core.swarm import swarm_minima

_MOST_BENT = 12  # unknowns, for a full Hessian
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
    unknowns, starts = [every[index] for index in free], problem.starts
    if explore and starts == 1 and any(one.start is not None for one in unknowns):
        guesses, explore = np.vstack([guesses, Domain.of(unknowns).home]), False
    elif explore and problem.optimizer == "swarm":
        best = _swarmed(Misfit(stage, point, free, gradual=False), unknowns, problem.seed)
        guesses, explore = np.vstack([guesses, best]), False
    found = search(
        Misfit(stage, point, free, gradual=explore),
        unknowns,
        problem.seed,
        nuisances=int(np.sum(free >= len(problem.parameters))),
        guesses=guesses,
        explore=explore,
        starts=starts,
        bending=len(free) <= _MOST_BENT,
        mirrored=explore,
    )
    if found is None:
        return np.empty((0, len(free)))
    flags = found.best.on_bound, found.best.converged, found.best.fails_nearby
    return np.vstack([*np.broadcast_arrays(*flags), found.best.point, found.others])


def _swarmed(misfit: Misfit, unknowns: Sequence[Unknown], seed: int) -> Floats:
    """The swarm flies among shares of the ranges, so that these may be open or span decades."""
    domain, corner = Domain.of(unknowns), np.ones((1, len(unknowns)))

    def objective(shares: Floats, _: Integers) -> Floats:
        points = domain.spread(shares[0])
        return misfit.reduced((points,), lambda: misfit.sums_at(points)).T / misfit.counts()

    swarm = swarm_minima(
        objective, 0 * corner, corner, seed, iterations=_SWARM_ITERATIONS, spread=_SWARM_SPREAD
    )
    guessed = [domain.home] * any(one.start is not None for one in unknowns)
    return np.vstack([domain.spread(swarm.points), *guessed])
