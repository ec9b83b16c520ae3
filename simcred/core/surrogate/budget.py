"""How the model's runs are shared between the first design, refinement and checking."""

from dataclasses import dataclass

import numpy as np

from simcred.core.surrogate.patch import fewest_runs

_FIRST_SHARE, _HELD_OUT_SHARE = 0.25, 0.1
_FEWEST_HELD_OUT, _MOST_HELD_OUT = 4, 40
_MOST_FIRST = 250
_MOST_FOR_TRIAL = 16
_ROUNDS = 12


@dataclass(frozen=True)
class Budget:
    runs: int
    dimensions: int
    problems: int  # that share it

    @classmethod
    def usual(cls, dimensions: int, problems: int) -> "Budget":
        """What a smooth response needs, with some to spare."""
        alone = max(200, 50 * dimensions + 10 * dimensions**2)
        return cls(alone * (1 + problems) // 2, dimensions, problems)

    @property
    def least(self) -> int:
        """The fewest runs that give a design, one round, and points to check it on."""
        fewest = fewest_runs(self.dimensions)
        needed = fewest + 1 + (fewest + _FEWEST_HELD_OUT) * self.problems
        return needed + _for_trial(needed + _for_trial(needed))

    @property
    def first(self) -> int:
        """The runs of the first design."""
        share = min(int(_FIRST_SHARE * self.runs), _MOST_FIRST)
        return max(share, fewest_runs(self.dimensions) + 1)

    @property
    def held_out(self) -> int:
        """The runs of each problem that its surrogate never learns from."""
        share = int(_HELD_OUT_SHARE * self.runs / self.problems)
        return int(np.clip(share, _FEWEST_HELD_OUT, _MOST_HELD_OUT))

    @property
    def for_fitting(self) -> int:
        return self.runs - _for_trial(self.runs) - self.held_out * self.problems

    @property
    def in_round(self) -> int:
        """The runs of each problem in a round."""
        share = (self.for_fitting - self.first) / self.problems / _ROUNDS
        return int(np.clip(share, self.dimensions + 2, 15 * (self.dimensions + 2)))


def _for_trial(runs: int) -> int:
    """Left over for the calls that try a model before any job."""
    return min(runs // 8, _MOST_FOR_TRIAL)
