"""What a search has computed, so that a killed one can be played again without running the model.

A search is a fixed function of the model's values. Each entry is kept under a hash of what was
asked, so a replay that strays only runs the model again. Once runs have been reduced to something
small, that is kept in their place.
"""

import hashlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.problem import Points, Run

_MOST_VALUES, _LEAST_ROWS = 2**22, 32  # of runs that are not yet reduced


class Journal:
    """`changed` is called after each addition, and may save the `state`."""

    def __init__(
        self,
        state: tuple[Mapping[str, Any], Mapping[str, Floats]] | None = None,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        self._changed = changed
        self._reduced: dict[str, Floats] = {}
        self._rows: dict[str, Floats] = {}  # the oldest first
        self._added: list[str] = []
        self.runs = 0  # points that were run, before a kill too
        if state:
            facts, arrays = state
            self.runs = facts["runs"]
            self._reduced = _unpacked(facts["reduced"], arrays["reduced"])
            self._rows = _unpacked(facts["rows"], arrays["rows"])
        self._held = sum(map(len, self._rows.values()))

    def state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Plain values, and arrays."""
        facts: dict[str, Any] = {"runs": self.runs}
        arrays = {}
        for name, entries in (("reduced", self._reduced), ("rows", self._rows)):
            facts[name] = [[key, one.shape] for key, one in entries.items()]
            arrays[name] = np.concatenate([np.empty(0), *(one.ravel() for one in entries.values())])
        return facts, arrays

    def values(self, run: Run, points: Points, width: int, about: str = "") -> Floats:
        """Over (point, value). Only the points that it does not hold are run.

        `about` tells apart problems that number their channels differently.
        """
        corrections = points.corrections.values()
        table = np.hstack([points.parameters, *(one.coefficients for one in corrections)])
        asked = digest(
            about, points.channels, *points.corrections, *(one.degrees for one in corrections)
        )
        keys = [hashlib.blake2b(asked.encode() + row.tobytes()).hexdigest()[:24] for row in table]
        found = {key: self._rows[key] for key in keys if key in self._rows}
        missing = {key: row for row, key in enumerate(keys) if key not in found}
        if missing:
            names = list(missing)
            self._added += names
            for part, values in run(points[np.array(list(missing.values()))]):
                for key, row in zip(names[part], values, strict=True):
                    found[key] = self._rows[key] = row.copy()
                self.runs += len(values)
                self._held += values.size
                while self._held > most_rows(width) * width:
                    self._forget(next(iter(self._rows)))
                self._changed()
        return np.array([found[key] for key in keys]).reshape(len(keys), width)

    def reduced(self, key: str, compute: Callable[[], Floats]) -> Floats:
        """`key` is a `digest` of all that decides the result."""
        if key not in self._reduced:
            first, before = len(self._added), len(self._reduced)
            result = compute()
            for used in self._added[first:]:
                self._forget(used)
            del self._added[first:]
            while len(self._reduced) > before:
                self._reduced.popitem()
            self._reduced[key] = result
            self._changed()
        return self._reduced[key].copy()

    def _forget(self, key: str) -> None:
        self._held -= len(self._rows.pop(key, ()))


def most_rows(width: int) -> int:
    """How many runs of so many values are kept, and so should make a batch."""
    return max(_MOST_VALUES // width, _LEAST_ROWS)


def digest(*parts: Any) -> str:
    """Of arrays, and of values that `repr` tells apart."""
    summed = hashlib.blake2b(digest_size=12)
    for part in parts:
        plain = (part.shape, part.tobytes()) if isinstance(part, np.ndarray) else part
        summed.update(repr(plain).encode())
    return summed.hexdigest()


def _unpacked(shapes: list[tuple[str, list[int]]], values: Floats) -> dict[str, Floats]:
    entries, end = {}, 0
    for key, shape in shapes:
        start, end = end, end + math.prod(shape)
        entries[key] = values[start:end].reshape(shape)
    return entries
