"""The later stages: warm the proposal up, run the chains, and judge when to stop or go back."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling import chains
from simcred.core.sampling.chains import CHAINS, Walk
from simcred.core.sampling.fitting import emphasis, fit_mixture
from simcred.core.sampling.mixture import Mixture
from simcred.core.sampling.state import State
from simcred.core.sampling.tempering import particles
from simcred.core.sampling.verdict import Diagnostics, diagnose
from simcred.core.sampling.walkers import FIRST_STEP, Points, evenly

_WALKERS = 64 * CHAINS
_MOST_IN_ROUND = 20_000
_MOST_COMPONENTS = 40
_WITNESSES = 2000
_MOST_SEARCHES = 3
_STEPPING_COST = 60  # runs for an effective sample, beyond which fresh draws alone will not do
_HEAVY = 0.005  # one point's share of the weight of all fresh draws
_LONE = 0.1  # the posterior's share that only one population may have found
_WALKER_ESS, _WALKER_RHAT = 12, 1.1  # so that the draws owe little to where the walkers started

_STICKY = (
    "the chains stick at a few points, so part of the posterior, such as a long tail or a narrow "
    "mode, is visited too seldom to be weighed"
)
_SLOW = "the chains move too slowly to cross the posterior, as along a thin, curved ridge"
_LUCKY = (
    "{:.0%} of the posterior lies where only one of the independent searches arrived, so other "
    "modes, or parts of a ridge, may have been missed: narrow the priors"
)


def after_search(state: State, random: Generator) -> State:
    """Each chain starts from its own population, and the proposal covers what any has found."""
    starts = particles(state.populations)
    state = replace(
        state,
        stage="chains",
        populations=(),
        searches=state.searches + 1,
        search_runs=state.search_runs + state.runs - state.search_began,
        warm_ups=0,
    )
    state = _witnessing(state, starts)
    return _warming(state, _proposal(state, None), starts, random)


def chain_offers(state: State, random: Generator) -> Floats:
    assert state.walk
    runs = min(state.review_at - state.walk.runs + CHAINS, state.most_runs - state.runs)
    return chains.offers(state.walk, min(runs, _MOST_IN_ROUND), random)


def after_turns(state: State, offered: Points, random: Generator) -> State:
    assert state.walk
    state = replace(state, walk=(walk := chains.moved(state.walk, offered, random)))
    return _reviewed(state, walk, random) if walk.runs >= state.review_at else state


def doubts_at_limit(state: State) -> tuple[str, ...]:
    """Empty if the chains happen to be done."""
    limit = f"the sampler stopped at its limit of {state.most_runs:,} model runs"
    if state.walk is None or state.walk.warming or state.walk.turns < 100:
        return (f"{limit}, while still searching for the posterior",)
    doubts = _doubts(state, state.walk)
    return (limit, *doubts) if doubts or not _diagnosed(state, state.walk).reach(state.ess) else ()


def _diagnosed(state: State, walk: Walk) -> Diagnostics:
    return diagnose(by_chain(walk.draws().carried[:, : state.watched]))


def _reviewed(state: State, walk: Walk, random: Generator) -> State:
    if walk.warming:
        return _after_warm_up(state, walk, random)
    diagnostics = _diagnosed(state, walk)
    wanted = max(state.ess, _WALKER_ESS * len(walk.walkers))
    if diagnostics.reach(wanted) and not _mixing_doubts(state, walk):
        return _searching_again(state, walk) or replace(
            state, finished=True, doubts=_doubts(state, walk)
        )
    growth = wanted / max(min(diagnostics.least_ess, len(walk.trail)), 1)
    # Chains that are merely short go on. Those that are far from done get a better proposal.
    overdue = growth > 3 or walk.runs > 3 * _planned_runs(state, _cost(walk))
    if overdue and state.runs + 3 * _warm_up_runs(state) < state.most_runs * 0.7:
        draws = walk.draws()
        state = replace(_witnessing(state, draws), restarts=state.restarts + 1)
        return _warming(state, walk.proposal, draws, random)
    return replace(state, review_at=int(walk.runs * np.clip(1.05 * growth, 1.15, 2)))


def _doubts(state: State, walk: Walk) -> tuple[str, ...]:
    lone = _lone_share(state, walk)
    lucky = [_LUCKY.format(lone)] if lone > _LONE else []
    return (*_mixing_doubts(state, walk), *lucky)


def by_chain(draws: Floats) -> Floats:
    return draws.reshape(CHAINS, len(draws) // CHAINS, *draws.shape[1:])


def _warm_up_runs(state: State) -> int:
    return int((1000 + 500 * state.dimensions) * 1.6**state.warm_ups)


def _planned_runs(state: State, cost: float) -> int:
    """Long enough, too, to meet again whatever the search and the warm-up have met."""
    return int(max(1.1 * state.ess * cost, state.search_runs / 4, _warm_up_runs(state)))


def _cost(walk: Walk) -> float:
    """About the runs that an effective sample takes by fresh draws alone."""
    return 2 * walk.weights.count / max(walk.weights.effective, 1) - 1


def _warming(state: State, proposal: Mixture, starts: Points, random: Generator) -> State:
    rows = np.arange(len(starts)).reshape(CHAINS, -1)
    walkers = starts[random.choice(rows, _WALKERS // CHAINS, axis=1).ravel()]
    steps, most = np.full(_WALKERS, FIRST_STEP), 8000 + 600 * state.dimensions
    walk = Walk(proposal, walkers, steps, 3, True, most, walkers[:0])
    return replace(state, walk=walk, review_at=_warm_up_runs(state))


def _after_warm_up(state: State, walk: Walk, random: Generator) -> State:
    draws = walk.draws(since=0.25)
    fit = fit_mixture(draws.scores, emphasis(draws.log_weights(walk.proposal)), _MOST_COMPONENTS)
    cost, unseen = _cost(walk), _unseen_share(walk, draws, 0.05)
    state = replace(_witnessing(state, draws), warm_ups=state.warm_ups + 1)
    walk = Walk(
        _proposal(state, fit), walk.walkers, walk.steps, 3, True, walk.most_draws, draws[:0]
    )
    worthwhile = cost > 8 or (cost > 2.5 and _warm_up_runs(state) < 0.15 * state.ess * cost)
    affordable = state.runs - state.search_runs + _warm_up_runs(state) < state.most_runs / 5
    if cost < _STEPPING_COST and _warm_up_runs(state) > max(state.ess, 2000) * cost:
        worthwhile = False
    if (worthwhile or unseen > 0.02) and affordable:
        return replace(state, walk=walk, review_at=_warm_up_runs(state))
    walk = replace(
        walk,
        warming=False,
        leaps=3 if cost < _STEPPING_COST else 1,
        most_draws=int(max(6 * state.ess, 12_000)),
    )
    if cost < _STEPPING_COST and state.restarts < 3:
        walk = replace(walk, walkers=walk.walkers[:: _WALKERS // CHAINS], steps=np.empty(0))
    else:
        walk = replace(walk, most_draws=max(walk.most_draws, 6 * _WALKER_ESS * _WALKERS))
    return replace(state, walk=walk, review_at=_planned_runs(state, min(cost, _STEPPING_COST) / 2))


def _proposal(state: State, fit: Mixture | None) -> Mixture:
    """The searches' fits and the prior stay in it, in case the latest fit has lost something."""
    found = Mixture.blend(*((1.0, one) for one in state.found))
    defended = (0.02, Mixture.prior(state.dimensions))
    if fit is None:
        return Mixture.blend((0.98, found), defended)
    return Mixture.blend((0.9, fit), (0.08, found), defended)


