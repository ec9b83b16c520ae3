"""Where the links start from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, real_array
from simcred.errors import StudyError

# Tried in turn, until the constituents bear one. The study's own come in place of the first two.
_STAND_INS = (0.0, 1.0, 1.0, 1e3, 1e-3, -1.0)


class FirstGuesses:
    def __init__(self, inputs: Mapping[str, Any], links: Mapping[str, object]) -> None:
        self.given: dict[str, Floats] = {}
        for name in filter(inputs.__contains__, links):
            values = real_array(inputs[name])
            if values is None or not np.isfinite(values).all():
                raise StudyError(
                    f"{name!r} is linked, so its input is a first guess. Make that a finite "
                    f"number, or a list of them for a vector, not {inputs[name]!r}."
                )
            # A fit or an outer coupling may hand over a value for each realization or instant.
            self.given[name] = values if values.ndim < 2 else values[0, 0]
        self._links = list(links)

    def turns(self, first: int = 0) -> list[int]:
        """The numbers of those that differ, from this one on."""
        repeated = {1} if len(self.given) == len(self._links) else set() if self.given else {2}
        return [turn for turn in range(first, len(_STAND_INS)) if turn not in repeated]

    def value(self, link: str, turn: int) -> Floats:
        """A number, or over (element,)."""
        given = self.given.get(link, np.array(_STAND_INS[turn]))
        return given if turn < 2 else np.full_like(given, _STAND_INS[turn])
