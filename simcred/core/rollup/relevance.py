"""How like the system a level is, in the parameters that its output is sensitive to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.sobol import SEQUENCES

SETTLED = 1e-3  # the largest change of a relevance in the last round
MOST_ROUNDS = 40

_ROUNDING = 1e-13  # A change below this share of the output is none.
_STEPS = (0.02, 2.5)  # the shortest and the longest, as a share of the change that a round finds
_GAP_KEPT = 0.1  # the share of a relevance's distance from 1 that a step must leave


def squared_changes(pages: Floats, outputs: Integers) -> Floats:
    """What each point of a Sobol design adds to the total effects, by Jansen's estimator.

    `pages` are over (page, point, value), and `outputs` number the output of each value. Those of
    one output are summed, so that each counts by its variance. The result is over (point, output,
    page): the square of page A, then that of each other page's difference from it.
    """
    squares = np.square(np.concatenate([pages[:1], pages[1:] - pages[0]]))
    each = [squares[..., outputs == output].sum(axis=2) for output in range(outputs.max() + 1)]
    return np.stack(each).transpose(2, 0, 1)


@dataclass(frozen=True)
class Effects:
    """A site's Sobol total effects. Of several outputs, they are the mean of each one's."""

    sums: Floats  # of `squared_changes`, over (sequence, output, page)

    @classmethod
    def of(cls, changes: Floats) -> "Effects":
        """A point that failed on any page is left out."""
        kept = np.where(np.isnan(changes).any(axis=(1, 2), keepdims=True), 0.0, changes)
        return cls(np.stack([kept[first::SEQUENCES].sum(axis=0) for first in range(SEQUENCES)]))

    @property
    def moved(self) -> Flags:
        """By output, whether any parameter changes it."""
        sums = self.sums.sum(axis=0)
        return np.asarray((sums[:, 2:].sum(axis=1) > _ROUNDING**2 * sums[:, 0]) & (sums[:, 1] > 0))

    @property
    def total(self) -> Floats:
        """Over (parameter,)."""
        return self._total(self.sums.sum(axis=0))

    @property
    def replicates(self) -> Floats:
        """Without each sequence in turn, over (sequence, parameter)."""
        return self._total(self.sums.sum(axis=0) - self.sums)

    def _total(self, sums: Floats) -> Floats:
        own = sums[..., self.moved, :]
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray((own[..., 2:] / own[..., 1:2]).mean(axis=-2))


def squared_cosine(level: Floats, system: Floats) -> Floats:
    """Equation 10, along the last axis."""
    with np.errstate(invalid="ignore", divide="ignore"):
        one, other = (v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (level, system))
    return np.asarray(np.minimum((one * other).sum(axis=-1) ** 2, 1.0))


@dataclass(frozen=True)
class Round:
    levels: Sequence[Effects]
    system: Effects

    @property
    def relevance(self) -> Floats:
        return squared_cosine(np.array([one.total for one in self.levels]), self.system.total)

    @property
    def error(self) -> Floats:
        """The standard error of each relevance, by the jackknife over the design's sequences."""
        each = np.array([one.replicates for one in self.levels])
        spread = squared_cosine(each, self.system.replicates).std(axis=1)
        return np.asarray(np.fmin(spread * (SEQUENCES - 1) ** 0.5, 0.5))


@dataclass(frozen=True)
class Iteration:
    last: Round
    found: Floats  # (round, level)
    change: float  # the largest difference between what the last round assumed and found

    @property
    def converged(self) -> bool:
        return self.change <= SETTLED


def iterated(analyse: Callable[[Floats], Round], levels: int) -> Iteration:
    """From 1, to the relevances that `analyse` finds again when the roll-up assumes them.

    A level that counts for more narrows its own parameters, and so makes itself less relevant.
    Whole steps can then swing for ever, so Aitken's relaxation sets their length. Just below 1, a
    tiny weight on a wide prior changes the sensitivities abruptly, so no step leaps back there.
    """
    assumed, step, before = np.ones(levels), 1.0, None
    found: list[Floats] = []
    while True:
        last = analyse(assumed)
        found.append(last.relevance)
        change = found[-1] - assumed
        result = Iteration(last, np.array(found), float(abs(change).max()))
        if result.converged or len(found) == MOST_ROUNDS:
            return result
        if before is not None and (turn := change - before).any():
            secant = -step * float(before @ turn / (turn @ turn))
            step = float(np.clip(secant, *_STEPS)) if secant > 0 else min(2 * step, 1.0)
        highest = 1 - _GAP_KEPT * (1 - assumed)
        assumed, before = np.clip(assumed + step * change, 0, highest), change
