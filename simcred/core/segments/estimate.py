"""What is sought in a segment, and what is found."""

from dataclasses import dataclass

from simcred.core.arrays import Floats
from simcred.core.least_squares.problem import Unknown


@dataclass(frozen=True)
class Unknowns:
    parameters: tuple[Unknown, ...]
    initial_conditions: tuple[Unknown, ...] = ()

    @property
    def all(self) -> tuple[Unknown, ...]:
        """In the order of a point's columns."""
        return (*self.parameters, *self.initial_conditions)


@dataclass(frozen=True)
class SegmentFit:
    """A segment's most probable values. What could not be found is NaN, and is flagged.

    The codes of `flags` are `failed`, `not_converged`, `on_bound`, `rival_minima` and
    `not_identifiable`. A segment with none is fit to pool.
    """

    estimate: Floats  # (parameter,)
    covariance: Floats  # (parameter, parameter), equation 19
    initial_conditions: Floats  # (initial condition,)
    noise: Floats  # (channel,): the residuals' root mean square, NaN for a channel with no values
    objective: float  # L of equation 14
    flags: dict[str, str]  # a sentence of reason for each code
    rivals: Floats  # (rival, parameter): separate minima that fit as well
    autocorrelation: Floats  # (channel,): of the residuals at neighbouring instants
    model_runs: int

    @property
    def converged(self) -> bool:
        return not self.flags
