"""What a response is asked for: its loads and its outputs, as the kernel takes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.structures import arguments, equations
from simcred.errors import StudyError, choices

_QUANTITIES = {
    "displacement": equations.DISPLACEMENT,
    "velocity": equations.VELOCITY,
    "acceleration": equations.ACCELERATION,
    "relative_acceleration": equations.ACCELERATION,
    "absolute_acceleration": equations.ABSOLUTE_ACCELERATION,
}
_RAMPS = {"linear": True, "previous": False}
_SEVERAL = (list, tuple, range)


@dataclass(frozen=True)
class State:
    """Where a block of time ended. The step to the next block's first instant starts here."""

    instant: float
    motion: Floats  # (realization, 2 n) the coordinates, then their velocities
    loaded: Integers  # (load,)
    loads: Floats  # (realization, load, 1)

    def before(
        self, t: Floats, loaded: Integers, loads: Floats, size: int
    ) -> tuple[Floats, Floats]:
        """The next block's instants and loads, led by this instant's."""
        if self.motion.shape[1] != 2 * size or not np.array_equal(loaded, self.loaded):
            raise StudyError("`state` is from a structure of another size, or with other loads.")
        if t[0] <= self.instant:
            raise StudyError(
                f"`t` starts at {t[0]}, but `state` is from {self.instant}. A block must start "
                "after the one before it ends."
            )
        rows = arguments.realizations({"state": self.loads, "force or base_acceleration": loads})
        joined = np.empty((rows, len(loaded), len(t) + 1))
        joined[:, :, :1], joined[:, :, 1:] = self.loads, loads
        return np.concatenate([[self.instant], t]), joined


def loading(force: Any, base: Any, size: int, length: int) -> tuple[Integers, Floats]:
    """Where each load acts, and their histories over (realization, load, time)."""
    given, loaded = {}, []
    if isinstance(force, Mapping):
        for place, history in force.items():
            loaded.append(arguments.place("force", place, size))
            given[f"force[{place}]"] = history
    elif force is not None:
        if size > 1:
            raise StudyError(
                f"say which of the {size} degrees of freedom `force` acts on: force={{0: history}}."
            )
        loaded.append(0)
        given["force"] = force
    if base is not None:
        loaded.append(equations.BASE)
        given["base_acceleration"] = base
    return np.array(loaded, np.int64), arguments.histories(given, length)


def outputs(quantity: Any, at: Any, size: int, shaken: bool) -> tuple[Integers, tuple[int, ...]]:
    """Each output's quantity and degree of freedom, and the axes that lists of them add."""
    if at is None and size > 1:
        raise StudyError(f"say which of the {size} degrees of freedom are wanted, as in at=0.")
    at = 0 if at is None else at.tolist() if isinstance(at, np.ndarray) else at
    names, places = (one if isinstance(one, _SEVERAL) else [one] for one in (quantity, at))
    if not (names and places):
        raise StudyError("`quantity` and `at` must each name at least one.")
    for name in names:
        if not isinstance(name, str) or name not in _QUANTITIES:
            raise StudyError(f"there is no quantity {name!r}. {choices(str(name), _QUANTITIES)}")
        if name == "acceleration" and shaken:
            raise StudyError(
                "on a moving base, ask for 'absolute_acceleration', which an accelerometer "
                "measures, or for 'relative_acceleration'."
            )
    numbers = [arguments.place("at", place, size) for place in places]
    wanted = [(_QUANTITIES[str(name)], number) for name in names for number in numbers]
    axes = tuple(len(one) for one in (quantity, at) if isinstance(one, _SEVERAL))
    return np.array(wanted, np.int64), axes


def ramps(hold: Any) -> bool:
    if not isinstance(hold, str) or hold not in _RAMPS:
        raise StudyError(
            f"there is no hold {hold!r}. Choose 'linear' (first-order) or 'previous' (zero-order)."
        )
    return _RAMPS[hold]
