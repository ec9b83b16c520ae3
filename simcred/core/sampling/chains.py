"""Markov chains under one fixed proposal.

Fresh draws do not depend on where a chain stands, so thousands go out in a round. Where too few
would be accepted, a chain is many walkers laid end to end, which also take a step each round.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.sampling.mixture import Mixture, log_sum
from simcred.core.sampling.walkers import Points, adapted, walk

CHAINS = 4


@dataclass(frozen=True)
class Weights:
    """Running sums of the fresh draws' importance weights, as logarithms."""

    count: int = 0
    total: float = -np.inf
    squares: float = -np.inf
    largest: float = -np.inf

    def with_more(self, logs: Floats) -> "Weights":
        return Weights(
            self.count + len(logs),
            float(np.logaddexp(self.total, log_sum(logs))),
            float(np.logaddexp(self.squares, log_sum(2 * logs))),
            max(self.largest, float(logs.max(initial=-np.inf))),
        )

    @property
    def log_mean(self) -> float:
        return float(self.total - np.log(max(self.count, 1)))

    @property
    def effective(self) -> float:
        return float(np.exp(2 * self.total - self.squares)) if self.total > -np.inf else 0.0


@dataclass(frozen=True)
class Walk:
    proposal: Mixture
    walkers: Points  # chain after chain
    steps: Floats  # (walker,); empty if there are only fresh draws
    leaps: int  # fresh draws for each walker in a round that has a step
    warming: bool  # The steps still adapt, so the draws serve only to fit the next proposal.
    most_draws: int
    trail: Points  # every `stride`th turn of all walkers, turn after turn
    stride: int = 1
    turns: int = 0
    weights: Weights = Weights()

    @property
    def runs(self) -> int:
        return self.turns * len(self.walkers)

    @property
    def stepping(self) -> bool:
        return len(self.steps) > 0

    def draws(self, since: float = 0.0) -> Points:
        """Walker after walker, and so chain after chain, without the first `since` of each."""
        rows = np.arange(len(self.trail)).reshape(-1, len(self.walkers))
        return self.trail[rows[int(since * len(rows)) :].T.ravel()]


def offers(state: Walk, runs: int, random: Generator) -> Floats:
    """Turn after turn: about `runs` fresh draws, or else a step and the walkers' leaps."""
    count = len(state.walkers)
    if not state.stepping:
        return state.proposal.draw(max(runs // count, 1) * count, random)
    # Once warm, a step must not depend on its walker's past.
    steps = state.steps if state.warming else random.permutation(state.steps)
    near = state.proposal.near(state.walkers.scores, steps, random)
    return np.concatenate([near, state.proposal.draw(state.leaps * count, random)])


def moved(state: Walk, offered: Points, random: Generator) -> Walk:
    count, both = len(state.walkers), Points.joined([state.walkers, offered])
    logs = both.log_weights(state.proposal)
    path = walk(logs[:count], logs[count:].reshape(-1, count), random)
    kept = (state.turns + 1 + np.arange(len(path))) % state.stride == 0
    trail, stride = Points.joined([state.trail, both[path[kept].ravel()]]), state.stride
    while len(trail) > state.most_draws:
        trail, stride = trail[np.arange(len(trail)) // count % 2 == 1], 2 * stride
    return replace(
        state,
        walkers=both[path[-1]],
        steps=adapted(state.steps, path[0] >= count) if state.warming else state.steps,
        trail=trail,
        stride=stride,
        turns=state.turns + len(path),
        weights=state.weights.with_more(logs[count + len(state.steps) :]),
    )
