"""What may lie between a model and its measurements, besides noise."""

import math
from dataclasses import dataclass

from simcred.core.arrays import Floats
from simcred.errors import StudyError


@dataclass(frozen=True)
class Constant:
    """One offset, uniform between its bounds."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (self.low <= self.high and math.isfinite(self.high - self.low)):
            raise StudyError(
                f"a constant discrepancy needs finite bounds, the lower first, and has "
                f"[{self.low:g}, {self.high:g}]. For one without bounds, use `polynomial = 0`."
            )


@dataclass(frozen=True)
class Polynomial:
    """Of this total degree in the axes, with a flat prior on its coefficients."""

    degree: int


@dataclass(frozen=True)
class GaussianProcess:
    """Squared exponential, with the priors on amplitude and length that `process.py` states."""


Form = Constant | Polynomial | GaussianProcess | None


@dataclass(frozen=True)
class SharedError:
    """A surrogate's error at M points: normal, with covariance basis diag(std^2) basis'.

    Under lognormal noise it is the error of the prediction's logarithm.
    """

    basis: Floats  # (n, k)
    std: Floats  # (M, k)
