"""All that the sampler knows between two rounds, as a plain value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from simcred.core.arrays import Flags, Floats
from simcred.core.sampling.chains import Walk, Weights
from simcred.core.sampling.mixture import Component, Mixture
from simcred.core.sampling.packing import packed, unpacked
from simcred.core.sampling.scouting import Scout
from simcred.core.sampling.tempering import Population
from simcred.core.sampling.walkers import Points

Stage = Literal["prior", "tempering", "valleys", "scouting", "chains"]


@dataclass(frozen=True)
class State:
    dimensions: int
    seed: int
    ess: float
    watched: int
    most_runs: int
    offered: Floats  # (M, d), this round's proposals
    stage: Stage = "prior"
    reach: float = 9.0  # No score beyond this is run: a model may fail on so wild a value.
    rounds: int = 0
    runs: int = 0
    impossible: int = 0
    progress: float = 0.0
    finished: bool = False
    doubts: tuple[str, ...] = ()

    prior_draws: Points | None = None  # the possible ones
    outposts: Floats | None = None  # those of them from which scouts may start
    populations: tuple[Population, ...] = ()
    scouts: tuple[Scout, ...] = ()
    walk: Walk | None = None

    searches: int = 0  # that have ended
    search_runs: int = 0  # in all of them
    search_began: int = 0  # at this number of runs
    found: tuple[Mixture, ...] = ()  # by each population, and each scout that found something
    witnesses: Points | None = None  # earlier draws, by which to judge a later proposal
    warm_ups: int = 0
    restarts: int = 0
    review_at: int = 0  # runs of the walk

    @property
    def asked(self) -> Flags:
        within: Flags = abs(self.offered).max(axis=1) <= self.reach
        return within

    def saved(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        outline, numbers = packed(self)
        return {"sampler": outline}, {"sampler": numbers}

    @classmethod
    def restored(cls, facts: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> "State":
        classes = (cls, Population, Scout, Walk, Weights, Points, Mixture, Component)
        state: State = unpacked(facts["sampler"], arrays["sampler"], classes)
        return state
