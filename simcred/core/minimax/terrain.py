"""The scales of one problem: of its unknowns, of its residuals, and of the model's rounding."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.minimax.runs import Run, Runs

EPSILON = float(np.finfo(float).eps)
_TOLERANCE = 1e-9  # of the accuracy
_THIRD_DIFFERENCE = np.array([-1, 3, -3, 1]) / 2


@dataclass(frozen=True)
class Terrain:
    runs: Runs
    domain: Domain
    roughness: float = EPSILON  # the model's rounding, as a share of its largest output

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.runs.problem.measured).max())

    @cached_property
    def spread(self) -> float:
        spread = float(np.ptp(self.runs.problem.measured))
        return spread if spread > 1e-12 * self.peak else self.peak

    @cached_property
    def sized(self) -> Flags:
        """The unknowns whose magnitude is known, from bounds or a first guess."""
        guessed = [bool(one.start or one.bulk) for one in self.domain.unknowns]
        return np.asarray(np.isfinite(self.domain.high - self.domain.low) | guessed)

    def noise(self, run: Run) -> float:
        """What rounding may add to a residual."""
        return max(self.roughness * (self.peak + run.worst), 1e-300)

    def is_exact(self, run: Run) -> bool:
        return bool(run.worst <= 16 * self.noise(run) < np.inf)

    def swing(self, run: Run) -> float:
        """A large change of the residuals."""
        return max(self.spread, run.worst, 100 * self.noise(run))

    def tolerance(self, run: Run) -> float:
        """A gain that is not worth a step."""
        return _TOLERANCE * run.worst + self.noise(run) / 2

    def first_steps(self, point: Floats) -> Floats:
        sizes = np.minimum(np.abs(point), self.domain.magnitudes(point))
        sizes = np.where(sizes > 0, sizes, self.domain.magnitudes(point) / 10)
        return np.asarray(np.cbrt(self.roughness) * sizes)

    def pinned(self, index: int, value: float) -> Self:
        low, high = self.domain.low.copy(), self.domain.high.copy()
        low[index] = high[index] = value
        return replace(self, domain=replace(self.domain, low=low, high=high))

    def sounded(self, run: Run, steps: Floats) -> Self:
        """With the roughness that a third difference shows, along a line too short to bend."""
        # Unequal shares keep the effects of two unknowns from cancelling.
        steps, found = steps * np.linspace(1, 0.6, len(steps)), 0.0
        longest = self.domain.magnitudes(run.point) / 6
        for _ in range(5):
            span = self.domain.inward(run.point, 3 * np.clip(steps, -longest, longest))
            line = self.domain.clip(run.point + np.outer([1, 2, 3], span / 3))
            changes = self.runs.rows(line) - run.row
            change = np.abs(changes).max() / self.swing(run)
            if not np.isfinite(change):
                steps = -steps / 4
            elif change > 0:
                found = np.abs(_THIRD_DIFFERENCE[1:] @ changes).max() / (self.peak + run.worst)
                # A bend would leave about the cube of the change.
                if found < 1e-14 or found > 100 * change**3:
                    break
                steps = steps / 30
            elif found:
                break
            else:
                steps = steps * 30
        return replace(self, roughness=float(np.clip(found, EPSILON, 1e-2)))
