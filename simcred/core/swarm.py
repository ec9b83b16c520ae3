"""Particle swarms for many independent problems, advanced together in one batch a step.

The size and the two rates are those of Farajpour and Atamturktur (2014). The rates go with Clerc's
constriction, without which they would diverge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers

PARTICLES = 30
_COGNITIVE, _SOCIAL = 2.8, 1.3
_RATE = _COGNITIVE + _SOCIAL
_CONSTRICTION = 2 / (_RATE - 2 + math.sqrt(_RATE**2 - 4 * _RATE))

# Takes points over (problem, particle, unknown) and the numbers of those problems, which are the
# ones still searching. Gives values over (problem, particle); NaN where there is none.
SwarmObjective = Callable[[Floats, Integers], Floats]


@dataclass(frozen=True)
class Swarms:
    points: Floats  # (problem, unknown): the best that each swarm saw
    values: Floats  # (problem,): infinite if it saw none
    iterations: Integers  # (problem,): calls of the objective that it took part in
    converged: Flags  # (problem,)


def swarm_minima(
    objective: SwarmObjective,
    low: Floats,
    high: Floats,
    seed: int,
    *,
    iterations: int,
    spread: float = 0.0,
    target: float = -math.inf,
    start: Floats | None = None,
    confined: bool = True,
) -> Swarms:
    """The particles start between `low` and `high`, over (problem, unknown), and one at `start`.

    A swarm has converged once its best and worst particles differ by less than `spread`, which is
    the paper's rule, or its best value is at most `target`. All swarms use the same random numbers,
    so that none depends on the others in its batch.
    """
    random, (count, size) = np.random.default_rng(seed), low.shape
    low, high = low[:, None], high[:, None]
    points = low + (high - low) * random.random((PARTICLES, size))
    velocities = (low + (high - low) * random.random((PARTICLES, size)) - points) / 2
    if start is not None:
        points[:, 0] = start
    bests, least = points.copy(), np.full((count, PARTICLES), np.inf)
    found = Swarms(
        points[:, 0].copy(), least[:, 0].copy(), np.zeros(count, np.int64), np.zeros(count, bool)
    )
    going = np.arange(count)
    for _ in range(iterations):
        values = objective(points, going)
        values = np.where(np.isfinite(values), values, np.inf)
        better = values < least
        np.copyto(bests, points, where=better[..., None])
        np.copyto(least, values, where=better)
        leaders = np.arange(len(going)), least.argmin(axis=1)
        found.points[going], found.values[going] = bests[leaders], least[leaders]
        found.iterations[going] += 1
        with np.errstate(invalid="ignore"):
            ended = (np.ptp(values, axis=1) < spread) | (least[leaders] <= target)
        if ended.any():
            found.converged[going[ended]] = True
            going, points, velocities, bests, least, low, high = (
                one[~ended] for one in (going, points, velocities, bests, least, low, high)
            )
        if not len(going):
            break
        own, shared = random.random((2, PARTICLES, size))
        velocities += _COGNITIVE * own * (bests - points)
        velocities += _SOCIAL * shared * (found.points[going, None] - points)
        velocities *= _CONSTRICTION
        points = points + velocities
        if confined:
            # Bouncing back keeps a swarm from collapsing onto a wall.
            velocities[(points < low) | (points > high)] *= -0.5
            points = np.clip(points, low, high)
    return found
