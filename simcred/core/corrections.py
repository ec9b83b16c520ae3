"""What is added to a model's output: a fitted discrepancy, or measurement noise."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Discrepancy
from simcred.core.scalars import RandomScalar
from simcred.core.streams import normals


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
class Noise:
    """Independent from instant to instant."""

    deviation: RandomScalar
    key: int
    lognormal: bool

    def __call__(self, values: Floats, realizations: Integers, instants: slice) -> Floats:
        scores = normals(self.key, realizations, np.arange(instants.start, instants.stop))
        return _with_errors(values, (scores * self.deviation.draw(realizations)).T, self.lognormal)


def _with_errors(values: Floats, errors: Floats, lognormal: bool) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):  # The caller reports what is not finite.
        return values * np.exp(errors) if lognormal else values + errors
