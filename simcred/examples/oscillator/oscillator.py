"""One mass on a shaken base, after section 5.1 of the paper that study.toml names."""

import numpy as np
from numpy.typing import NDArray

from simcred import LinearStructure

Array = NDArray[np.float64]


def displacement(
    t: Array, base: Array, frequency: Array, damping: Array, x0: Array, v0: Array
) -> Array:
    """Relative to the base, whose acceleration is measured. x0 and v0 hold at t[0]."""
    mass = LinearStructure.from_modes(frequencies=frequency, damping_ratios=damping)
    return mass.response(t, base_acceleration=base, initial_displacement=x0, initial_velocity=v0)


def motion(t: Array, base: Array, frequency: Array, damping: Array) -> dict[str, Array]:
    """From rest, with the outputs that no sensor measured too."""
    mass = LinearStructure.from_modes(frequencies=frequency, damping_ratios=damping)
    quantities = ["displacement", "velocity", "absolute_acceleration"]
    return dict(zip(quantities, mass.response(t, quantities, base_acceleration=base), strict=True))
