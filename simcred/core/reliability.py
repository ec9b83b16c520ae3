"""The time-domain reliability metrics of Ao, Hu and Mahadevan (2017), from counts of misses.

A realization agrees with an experiment at an instant when |model - measured| < tolerance.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.agreement import count_misses
from simcred.core.arrays import Flags, Floats, Integers, Words

METRICS = ("instantaneous", "first_passage", "accumulated")


@dataclass(frozen=True)
class Tally:
    """Counts over (experiment, tolerance, time). Tallies of any chunks add up exactly."""

    realizations: int
    misses: Integers
    first_misses: Integers  # where the running maximum of |difference| - tolerance reaches 0

    @classmethod
    def of(cls, misses: Words, instants: int) -> "Tally":
        return cls(misses.shape[-1], *count_misses(misses, instants))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.realizations + other.realizations,
            self.misses + other.misses,
            self.first_misses + other.first_misses,
        )

    def curves(self, present: Flags) -> Floats:
        """The metrics over (metric, tolerance, time), given where each experiment has a value.

        They are NaN where there is nothing to go by: before the first measurement, and for the
        instantaneous one wherever no experiment has a value.
        """
        seen = present.cumsum(axis=-1)
        started = (seen > 0).sum(axis=0)
        taking_part = np.where(started > 0, started[-1], 0)
        agreeing = self.realizations * present[:, None] - self.misses
        # An experiment that has yet to start has not been missed, so first passage never rises.
        unbroken = self.realizations * taking_part - self.first_misses.sum(axis=0).cumsum(axis=-1)
        shares = agreeing.cumsum(axis=-1) / (self.realizations * np.maximum(seen, 1))[:, None]
        with np.errstate(invalid="ignore"):
            return np.stack(
                [
                    agreeing.sum(axis=0) / (self.realizations * present.sum(axis=0)),
                    unbroken / (self.realizations * taking_part),
                    shares.sum(axis=0) / started,
                ]
            )
