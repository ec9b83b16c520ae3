"""A count of the model's runs in one search, and of how they failed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from simcred.models.protocol import Failure

_MOST_WARNINGS = 10


@dataclass
class Tally:
    """It holds plain values, so `Tally(**vars(tally))` survives JSON."""

    runs: int = 0
    failed: dict[str, dict[str, Any]] = field(default_factory=dict)  # a count and example by cause
    warnings: list[str] = field(default_factory=list)

    def note_runs(self, count: int, warnings: Iterable[str]) -> None:
        self.runs += count
        self.warnings = sorted({*self.warnings, *warnings})[:_MOST_WARNINGS]

    def note_failure(self, site: str, point: Mapping[str, float], failure: Failure) -> None:
        inputs = {name: value if math.isfinite(value) else None for name, value in point.items()}
        first = {"count": 0, "site": site, "inputs": inputs, "error": failure.message}
        self.failed.setdefault(failure.cause, first)["count"] += 1


def failure_entries(tallies: Iterable[Tally]) -> list[dict[str, Any]]:
    """For a summary, with the first example of each cause. The commonest is first."""
    found: dict[str, dict[str, Any]] = {}
    for tally in tallies:
        for cause, own in tally.failed.items():
            found.setdefault(cause, {"cause": cause, **own, "count": 0})["count"] += own["count"]
    return sorted(found.values(), key=lambda one: (-one["count"], one["cause"]))


def model_warnings(tallies: Iterable[Tally]) -> list[str]:
    return sorted({warning for tally in tallies for warning in tally.warnings})[:_MOST_WARNINGS]