def _witnessing(state: State, draws: Points) -> State:
    bare = Points(draws.scores, draws.log_likelihood, draws.carried[:, :0])
    parts = [bare] if state.witnesses is None else [state.witnesses, bare]
    kept = [part[evenly(len(part), _WITNESSES // len(parts))] for part in parts]
    return replace(state, witnesses=Points.joined(kept))


def _unseen_share(walk: Walk, draws: Points, heavy: float) -> float:
    """Of these draws, those that would outweigh this share of all the walk's fresh draws."""
    return float(np.mean(draws.log_weights(walk.proposal) > walk.weights.total + np.log(heavy)))


def _mixing_doubts(state: State, walk: Walk) -> tuple[str, ...]:
    """R-hat cannot show a region that no chain has entered, but the weights can."""
    if walk.stepping:
        scores = walk.draws().scores.reshape(len(walk.walkers), -1, state.dimensions)
        mixed = np.ptp(scores, axis=1).any() and np.all(diagnose(scores).rhat < _WALKER_RHAT)
        return () if mixed else (_SLOW,)
    assert state.witnesses is not None
    heavy = walk.weights.largest > walk.weights.total + np.log(_HEAVY)
    return (_STICKY,) if heavy or _unseen_share(walk, state.witnesses, _HEAVY) > _HEAVY else ()


def _lone_share(state: State, walk: Walk) -> float:
    """Good and Turing: what was found only once is the measure of what was never found."""
    draws = walk.draws()[evenly(len(walk.trail), 1000)]
    second_best = np.sort([draws.log_weights(one) for one in state.found], axis=0)[1]
    return float(np.mean(second_best > walk.weights.log_mean + 8 + state.dimensions / 2))


def _searching_again(state: State, walk: Walk) -> State | None:
    affordable = 3 * state.runs < state.most_runs and state.searches < _MOST_SEARCHES
    if not affordable or _lone_share(state, walk) <= _LONE:
        return None
    return replace(
        _witnessing(state, walk.draws()), stage="prior", walk=None, search_began=state.runs
    )
