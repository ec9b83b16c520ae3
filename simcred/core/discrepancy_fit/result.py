"""What a fit has found."""

from collections.abc import Sequence
from dataclasses import dataclass

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.likelihood.polynomial import PolynomialDiscrepancy


@dataclass(frozen=True)
class ChannelFit:
    model: Floats  # (value,): with corrected constituents, but without the channel's polynomial
    discrepancy: Floats  # (value,): measured = model + discrepancy + residual
    weight: float  # the channel's own, over its squared spread in the simultaneous approach
    objective: float  # that weight times the sum of squared residuals
    noise: float  # the residuals' standard deviation; NaN if no degree of freedom is left
    autocorrelation: float  # of residuals that follow each other in time; 0 if static or exact


@dataclass(frozen=True)
class DegreeScores:
    """Mean squared errors of prediction, weighted as in the objective. All are over (degree,)."""

    degrees: Integers
    errors: Floats
    standard_errors: Floats


@dataclass(frozen=True)
class PolynomialFit:
    degree: int  # as given, or as chosen
    estimate: PolynomialDiscrepancy  # with one row
    scores: DegreeScores | None = None  # if the degree was chosen


@dataclass(frozen=True)
class Rival:
    """Another minimum, well apart from the best, that fits as well."""

    parameters: Floats
    objective: float


@dataclass(frozen=True)
class Draws:
    """Equally likely, within the bounds. A row of them belongs together."""

    parameters: Floats  # (draw, parameter)
    polynomials: Sequence[PolynomialDiscrepancy]
    noise: Floats  # (draw, channel)


@dataclass(frozen=True)
class Fit:
    parameters: Floats  # (parameter,)
    covariance: Floats  # (parameter, parameter); NaN for those that have a reason
    # Why a parameter has no standard error, by its number: a clause to follow its name.
    reasons: dict[int, str]
    on_bound: Flags  # (parameter,)
    converged: bool
    fails_nearby: bool  # The model fails right beside the optimum.
    degrees_of_freedom: int  # the values, less the determined parameters and the coefficients
    channels: Sequence[ChannelFit]
    polynomials: Sequence[PolynomialFit]
    rivals: Sequence[Rival]
    draws: Draws

    @property
    def objective(self) -> float:
        return sum(one.objective for one in self.channels)

    @property
    def standard_errors(self) -> Floats:
        return self.covariance.diagonal() ** 0.5
