"""How a number of model runs is shared between the first design, refinement and checking."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.surrogate.patch import fewest_runs

_FIRST_SHARE, _HELD_OUT_SHARE = 0.25, 0.1
_FEWEST_HELD_OUT, _MOST_HELD_OUT = 4, 40
_MOST_FIRST = 250
_ROUNDS = 12


@dataclass(frozen=True)
class Budget:
    runs: int
    dimensions: int
    costs: Sequence[int]  # the model runs that a point takes, by site
    problems: Sequence[Sequence[int]]  # the sites of each

    def cost(self, problem: int | None) -> int:
        """Of one of its points. None is for a point of the design, which all problems share."""
        sites = range(len(self.costs)) if problem is None else self.problems[problem]
        return sum(self.costs[site] for site in sites)

    @property
    def least(self) -> int:
        """The fewest runs that give a design, one round, and points to check it on."""
        fewest = fewest_runs(self.dimensions)
        return (fewest + 1) * self.cost(None) + (fewest + _FEWEST_HELD_OUT) * self._each

    @property
    def usual(self) -> int:
        """What a smooth response needs, with some to spare."""
        points = max(200, 50 * self.dimensions + 10 * self.dimensions**2)
        return points * (self.cost(None) + 3 * self._each) // 4

    @property
    def first(self) -> int:
        """The points of the first design."""
        share = int(_FIRST_SHARE * self.runs / self.cost(None))
        return max(min(share, _MOST_FIRST), fewest_runs(self.dimensions) + 1)

    @property
    def held_out(self) -> int:
        """The points of each problem that its surrogate never learns from."""
        share = int(_HELD_OUT_SHARE * self.runs / self._each)
        return int(np.clip(share, _FEWEST_HELD_OUT, _MOST_HELD_OUT))

    @property
    def for_fitting(self) -> int:
        """The runs that are not held out."""
        return self.runs - self.held_out * self._each

    @property
    def in_round(self) -> int:
        """The points of each problem in a round."""
        points = (self.for_fitting - self.first * self.cost(None)) / self._each
        return int(np.clip(points / _ROUNDS, self.dimensions + 2, 15 * (self.dimensions + 2)))

    @property
    def _each(self) -> int:
        """The cost of one point for each problem."""
        return sum(map(self.cost, range(len(self.problems))))
