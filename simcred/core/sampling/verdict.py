"""Whether the chains can be believed, and if not, why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import listed

MOST_RHAT = 1.01


@dataclass(frozen=True)
class Diagnostics:
    """Of each column, as Vehtari and others (2021) define them. NaN for too few draws."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats

    @property
    def least_ess(self) -> float:
        return float(np.nan_to_num(np.minimum(self.ess_bulk, self.ess_tail)).min(initial=np.inf))

    def reach(self, ess: float) -> bool:
        return bool(np.all(self.rhat < MOST_RHAT)) and self.least_ess >= ess


def diagnose(draws: Floats) -> Diagnostics:
    """Of draws (chain, draw, column). A constant, such as a known noise, counts as converged."""
    from arviz_stats.base import array_stats

    rhat, bulk, tail = np.full((3, draws.shape[2]), np.nan)
    if draws.shape[1] >= 4:
        for index, column in enumerate(np.moveaxis(draws, 2, 0)):
            if (column == column[0, 0]).all():
                rhat[index], bulk[index], tail[index] = 1, column.size, column.size
            elif np.isfinite(column).all():
                with np.errstate(divide="ignore", invalid="ignore"):
                    rhat[index] = array_stats.rhat(column)
                    bulk[index] = array_stats.ess(column, method="bulk")
                    tail[index] = array_stats.ess(column, method="tail", prob=0.05)
    return Diagnostics(rhat, bulk, tail)


@dataclass(frozen=True)
class Chains:
    scores: Floats  # (chain, draw, d)
    carried: Floats  # (chain, draw, k)
    log_likelihood: Floats  # (chain, draw)
    rhat: Floats  # (watched,), as are the next two
    ess_bulk: Floats
    ess_tail: Floats
    ess: float  # that was asked for
    runs: int
    impossible: int  # runs with zero likelihood
    log_evidence: float  # NaN where too few fresh draws count to estimate it
    doubts: tuple[str, ...]  # what is wrong beyond R-hat and the effective sample sizes

    @property
    def converged(self) -> bool:
        diagnostics = Diagnostics(self.rhat, self.ess_bulk, self.ess_tail)
        return not self.doubts and diagnostics.reach(self.ess)

    def reasons(self, names: Sequence[str]) -> list[str]:
        """Why it has not converged, given the watched columns' names. Empty if it has."""
        reasons = list(self.doubts)
        if not self.scores.size:
            return reasons
        named, least = np.array(names, dtype=object), np.minimum(self.ess_bulk, self.ess_tail)
        if (unknown := np.isnan(self.rhat + least)).any():
            reasons.append(f"R-hat cannot be computed from the draws of {listed(named[unknown])}")
        if (apart := self.rhat >= MOST_RHAT).any():
            reasons.append(
                f"the chains disagree about {listed(named[apart])}: R-hat is up to "
                f"{self.rhat[apart].max():.3f}, and must be below {MOST_RHAT}"
            )
        if (few := least < self.ess).any():
            reasons.append(
                f"the effective sample size of {listed(named[few])} is as low as "
                f"{int(least[few].min()):,}, and must reach {self.ess:,.0f}"
            )
        return reasons
