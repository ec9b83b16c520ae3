"""The first stages: draws from the prior, then populations that know nothing of each other."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling import tempering
from simcred.core.sampling.chains import CHAINS
from simcred.core.sampling.state import State
from simcred.core.sampling.walkers import Points

_PRIOR_DRAWS = 5  # for each particle
_MOST_PRIOR_DRAWS = 100_000
_MOST_IN_VAIN = 30_000  # without one that is possible


def population_size(state: State) -> int:
    return (80 + 40 * state.dimensions) << state.searches


def prior_offers(state: State, random: Generator) -> Floats:
    count = max(_PRIOR_DRAWS * CHAINS * population_size(state), state.runs - state.search_began)
    return random.standard_normal((min(count, 20_000, state.most_runs), state.dimensions))


def after_prior(state: State, offered: Points, random: Generator) -> State:
    """Draw on until enough points are possible, then deal them out."""
    earlier = [] if state.prior_draws is None else [state.prior_draws]
    draws = Points.joined([*earlier, offered[offered.log_likelihood > -np.inf]])
    tried, size = state.runs - state.search_began, population_size(state)
    if state.impossible == state.runs >= min(_MOST_IN_VAIN, state.most_runs):
        doubt = f"all {state.runs:,} points drawn from the prior have zero likelihood"
        return replace(state, prior_draws=draws, finished=True, doubts=(doubt,))
    if len(draws) < (CHAINS * size // 4 if tried < _MOST_PRIOR_DRAWS else 1):
        return replace(state, prior_draws=draws)
    hands = [draws[chain % len(draws) :: CHAINS] for chain in range(CHAINS)]
    populations = tuple(tempering.populate(hand, size, random) for hand in hands)
    return replace(state, prior_draws=None, populations=populations)


def population_offers(state: State, random: Generator) -> Floats:
    moving = [one for one in state.populations if not one.arrived]
    return np.concatenate([tempering.offers(one, random) for one in moving])


def after_moves(state: State, offered: Points, random: Generator) -> State:
    populations, first = list(state.populations), 0
    for index, one in enumerate(populations):
        if not one.arrived:
            populations[index] = tempering.moved(one, offered[first : first + one.size], random)
            first += one.size
    return replace(state, populations=tuple(populations))
