"""What a minimax fit is given, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.least_squares.problem import Unknown

# optimal: the first-order conditions hold. stalled: they do not, yet no step gains, as where the
# model jumps or fails. budget: the runs were used up. failed: the model failed wherever tried.
Status = Literal["optimal", "stalled", "budget", "failed"]


@dataclass(frozen=True)
class Problem:
    """One group. A residual is the model less the measurement, over that measurement's scale."""

    residuals: Callable[[Floats], Floats]  # (point, unknown) to (point, measurement); NaN if failed
    measured: Floats  # (measurement,), over the same scales
    unknowns: Sequence[Unknown]


@dataclass(frozen=True)
class MinimaxFit:
    """If the model failed wherever it was tried, the numbers are NaN."""

    point: Floats  # (unknown,)
    residuals: Floats  # (measurement,): of a real run at the point
    accuracy: float  # the largest of their magnitudes
    attaining: Integers  # the measurements that reach it, in order; none if the fit is exact
    exact: bool  # The accuracy is no more than the model's rounding.
    status: Status
    on_bound: Flags  # (unknown,)
    undetermined: Flags  # (unknown,): other values nearby give the same accuracy
    rank: int  # how many combinations of the unknowns change the residuals
    model_runs: int
    starts: int
    minima: Floats  # (minimum, unknown): where the starts ended, the best first
    accuracies: Floats  # (minimum,)
