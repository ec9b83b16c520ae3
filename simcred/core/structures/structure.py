"""The public class. docs/structures.md is its manual."""

from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any, Self, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from simcred.core.arrays import Floats
from simcred.core.structures import arguments, request
from simcred.core.structures.modes import modal_coordinates, modal_damping
from simcred.core.structures.motion import move
from simcred.core.structures.request import State
from simcred.errors import StudyError

Values: TypeAlias = ArrayLike | Sequence[Any]  # A list may mix numbers with arrays of (M, 1).
Quantity: TypeAlias = str | Sequence[str]
_PLACE = "degree of freedom"


class LinearStructure:
    """M x'' + C x' + K x = f, for many realizations at once.

    A matrix is a list of rows, whose entries are numbers or (M, 1); or an array of (n, n) or
    (M, n, n); or one such entry if n is 1. `mass` may be a list of its diagonal. In place of
    `damping`, `damping_ratios` damps the undamped modes, lowest first; one ratio serves for all.
    """

    def __init__(
        self,
        *,
        mass: Values,
        stiffness: Values,
        damping: Values | None = None,
        damping_ratios: Values | None = None,
    ) -> None:
        if damping is not None and damping_ratios is not None:
            raise StudyError("give `damping` or `damping_ratios`, not both.")
        given = {"mass": arguments.matrix("mass", mass, diagonal=True)}
        given["stiffness"] = arguments.matrix("stiffness", stiffness)
        if damping is not None:
            given["damping"] = arguments.matrix("damping", damping)
        size = given["mass"].shape[1]
        if any(values.shape[1:] != (size, size) for values in given.values()):
            found = ", ".join(f"`{k}` is {v.shape[1]} by {v.shape[2]}" for k, v in given.items())
            raise StudyError(f"the matrices must be square and of one size, but {found}.")
        if damping_ratios is not None:
            ratios = _ratios(damping_ratios, size)
            arguments.realizations(given | {"damping_ratios": ratios})
            given["damping"] = modal_damping(given["mass"], given["stiffness"], ratios)
        arguments.realizations(given)
        self._mass, self._stiffness = given["mass"].copy(), given["stiffness"].copy()
        self._damping = given["damping"].copy() if "damping" in given else np.zeros((1, size, size))
        self._shapes: Floats | None = None  # None: the coordinates are the degrees of freedom
        self._participation: Floats | None = None

    @classmethod
    def from_modes(
        cls,
        *,
        frequencies: Values,
        damping_ratios: Values,
        shapes: Values | None = None,
        participation: Values | None = None,
    ) -> Self:
        """From undamped frequencies, in cycles per unit of time.

        `shapes` has a row for each degree of freedom and a column for each mode, scaled to unit
        modal mass. A moving base needs the modes' `participation` factors. One mode with no
        shape is a unit mass on a spring.
        """
        given = {"frequencies": arguments.vector("frequencies", frequencies)}
        size = given["frequencies"].shape[1]
        given["damping_ratios"] = _ratios(damping_ratios, size)
        if shapes is not None:
            given["shapes"] = arguments.matrix("shapes", shapes).copy()
        if (given["shapes"].shape[2] if "shapes" in given else 1) != size:
            raise StudyError(
                f"`frequencies` has {size} modes, so `shapes` needs a row of {size} for each "
                f"{_PLACE}. A frequency that varies must be (M, 1)."
            )
        if participation is not None:
            factors = arguments.vector("participation", participation, size, "mode")
            given["participation"] = factors.copy()
        arguments.realizations(given)
        rates = np.where(given["frequencies"] < 0, np.nan, 2 * np.pi * given["frequencies"])
        structure = cls(
            mass=np.eye(size)[None],
            stiffness=arguments.diagonal_matrix(rates * rates),
            damping=arguments.diagonal_matrix(2 * given["damping_ratios"] * rates),
        )
        structure._shapes = given.get("shapes")
        structure._participation = given.get("participation")
        return structure

    @overload
    def response(
        self, t: ArrayLike, quantity: Quantity = ..., *, state: State | None, **conditions: Any
    ) -> tuple[Floats, State]: ...

    @overload
    def response(self, t: ArrayLike, quantity: Quantity = ..., **conditions: Any) -> Floats: ...

    def response(  # type: ignore[misc]  # The overloads only say what `state` changes.
        self,
        t: ArrayLike,
        quantity: Quantity = "displacement",
        *,
        at: int | Sequence[int] | None = None,
        force: ArrayLike | Mapping[int, ArrayLike] | None = None,
        base_acceleration: ArrayLike | None = None,
        influence: Values | None = None,
        initial_displacement: Values | None = None,
        initial_velocity: Values | None = None,
        initial_by_mode: bool = False,
        hold: str = "linear",
        state: State | EllipsisType | None = ...,
    ) -> Floats | tuple[Floats, State]:
        """The motion of degree of freedom `at`, as (M, T), from initial conditions at t[0].

        A list for `quantity` or `at` adds a leading axis, in that order. Displacements and
        velocities, initial ones too, are relative to the base. Loads run straight between
        instants, or with hold="previous" keep their last value. Given `state`, even None, it
        returns (motion, state), as a model that is called on blocks of time does.
        """
        t = arguments.instants(t)
        size, shaken = self._mass.shape[1], base_acceleration is not None
        shapes = np.eye(size)[None] if self._shapes is None else self._shapes
        places = shapes.shape[1]
        wanted, axes = request.outputs(quantity, at, places, shaken)
        loaded, loads = request.loading(force, base_acceleration, places, len(t))
        participation, carried = self._on_base(influence, places, shaken)
        if isinstance(state, State):
            t, loads = state.before(t, loaded, loads, size)
            start = {"state": state.motion}
        elif state is None or state is ...:
            given = {
                "initial_displacement": initial_displacement,
                "initial_velocity": initial_velocity,
            }
            start = {k: self._initial(k, v, initial_by_mode) for k, v in given.items()}
        else:
            raise StudyError(
                "`state` must be None, or what the last response returned as its state."
            )

        matrices = {"mass": self._mass, "damping": self._damping, "stiffness": self._stiffness}
        arrays = matrices | {"shapes": shapes, "participation": participation, "influence": carried}
        rows = arguments.realizations(arrays | start | {"force or base_acceleration": loads})
        motion, out = (
            np.empty((rows, len(start), 2 * size // len(start))),
            np.empty((rows, len(wanted), len(t))),
        )
        for index, values in enumerate(start.values()):
            motion[:, index] = values
        motion = motion.reshape(rows, -1)
        equations = self._mass, self._damping, self._stiffness, shapes, participation, carried
        move(*equations, loaded, loads, wanted, t, request.ramps(hold), motion, out)
        out = out[:, :, 1:] if isinstance(state, State) else out
        result = out.swapaxes(0, 1).reshape(*axes, rows, -1)
        if state is ...:
            return result
        return result, State(float(t[-1]), motion, loaded, loads[:, :, -1:].copy())

    def _on_base(
        self, influence: Values | None, places: int, shaken: bool
    ) -> tuple[Floats, Floats]:
        """How much the base drives each coordinate, and carries each degree of freedom."""
        carried = np.ones((1, places))
        if influence is not None:
            carried = arguments.vector("influence", influence, places, _PLACE)
        if self._participation is not None:
            return self._participation, carried
        if self._shapes is None:
            return carried, carried
        if shaken:
            raise StudyError(
                "modes on a moving base need their `participation` factors: shapes.T @ mass @ "
                "influence, over the whole structure. Give them to from_modes."
            )
        return np.zeros((1, self._mass.shape[1])), carried

    def _initial(self, name: str, given: Values | None, by_mode: bool) -> Floats:
        size = self._mass.shape[1]
        if by_mode and self._shapes is None and size > 1:
            raise StudyError("`initial_by_mode` is for a structure that from_modes made.")
        if given is None:
            return np.zeros((1, size))
        if by_mode or self._shapes is None:
            return arguments.vector(name, given, size, "mode" if by_mode else _PLACE)
        motion = arguments.vector(name, given, self._shapes.shape[1], _PLACE)
        arguments.realizations({"shapes": self._shapes, name: motion})
        return modal_coordinates(name, self._shapes, motion)


def _ratios(given: Values, modes: int) -> Floats:
    ratios = arguments.vector("damping_ratios", given)
    if ratios.shape[1] == 1:
        return ratios
    return arguments.vector("damping_ratios", ratios, modes, "mode")
