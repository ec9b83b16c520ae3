"""The first stages: draws from the prior, populations that know nothing of each other, scouts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Flags, Floats
from simcred.core.sampling import review, scouting, tempering
from simcred.core.sampling.chains import CHAINS
from simcred.core.sampling.state import State
from simcred.core.sampling.walkers import Points

_PRIOR_DRAWS = 5  # for each particle
_MOST_PRIOR_DRAWS = 100_000
_MOST_IN_VAIN = 30_000  # without one that is possible
_NEGLIGIBLE = 20  # how far the log of a mode's mass, roughly known, may be below the greatest
_FINEST = 1e-12  # of the prior's width

_COLLAPSED = (
    "the posterior is narrower than floating-point numbers can resolve, as when the model fits "
    "the data exactly: give the noise, or narrow the priors"
)


def population_size(state: State) -> int:
    """Smaller where the budget is tight, and doubled for each further search."""
    usual = 80 + 40 * state.dimensions
    return min(usual, max(state.most_runs // 250, usual // 4)) << state.searches


def prior_offers(state: State, random: Generator) -> Floats:
    count = max(_PRIOR_DRAWS * CHAINS * population_size(state), state.runs - state.search_began)
    return random.standard_normal(
        (min(count, 20_000, state.most_runs - state.runs), state.dimensions)
    )


def after_prior(state: State, offered: Points, random: Generator) -> State:
    """Draw on until enough points are possible, then deal them out."""
    earlier = [] if state.prior_draws is None else [state.prior_draws]
    draws = Points.joined([*earlier, offered[offered.log_likelihood > -np.inf]])
    tried, size = state.runs - state.search_began, population_size(state)
    if state.impossible == state.runs >= min(_MOST_IN_VAIN, state.most_runs):
        doubt = f"all {state.runs:,} points drawn from the prior have zero likelihood"
        return replace(state, prior_draws=draws, finished=True, doubts=(doubt,))
    if len(draws) < (size // 2 if tried < _MOST_PRIOR_DRAWS else 1):
        return replace(state, prior_draws=draws)
    hands = [draws[chain % len(draws) :: CHAINS] for chain in range(CHAINS)]
    largest = max(size, min(6 * size, state.most_runs // 1200))
    populations = tuple(tempering.populate(hand, size, largest, random) for hand in hands)
    outposts = scouting.outposts(draws)
    return replace(
        state, stage="tempering", prior_draws=None, outposts=outposts, populations=populations
    )


def population_offers(state: State, random: Generator) -> Floats:
    moving = [one for one in state.populations if not one.arrived]
    return np.concatenate([tempering.offers(one, random) for one in moving])


def after_moves(state: State, offered: Points, random: Generator) -> State:
    populations, first = list(state.populations), 0
    for index, one in enumerate(populations):
        if not one.arrived:
            populations[index] = tempering.moved(one, offered[first : first + one.size], random)
            first += one.size
    state = replace(state, populations=tuple(populations))
    if all(one.fit.thinnest < _FINEST for one in populations):
        return replace(state, finished=True, doubts=(_COLLAPSED,))
    if not all(one.arrived for one in populations):
        return state
    return replace(state, stage="valleys", found=(*state.found, *(one.fit for one in populations)))


def valley_offers(state: State, _: Generator) -> Floats:
    assert state.outposts is not None
    particles = tempering.particles(state.populations).scores
    if (known := _known(state, particles)).any():
        particles = particles[known]
    return scouting.ways(state.outposts[: population_size(state) // 2], particles)


def after_valleys(state: State, offered: Points, random: Generator) -> State:
    state = replace(state, stage="scouting", outposts=None)
    return _with_scouts(state, scouting.sent_out(offered), random)


def scout_offers(state: State, random: Generator) -> Floats:
    return np.concatenate([scouting.offers(one, random) for one in state.scouts])


def after_climbs(state: State, offered: Points, random: Generator) -> State:
    size = scouting.brood(state.dimensions)
    scouts = [
        scouting.climbed(one, offered[index * size : (index + 1) * size])
        for index, one in enumerate(state.scouts)
    ]
    return _with_scouts(state, scouts, random)


def _known(state: State, scores: Floats) -> Flags:
    """To two populations. What only one has found is worth finding again."""
    known: Flags = np.sum([one.fit.holds(scores) for one in state.populations], axis=0) >= 2
    return known


def _with_scouts(state: State, scouts: Sequence[scouting.Scout], random: Generator) -> State:
    """Drop those that come to a known place. Those at a top give what they found."""
    centres = np.reshape([one.centre for one in scouts], (-1, state.dimensions))
    away = [one for one, known in zip(scouts, _known(state, centres), strict=True) if not known]
    if arrived := [one for one in away if one.arrived]:
        greatest = max(np.median(one.pool.log_weights(one.fit)) for one in state.populations)
        tops = [one.fit for one in arrived if one.log_mass > greatest - _NEGLIGIBLE]
        state = replace(state, found=(*state.found, *tops))
    state = replace(state, scouts=tuple(one for one in away if not one.arrived))
    return state if state.scouts else review.after_search(state, random)
