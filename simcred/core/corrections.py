"""What is added to a model's output: a fitted discrepancy, or measurement noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Discrepancy
from simcred.core.scalars import RandomScalar
from simcred.core.streams import normals, uniforms


@dataclass(frozen=True)
class Correction:
    """Each realization gets the discrepancy that was fitted along with its parameters."""

    discrepancy: Discrepancy
    rows: RandomScalar  # of the fit's draws
    where: Floats  # (instant, axis)
    lognormal: bool

    def __call__(self, values: Floats, realizations: Integers, instants: slice) -> Floats:
        """Of values over (realization, instant)."""
        return self.by_row(values, self.rows.draw(realizations), instants)

    def by_row(self, values: Floats, rows: Floats, instants: slice | Integers) -> Floats:
        if not values.size:
            return values
        errors = self.discrepancy.at(rows.astype(np.int64), self.where[instants])
        return _with_errors(values, errors, self.lognormal)


@dataclass(frozen=True)
class VariancePrior:
    """An inverse-gamma variance, which makes normal noise Student's t (Sedehi and others, eq. 33).

    That has 2 alpha degrees of freedom, and the scale sqrt(beta / alpha).
    """

    alpha: float
    beta: float
    key: int

    def draw(self, realizations: Integers) -> Floats:
        """Standard deviations."""
        shares = uniforms(self.key, realizations, np.zeros(1, np.int64))[0]
        return np.asarray(np.sqrt(self.beta) / np.sqrt(gammaincinv(self.alpha, shares)))


@dataclass(frozen=True)
class Noise:
    """Normal and independent from instant to instant, with one deviation for each realization."""

    deviation: RandomScalar | VariancePrior
    key: int
    lognormal: bool

    @property
    def exact_variance(self) -> float:
        """That of a t, whose samples tell it too poorly to enter the moments. Otherwise 0."""
        prior = self.deviation
        return prior.beta / (prior.alpha - 1) if isinstance(prior, VariancePrior) else 0.0

    def __call__(self, values: Floats, realizations: Integers, instants: slice) -> Floats:
        scores = normals(self.key, realizations, np.arange(instants.start, instants.stop))
        return _with_errors(values, (scores * self.deviation.draw(realizations)).T, self.lognormal)


def _with_errors(values: Floats, errors: Floats, lognormal: bool) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):  # The caller reports what is not finite.
        return values * np.exp(errors) if lognormal else values + errors
