"""One group as it was fitted, and its entry in the summary."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simcred.flows.interval.plan import members
from simcred.flows.interval.planning import is_short
from simcred.flows.interval.records import Record
from simcred.store.values import for_json
from simcred.tasks.groups import Group
from simcred.tasks.interval import Outcome

_MOST_ATTAINING = 50  # results.zarr marks them all.


@dataclass(frozen=True)
class Finding:
    group: Group
    records: Sequence[Record]  # of its members
    outcome: Outcome

    @property
    def accuracy(self) -> float:
        return self.outcome.fit.accuracy

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.group.unknowns]

    @cached_property
    def informative(self) -> bool:
        """Repeated rows, and a starting value that no parameter moves, test nothing further."""
        if is_short(self.group) or not self.outcome.fit.exact:
            return not is_short(self.group)
        pairs = np.column_stack([self.group.measured, self.outcome.at_nominal])
        moved = pairs[self.outcome.at_nominal != self.outcome.fit.residuals]
        return not 0 < len(np.unique(moved, axis=0)) <= len(self.names)

    def entry(self) -> dict[str, Any]:
        group, outcome, fit = self.group, self.outcome, self.outcome.fit
        ranges = None if outcome.ranges is None else self._named(for_json(outcome.ranges))
        return {
            "name": group.name,
            "site": " + ".join(dict.fromkeys(one.site for one in group.members)),
            "experiment": " + ".join(dict.fromkeys(one.experiment for one in group.members)),
            "members": members(group),
            "measurements": len(fit.residuals),
            "informative": self.informative,
            "accuracy": self.accuracy,
            "nominal_error": for_json(np.abs(outcome.at_nominal).max()),
            "parameters": self._named(fit.point.tolist()),
            "status": fit.status,
            "exact": fit.exact,
            "attained": list(self._attained()),
            "on_bound": [k for k, flag in self._named(fit.on_bound.tolist()).items() if flag],
            "undetermined": [
                k for k, flag in self._named(fit.undetermined.tolist()).items() if flag
            ],
            "rank": fit.rank,
            "ranges": ranges,
            "range_ends": ranges and self._named(outcome.range_ends),
            "starts": fit.starts,
            "model_runs": outcome.tally.runs,
        }

    def _named(self, values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.names, values, strict=True))

    def _attained(self) -> Iterator[dict[str, Any]]:
        fit = self.outcome.fit
        attaining = fit.attaining[:_MOST_ATTAINING]
        for number, series, place in self.group.parts():
            record = self.records[number]
            for index in attaining[(attaining >= place.start) & (attaining < place.stop)]:
                own, timed = index - place.start, record.experiment.in_time
                yield {
                    "site": record.site,
                    "experiment": record.experiment.name,
                    "output": series.output,
                    "row": int(record.rows[series.output][own]) + 1,
                    "time": float(series.instants[own]) if timed else None,
                    "measured": float(series.values[own]),
                    "residual": -float(fit.residuals[index]),
                }
