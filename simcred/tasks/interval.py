"""The minimax fits of groups, on a worker. Each task is sent only its own groups' data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.minimax.problem import MinimaxFit, Problem
from simcred.core.minimax.ranges import Ranges, parameter_ranges
from simcred.core.minimax.search import fit_minimax
from simcred.models.guard import Guard
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.groups import Group, Residuals
from simcred.tasks.points import PointPlan
from simcred.tasks.tally import Tally

_MOST_REFITS = 3


@dataclass(frozen=True)
class Search:
    """How every group is searched."""

    seed: int
    starts: int | None
    budget: int | None  # of model runs in a fit
    ranges_at: float | None  # an accuracy


@dataclass(frozen=True)
class Shared:
    key: str  # of the job, for messages
    plans: Mapping[str, PointPlan]  # by site
    search: Search


@dataclass(frozen=True)
class Outcome:
    fit: MinimaxFit
    at_nominal: Floats  # the residuals, over (measurement,); NaN if the model fails there
    ranges: Floats | None  # (parameter, 2), if asked for and met
    range_ends: Sequence[Sequence[str]]  # what stopped each
    tally: Tally

    def saved(self) -> Checkpoint:
        arrays = {k: v for k, v in vars(self.fit).items() if isinstance(v, np.ndarray)}
        plain = {k: np.asarray(v).item() for k, v in vars(self.fit).items() if k not in arrays}
        types = {name: values.dtype.str for name, values in arrays.items()}
        facts = {"fit": plain, "types": types, "ends": self.range_ends, "tally": vars(self.tally)}
        ranges = {} if self.ranges is None else {"ranges": self.ranges}
        return Checkpoint(facts, {**arrays, **ranges, "at_nominal": self.at_nominal})

    @classmethod
    def restored(cls, saved: Checkpoint) -> Self:
        facts, arrays = saved.facts, saved.arrays
        parts: dict[str, Any] = {k: arrays[k].astype(own) for k, own in facts["types"].items()}
        fit, tally = MinimaxFit(**facts["fit"], **parts), Tally(**facts["tally"])
        return cls(fit, arrays["at_nominal"], arrays.get("ranges"), facts["ends"], tally)


def fit_groups(shared: Shared, groups: Sequence[Group], guard: Guard) -> list[Checkpoint]:
    return [_fitted(shared, group, guard).saved() for group in groups]


def _fitted(shared: Shared, group: Group, guard: Guard) -> Outcome:
    search, residuals = shared.search, Residuals(shared.plans, group, guard)
    at_nominal = residuals.at_nominal(shared.key)
    problem = Problem(residuals, group.measured / group.scales, group.unknowns)

    def best(guess: Floats | None) -> MinimaxFit:
        guesses = None if guess is None else guess[None]
        return fit_minimax(
            problem, search.seed, starts=search.starts, budget=search.budget, guesses=guesses
        )

    fit = best(None if group.has_start else group.nominal)
    if fit.status == "failed":
        raise residuals.failed_everywhere(shared.key)
    ranges: Ranges | None = None
    for refits in range(_MOST_REFITS + 1 if search.ranges_at else 0):
        assert search.ranges_at is not None
        ranges = parameter_ranges(problem, fit, search.ranges_at)
        if ranges is None or ranges.better is None or refits == _MOST_REFITS:
            break
        fit = min(fit, best(ranges.better), key=lambda one: one.accuracy)
    ends, reasons = (ranges.ends, [*map(list, ranges.reasons)]) if ranges else (None, [])
    return Outcome(fit, at_nominal, ends, reasons, residuals.tally)
