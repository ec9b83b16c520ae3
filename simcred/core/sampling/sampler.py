"""Draws from a posterior over standard normal scores, asked for and told a batch at a time.

Independent populations search by tempering (`search.py`). Chains then start from them, under a
proposal fitted to all that they found, and run until they can be believed (`review.py`).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling import review, search
from simcred.core.sampling.chains import CHAINS
from simcred.core.sampling.state import State
from simcred.core.sampling.tempering import particles
from simcred.core.sampling.verdict import Chains, diagnose
from simcred.core.sampling.walkers import Points
from simcred.core.streams import stream_key
from simcred.errors import StudyError

__all__ = [
    "MOST_DIMENSIONS",
    "MOST_ESS",
    "Chains",
    "State",
    "ask",
    "chains",
    "sample",
    "start",
    "tell",
    "usual_runs",
]

MOST_DIMENSIONS = 50
MOST_ESS = 100_000

_GRAIN = 2.0**-12  # of a log likelihood, so that a model's last digits do not steer the sampler
_LOWEST = -1e200  # Sums of lower log likelihoods could overflow.

# What each stage offers, and what it makes of the answers.
_STAGES = {
    "prior": (search.prior_offers, search.after_prior),
    "tempering": (search.population_offers, search.after_moves),
    "valleys": (search.valley_offers, search.after_valleys),
    "scouting": (search.scout_offers, search.after_climbs),
    "chains": (review.chain_offers, review.after_turns),
}


def start(
    dimensions: int, seed: int, ess: float, watched: int, most_runs: int | None = None
) -> State:
    """The verdict is on the first `watched` columns of what the points carry."""
    if not 1 <= dimensions <= MOST_DIMENSIONS:
        raise StudyError(
            f"the sampler takes 1 to {MOST_DIMENSIONS} parameters, not {dimensions}. Hold those "
            "that matter least."
        )
    if not 0 < ess <= MOST_ESS:
        raise StudyError(f"ess must be above 0 and at most {MOST_ESS:,}, not {ess:,}.")
    if most_runs is None:
        most_runs = int(800_000 + 100_000 * dimensions + 100 * ess)
    if most_runs < 1:
        raise StudyError(f"the sampler needs at least one model run, not {most_runs}.")
    nothing = np.empty((0, dimensions))
    state = State(int(dimensions), int(seed), float(ess), int(watched), int(most_runs), nothing)
    return _offering(state, _random(state))


def usual_runs(dimensions: int, ess: float) -> int:
    """For one mode, about a hundredth as wide as the prior. It may take five times more or less."""
    return int(6000 * dimensions + 500 * dimensions**2 + 3 * ess)


def ask(state: State) -> Floats:
    """The scores (M, d) whose likelihoods are wanted next: at least one, until it has finished."""
    return state.offered[state.asked]


def tell(state: State, log_likelihoods: Floats, carried: Floats) -> State:
    """Take (M,) and (M, k) for the points of `ask`. -inf or NaN is zero likelihood."""
    offered = _evaluated(state, log_likelihoods, carried)
    state = replace(
        state,
        rounds=state.rounds + 1,
        runs=state.runs + len(log_likelihoods),
        impossible=state.impossible + int(np.sum(offered.log_likelihood[state.asked] == -np.inf)),
    )
    random = _random(state)
    state = _STAGES[state.stage][1](state, offered, random)
    if np.isposinf(log_likelihoods).any():
        doubt = "the likelihood is infinite at some points, so the posterior is improper"
        state = replace(state, finished=True, doubts=(doubt,))
    return _going_on(state, random)


def chains(state: State) -> Chains:
    """The draws so far. Before there are chains, the populations stand in for them."""
    draws, walk = _draws(state), state.walk
    carried = review.by_chain(draws.carried)
    diagnostics = diagnose(carried[:, :, : state.watched])
    weighed = walk is not None and walk.weights.effective >= 100
    return Chains(
        scores=review.by_chain(draws.scores),
        carried=carried,
        log_likelihood=review.by_chain(draws.log_likelihood),
        rhat=diagnostics.rhat,
        ess_bulk=diagnostics.ess_bulk,
        ess_tail=diagnostics.ess_tail,
        ess=state.ess,
        runs=state.runs,
        impossible=state.impossible,
        log_evidence=walk.weights.log_mean if walk and weighed else np.nan,
        doubts=state.doubts if state.finished else ("the sampler has not finished",),
    )


def sample(
    evaluate: Callable[[Floats], tuple[Floats, Floats]],
    dimensions: int,
    seed: int,
    ess: float,
    watched: int,
    most_runs: int | None = None,
) -> Chains:
    """`evaluate` takes scores, and returns what `tell` takes."""
    state = start(dimensions, seed, ess, watched, most_runs)
    while not state.finished:
        state = tell(state, *evaluate(ask(state)))
    return chains(state)


def _random(state: State) -> Generator:
    return np.random.default_rng(stream_key("sampler", state.seed, state.rounds))


def _evaluated(state: State, log_likelihoods: Floats, carried: Floats) -> Points:
    asked = state.asked
    if np.shape(log_likelihoods) != (asked.sum(),) or carried.shape[1] < state.watched:
        raise ValueError("tell takes a likelihood and the watched columns for each point asked")
    logs, columns = np.full(len(asked), -np.inf), np.zeros((len(asked), carried.shape[1]))
    rounded = np.round(np.clip(log_likelihoods, _LOWEST, -_LOWEST, dtype=float) / _GRAIN) * _GRAIN
    logs[asked], columns[asked] = np.where(log_likelihoods > -np.inf, rounded, -np.inf), carried
    return Points(state.offered, logs, columns)


def _offering(state: State, random: Generator) -> State:
    """The next round, unless it would pass the limit."""
    held = [state.walk.walkers] if state.walk else [one.pool for one in state.populations]
    places = [one.scores for one in held] + [one.centre for one in state.scouts]
    farthest = max((float(abs(scores).max()) for scores in places), default=0.0)
    state = replace(state, reach=max(state.reach, 1.5 * farthest + 2))
    if state.runs < state.most_runs:
        offers, advanced = _STAGES[state.stage]
        state = replace(state, offered=offers(state, random))
        if not state.asked.any():
            nothing = _evaluated(state, np.empty(0), np.empty((0, held[0].carried.shape[1])))
            return _going_on(advanced(state, nothing, random), random)
        if state.runs + state.asked.sum() <= state.most_runs:
            return state
    return _going_on(replace(state, finished=True, doubts=review.doubts_at_limit(state)), random)


def _going_on(state: State, random: Generator) -> State:
    if state.finished:
        return replace(state, offered=state.offered[:0], progress=1.0)
    return _offering(replace(state, progress=max(state.progress, _progress(state))), random)


def _progress(state: State) -> float:
    if state.walk is None:
        return 0.5 * state.rounds / (state.rounds + 20)
    done = 0.0 if state.walk.warming else min(state.walk.runs / state.review_at, 1.0)
    return max(0.5 + 0.45 * done, 0.99 * state.runs / state.most_runs)


def _draws(state: State) -> Points:
    if state.walk:
        return state.walk.draws() if len(state.walk.trail) else state.walk.walkers
    if state.populations:
        return particles(state.populations)
    if state.prior_draws is None:
        return Points(state.offered[:0], np.empty(0), np.empty((0, state.watched)))
    count = len(state.prior_draws)
    return state.prior_draws[np.arange(count * CHAINS) % max(count, 1)]
