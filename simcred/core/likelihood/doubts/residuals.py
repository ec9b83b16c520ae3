"""What every check reads, and what it reports."""

from dataclasses import dataclass
from functools import cached_property

from simcred.core.arrays import Floats, Integers

LEAST_FACTOR = 1.1  # A long record shows departures that are certain, and too small to matter.


@dataclass(frozen=True)
class Doubt:
    """The statistic depends on the kind.

    correlated: the factor by which the correlation makes the deviations too small.
    experiments_differ: the deviation between experiments, over what noise alone would give.
    misfit: the size of a static model's pattern of residuals, over what noise alone would give.
    noise_contradicted: the residuals' deviation over the stated one, or over its prior's median.
    discrepancy_at_bound: the constant's median distance from the bound, over that between bounds.
    identical_experiments: how many experiments are copies of another.
    """

    kind: str
    statistic: float
    message: str


@dataclass(frozen=True)
class Residuals:
    """What posterior draws leave of the measurements, by experiment and then in order of time."""

    values: Floats  # (D, n)
    deviation: Floats  # (D,) the noise's
    experiment: Integers  # (n,) from 0, with none left out
    where: Floats  # (n, axes)
    level: float  # of each check

    @cached_property
    def least_variance(self) -> Floats:
        """Residuals far below the noise are judged against it: their shape alone harms nothing."""
        return self.deviation**2 / 2
