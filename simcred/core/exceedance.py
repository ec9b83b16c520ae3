"""How often a history leaves its limits, and how well a count tells that probability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from simcred.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Exceedances:
    firsts: Integers  # (time,) the realizations that are outside then for the first time
    sides: Integers  # (2,) those that are ever above, and ever below

    @classmethod
    def of(cls, values: Floats, above: float | None, below: float | None) -> "Exceedances":
        """Of values over (realization, time). One on a limit has not exceeded it."""
        outside, sides = np.zeros(values.shape, np.bool_), np.zeros(2, np.int64)
        for side, (limit, beyond) in enumerate([(above, np.greater), (below, np.less)]):
            if limit is not None:
                own = beyond(values, limit)
                sides[side] = own.any(axis=1).sum()
                outside |= own
        first = outside.argmax(axis=1)
        ever = outside[np.arange(len(values)), first]
        return cls(np.bincount(first[ever], minlength=values.shape[1]), sides)

    def __add__(self, other: "Exceedances") -> "Exceedances":
        return Exceedances(self.firsts + other.firsts, self.sides + other.sides)


def effective_count(realizations: int, effective_draws: float | None) -> float:
    """What realizations are worth that are picked from a fit's draws: the two variances add.

    It errs low where other random inputs matter too, as those are fresh in every realization.
    """
    return 1 / (1 / realizations + 1 / effective_draws) if effective_draws else float(realizations)


def probability_interval(counts: Integers, failed: int, total: int, effective: float) -> Floats:
    """Clopper and Pearson's at 95%, over (2, ...), for a `total` that is worth `effective`.

    Its lower end takes none of the failed realizations to count, and its upper end all.
    """
    distinct, places = np.unique(counts, return_inverse=True)
    fewest, most = distinct / total * effective, (distinct + failed) / total * effective
    low = np.where(fewest > 0, betaincinv(fewest, effective - fewest + 1, 0.025), 0.0)
    high = np.where(most < effective, betaincinv(most + 1, effective - most, 0.975), 1.0)
    return np.stack([low[places], high[places]])
