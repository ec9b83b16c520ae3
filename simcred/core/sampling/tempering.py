"""The search: a population goes from prior to posterior by sequential Monte Carlo.

The likelihood's power rises as fast as the weights allow. After each rise the particles are
resampled and moved, and the last few moves all feed the next (Dau and Chopin 2022).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling.fitting import effective_count, fit_mixture
from simcred.core.sampling.mixture import Mixture
from simcred.core.sampling.walkers import FIRST_STEP, Points, adapted, resampled, walk

_KEPT_SHARE = 0.35  # of the effective sample size, at each rise
_POOLED_MOVES = 4
_MOST_MOVES = 8  # with one proposal
_MOST_REFITS = 3  # at one power
_RENEWED = 0.9  # how often, on average, a particle is to forget where it was
_LEAP_SHARE = 0.25
_MOST_COMPONENTS = 12


@dataclass(frozen=True)
class Population:
    size: int
    pool: Points  # the particles after each of the last moves
    steps: Floats  # of each point in the pool
    power: float
    fit: Mixture
    moves: int = 0  # since the last fit
    refits: int = 0
    renewed: float = 0.0
    arrived: bool = False

    @property
    def proposal(self) -> Mixture:
        """Light components are favoured: a narrow mode gains its weight late."""
        levelled = Mixture(self.fit.components, np.sqrt(self.fit.shares))
        prior = Mixture.prior(self.fit.dimensions)
        return Mixture.blend((0.95 / levelled.shares.sum(), levelled), (0.05, prior))

    @property
    def leaps(self) -> int:
        """The first particles are offered fresh draws, and the others a step."""
        return int(_LEAP_SHARE * self.size)


def populate(prior_draws: Points, size: int, random: Generator) -> Population:
    steps, prior = np.full(len(prior_draws), FIRST_STEP), Mixture.prior(prior_draws.scores.shape[1])
    return _raised(Population(size, prior_draws, steps, 0.0, prior), random)


def offers(population: Population, random: Generator) -> Floats:
    proposal, stepping = population.proposal, population.size - population.leaps
    near = proposal.near(population.pool.scores[-stepping:], population.steps[-stepping:], random)
    return np.concatenate([proposal.draw(population.leaps, random), near])


def moved(population: Population, offered: Points, random: Generator) -> Population:
    size, leaps = population.size, population.leaps
    both, steps = Points.joined([population.pool[-size:], offered]), population.steps[-size:]
    weights = both.log_weights(population.proposal, population.power)
    rows = walk(weights[:size], weights[None, size:], random)[0]
    accepted = rows >= size
    forgotten = np.concatenate([np.ones(leaps), 1 - np.sqrt(1 - steps[leaps:] ** 2)])
    steps = np.concatenate([steps[:leaps], adapted(steps, accepted)[leaps:]])
    order = random.permutation(size)
    earlier = slice(-(_POOLED_MOVES - 1) * size, None) if population.moves else slice(0)
    population = replace(
        population,
        pool=Points.joined([population.pool[earlier], both[rows[order]]]),
        steps=np.concatenate([population.steps[earlier], steps[order]]),
        moves=population.moves + 1,
        renewed=population.renewed + float(np.mean(accepted * forgotten)),
    )
    if population.renewed < _RENEWED and population.moves < _MOST_MOVES:
        return population
    if population.renewed < _RENEWED and population.refits < _MOST_REFITS:
        refitted = _resampled(population, np.ones(len(population.pool)), random)
        return replace(refitted, refits=population.refits + 1)
    if population.power < 1:
        return _raised(population, random)
    fit = fit_mixture(population.pool.scores, np.ones(len(population.pool)), _MOST_COMPONENTS)
    return replace(population, fit=fit, arrived=True)


def _raised(population: Population, random: Generator) -> Population:
    logs = population.pool.log_likelihood - population.pool.log_likelihood.max()
    rise = _rise(logs, 1 - population.power)
    power = 1.0 if rise == 1 - population.power else population.power + rise
    population = _resampled(population, np.exp(rise * logs), random)
    return replace(population, power=power, refits=0, renewed=0.0)


def _rise(logs: Floats, most: float) -> float:
    """By bisection of its logarithm, as the first may be 1e-20."""

    def bearable(rise: float) -> bool:
        return effective_count(np.exp(rise * logs)) >= _KEPT_SHARE * len(logs)

    if bearable(most):
        return most
    low, high = np.log(0.1 / -logs.min()), np.log(most)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if bearable(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _resampled(population: Population, weights: Floats, random: Generator) -> Population:
    rows = random.permutation(resampled(weights, population.size, random))
    fit = fit_mixture(population.pool.scores, weights, _MOST_COMPONENTS)
    pool, steps = population.pool[rows], population.steps[rows]
    return replace(population, pool=pool, steps=steps, fit=fit, moves=0)
