"""The time-domain reliability metrics of Ao, Hu and Mahadevan (2017), from counts of misses.

A realization agrees with an experiment at an instant when |model - measured| < tolerance.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simcred.core.agreement import count_misses
from simcred.core.arrays import Counts, Flags, Floats, Integers, Words

METRICS = ("instantaneous", "first_passage", "accumulated")
FINAL_METRICS = METRICS[1:]  # those that sum up a record at its last instant

FailedAs = Literal["left out", "disagreeing", "agreeing"]


@dataclass(frozen=True)
class Tally:
    """Counts over (experiment, tolerance, time). Tallies of any chunks add up exactly."""

    realizations: int
    misses: Counts
    first_misses: Counts  # where the running maximum of |difference| - tolerance reaches 0
    failed: Integers  # (experiment,) of the realizations, those that have no values to compare

    @classmethod
    def of(cls, misses: Words, instants: int, failed: Integers | None = None) -> "Tally":
        """A failed realization's bits must be clear."""
        none = np.zeros(len(misses), np.int64)
        counts = count_misses(misses, instants)
        return cls(misses.shape[-1], *counts, none if failed is None else failed)

    def __reduce__(self) -> tuple[Any, ...]:
        """A task's counts are small, and on a long record they are most of what it sends back."""
        narrow = np.min_scalar_type(self.realizations)
        counts = self.misses.astype(narrow), self.first_misses.astype(narrow)
        return _widened, (self.realizations, *counts, self.failed)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.realizations + other.realizations,
            self.misses + other.misses,
            self.first_misses + other.first_misses,
            self.failed + other.failed,
        )

    def curves(self, present: Flags, failed_as: FailedAs = "left out") -> Floats:
        """The metrics over (metric, tolerance, time), given where each experiment has a value.

        They are NaN where there is nothing to go by: before the first measurement, and for the
        instantaneous one wherever no experiment has a value.
        """
        seen = present.cumsum(axis=-1)
        misses, first_misses = self._counts(present, present & (seen == 1), failed_as)
        started = (seen > 0).sum(axis=0)
        taking_part = np.where(started > 0, started[-1], 0)
        agreeing = self.realizations * present[:, None] - misses
        # An experiment that has yet to start has not been missed, so first passage never rises.
        unbroken = self.realizations * taking_part - first_misses.sum(axis=0).cumsum(axis=-1)
        shares = agreeing.cumsum(axis=-1) / (self.realizations * np.maximum(seen, 1))[:, None]
        with np.errstate(invalid="ignore"):
            metrics = [
                agreeing.sum(axis=0) / (self.realizations * present.sum(axis=0)),
                unbroken / (self.realizations * taking_part),
                shares.sum(axis=0) / started,
            ]
        return np.stack(metrics).clip(0, 1)  # Scaled counts are rounded.

    def by_experiment(self, present: Flags) -> Floats:
        """Final scores over (metric, tolerance, experiment); NaN for one that has no value."""
        sound, seen = self.realizations - self.failed, present.sum(axis=-1)
        with np.errstate(invalid="ignore", divide="ignore"):
            lost = np.stack([self.first_misses.sum(axis=-1).T, self.misses.sum(axis=-1).T / seen])
            return np.where(seen > 0, (sound - lost) / sound, np.nan)

    def _counts(self, present: Flags, first: Flags, failed_as: FailedAs) -> tuple[Any, Any]:
        failed = self.failed[:, None, None]
        if failed_as == "agreeing" or not failed.any():
            return self.misses, self.first_misses
        if failed_as == "disagreeing":
            return self.misses + failed * present[:, None], self.first_misses + failed * first[
                :, None
            ]
        scale = self.realizations / (self.realizations - failed)
        return self.misses * scale, self.first_misses * scale


def _widened(realizations: int, misses: Any, first_misses: Any, failed: Integers) -> Tally:
    return Tally(realizations, misses.astype(np.int32), first_misses.astype(np.int32), failed)
