"""Which points to run, round after round, for problems that share sites and one budget.

Every run at a site serves each problem that has that site.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.likelihood.channel import Channel
from simcred.core.streams import stream_key
from simcred.core.surrogate.budget import Budget
from simcred.core.surrogate.design import space_filling
from simcred.core.surrogate.emulator import Fitter, Runs
from simcred.core.surrogate.frames import Frame, novel
from simcred.core.surrogate.patch import fewest_runs
from simcred.core.surrogate.refinement import Choice, capped, refined
from simcred.core.surrogate.rivals import rivals
from simcred.core.surrogate.surrogate import Surrogate

SHARED = -1  # the owner of a point of the space-filling design

_EXPLORING = 8  # For so many points of a problem, the design gains one.
_SETTLED_ROUNDS = 2
_MOST_ROUNDS = 40  # What has not settled by then will not, whatever the budget.


@dataclass(frozen=True)
class Batch:
    scores: Floats  # (point, d)
    owners: Integers  # (point,) the problem that it is for
    frames: Sequence[Sequence[Frame]]  # by problem, those first met in this round
    settled: Integers  # (problem,) for how many rounds each has hardly needed its runs


@dataclass(frozen=True)
class Outcome:
    surrogate: Surrogate
    runs: Floats  # (run, d), the points that it learnt from
    unresolved: float  # of where the model might fit as well as at its best run, the share unknown


class Campaign:
    """Call `planned`, run its points and `take` them, until there is no batch."""

    def __init__(
        self,
        channels: Sequence[Sequence[Channel]],
        problems: Sequence[Sequence[int]],
        budget: Budget,
        seed: int,
    ) -> None:
        """`channels` are by site, and a problem is a list of sites."""
        self._problems = problems
        self._channels, self._budget, self._seed = channels, budget, seed
        self._fitters = [Fitter(own) for own in channels]
        self._prior = Frame.of_prior(budget.dimensions)
        self._taken: list[tuple[Batch, Sequence[Runs]]] = []

    def at_site(self, owners: Integers, site: int) -> Flags:
        """Which of the points with these owners are run there."""
        users = [k for k, sites in enumerate(self._problems) if site in sites]
        return np.isin(owners, [SHARED, *users])

    def take(self, batch: Batch, runs: Sequence[Runs]) -> None:
        """`runs` are by site."""
        self._taken.append((batch, runs))

    def runs(self, site: int) -> Runs:
        return Runs.joined([runs[site] for _, runs in self._taken])

    def barren(self) -> list[int]:
        """The sites where too few runs have worked for an emulator."""
        worked = [one.worked(self.runs(k)).sum() for k, one in enumerate(self._fitters)]
        return [k for k, count in enumerate(worked) if count < fewest_runs(self._budget.dimensions)]

    def outcome(self, problem: int) -> Outcome:
        """From the runs so far. No site may be barren."""
        surrogate, frames, runs, random = self._standing(problem)
        unresolved = rivals(surrogate, frames, runs, random).unresolved
        return Outcome(capped(surrogate, frames, random)[0], runs, unresolved)

    def planned(self) -> Batch | None:
        budget, problems = self._budget, range(len(self._problems))
        settled = self._taken[-1][0].settled.copy() if self._taken else np.zeros(len(problems), int)
        frames: list[Sequence[Frame]] = [[] for _ in problems]
        chosen: list[tuple[int, Floats]] = []
        left = budget.for_fitting - len(self._owners())
        if len(self._taken) == _MOST_ROUNDS:
            return None
        if not self._taken or self.barren():
            exploring = budget.first
        elif going := [k for k in problems if settled[k] < _SETTLED_ROUNDS]:
            each = len(going)
            # A last round of a few points would be a wait for little.
            count = left // each if left < 1.5 * budget.in_round * each else budget.in_round
            for problem in going if count else ():
                choice = self._refined(problem, count)
                frames[problem] = choice.frames
                settled[problem] = settled[problem] + 1 if choice.settled else 0
                chosen += [(problem, point) for point in choice.scores]
            # With nothing left to learn where the posterior is, look harder for another mode.
            exploring = count if settled.min() == 1 else count // _EXPLORING
            exploring = exploring if chosen else count
        else:
            return None
        chosen += [(SHARED, point) for point in self._design(exploring)]
        if not (chosen := chosen[:left]):
            return None
        owners, points = zip(*chosen, strict=True)
        return Batch(np.array(points), np.array(owners, np.int64), frames, settled)

    def _refined(self, problem: int, count: int) -> Choice:
        surrogate, frames, runs, random = self._standing(problem)
        choice = refined(surrogate, frames, runs, count, random)
        return replace(choice, frames=novel(choice.frames, frames))

    def _standing(self, problem: int) -> tuple[Surrogate, list[Frame], Floats, Generator]:
        """Its surrogate, with its frames and the points run so far, and this round's generator."""
        met = (one for batch, _ in self._taken for one in batch.frames[problem])
        sites, frames = self._problems[problem], [self._prior, *met]
        emulators = [self._fitters[site].emulator(self.runs(site), frames) for site in sites]
        surrogate = Surrogate(emulators, [one for site in sites for one in self._channels[site]])
        runs = np.unique(np.vstack([self.runs(site).scores for site in sites]), axis=0)
        key = stream_key(self._seed, "refinement", len(self._taken), problem)
        return surrogate, frames, runs, np.random.default_rng(key)

    def _design(self, count: int) -> Floats:
        done = self._owners().count(SHARED)
        return space_filling(self._budget.dimensions, done + count, self._seed)[done:]

    def _owners(self) -> list[int]:
        return [owner for batch, _ in self._taken for owner in batch.owners.tolist()]
