"""The search: a population goes from prior to posterior by sequential Monte Carlo.

The likelihood's power rises as fast as the weights allow. After each rise the particles are
resampled and moved, and the last few moves all feed the next (Dau and Chopin 2022).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling.fitting import effective_count, emphasis, fit_mixture
from simcred.core.sampling.mixture import Mixture
from simcred.core.sampling.walkers import FIRST_STEP, Points, adapted, resampled, walk

_KEPT_SHARE = 0.35  # of the effective sample size, at each rise
_POOLED_MOVES = 4
_MOST_MOVES = 8  # with one proposal
_MOST_REFITS = 3  # at one power
_SIMPLE = 3  # components
# How often, on average, a particle is to forget where it was.
_RENEWED_IF_SIMPLE, _RENEWED = 0.6, 0.9
_LEAP_SHARE = 0.25
_MOST_COMPONENTS = 20


@dataclass(frozen=True)
class Population:
    usual_size: int
    largest_size: int
    size: int
    pool: Points  # the particles after each of the last moves
    steps: Floats  # of each point in the pool
    power: float
    fit: Mixture
    former_fit: Mixture
    moves: int = 0  # since the last fit
    refits: int = 0
    renewed: float = 0.0
    arrived: bool = False

    @property
    def proposal(self) -> Mixture:
        """Light components are favoured, and the former fit may bring back what was lost."""
        levelled = Mixture(self.fit.components, np.sqrt(self.fit.shares))
        prior = Mixture.prior(self.fit.dimensions)
        return Mixture.blend(
            (0.8 / levelled.shares.sum(), levelled), (0.16, self.former_fit), (0.04, prior)
        )

    @property
    def leaps(self) -> int:
        """The first particles are offered fresh draws, and the others a step."""
        return int(_LEAP_SHARE * self.size)


def populate(prior_draws: Points, size: int, largest_size: int, random: Generator) -> Population:
    steps, prior = np.full(len(prior_draws), FIRST_STEP), Mixture.prior(prior_draws.scores.shape[1])
    population = Population(size, largest_size, size, prior_draws, steps, 0.0, prior, prior)
    return _raised(population, random)


def particles(populations: Sequence[Population]) -> Points:
    """Equally many of each."""
    count = min(one.size for one in populations)
    return Points.joined([one.pool[-count:] for one in populations])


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
    enough = _RENEWED_IF_SIMPLE if len(population.fit.shares) <= _SIMPLE else _RENEWED
    if population.renewed < enough and population.moves < _MOST_MOVES:
        return population
    if population.renewed < enough and population.refits < _MOST_REFITS:
        refitted = _resampled(population, np.ones(len(population.pool)), random)
        return replace(refitted, refits=population.refits + 1)
    if population.power < 1:
        return _raised(population, random)
    fit = _fitted(population, np.ones(len(population.pool)))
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
    """It grows with the shape's intricacy, or chance would empty a ridge's ends and small modes."""
    fit = _fitted(population, weights)
    size = population.usual_size * max(len(fit.shares), _SIMPLE) // _SIMPLE
    size = min(size, population.largest_size)
    rows = random.permutation(resampled(weights, size, random))
    population = replace(population, pool=population.pool[rows], steps=population.steps[rows])
    return replace(population, size=size, fit=fit, former_fit=population.fit, moves=0)


def _fitted(population: Population, weights: Floats) -> Mixture:
    pool = population.pool
    neglect = emphasis(pool.log_weights(population.proposal, population.power))
    return fit_mixture(pool.scores, weights * neglect, _MOST_COMPONENTS)
