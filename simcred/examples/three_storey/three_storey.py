"""A shear frame on a shaking table, after section 5.2 of the paper that study.toml names.

k1 to k3 are factors on the storeys' nominal stiffnesses, and c1 to c3 on the damping of the
nominal modes. The floors' displacements and velocities are relative to the table.
"""

import numpy as np
from numpy.typing import NDArray

from simcred import LinearStructure

Array = NDArray[np.float64]

MASSES = np.array([5.63, 6.03, 4.66])  # kg
SPRINGS = np.array([20880.0, 22370.0, 24210.0])  # N/m
FREQUENCIES, RATIOS = np.array([4.23, 12.78, 18.65]), np.array([0.0239, 0.0087, 0.0065])

# Each storey's part of the stiffness matrix (equation 38), and each mode's of the damping (39).
DRIFTS = np.eye(3) - np.eye(3, k=-1)
STIFFNESSES = np.einsum("s,si,sj->sij", SPRINGS, DRIFTS, DRIFTS)
ROOTS = np.sqrt(MASSES)
MOMENTA = np.linalg.eigh(STIFFNESSES.sum(axis=0) / np.outer(ROOTS, ROOTS))[1].T * ROOTS
DAMPINGS = np.einsum("m,mi,mj->mij", 4 * np.pi * FREQUENCIES * RATIOS, MOMENTA, MOMENTA)


def acceleration(t: Array, base: Array, **inputs: Array) -> Array:
    """The top floor's, as its accelerometer reads. x1 to x3 and v1 to v3 hold at t[0]."""
    return _frame(inputs).response(
        t,
        "absolute_acceleration",
        at=2,
        base_acceleration=base,
        initial_displacement=_three("x", inputs),
        initial_velocity=_three("v", inputs),
    )


def first_floor(t: Array, base: Array, **inputs: Array) -> dict[str, Array]:
    """From rest, the motion of a floor that had no sensor."""
    quantities = ["displacement", "velocity", "absolute_acceleration"]
    motion = _frame(inputs).response(t, quantities, at=0, base_acceleration=base)
    return dict(zip(quantities, motion, strict=True))


def _frame(inputs: dict[str, Array]) -> LinearStructure:
    return LinearStructure(
        mass=MASSES,
        stiffness=_weighted(_three("k", inputs), STIFFNESSES),
        damping=_weighted(_three("c", inputs), DAMPINGS),
    )


def _three(letter: str, inputs: dict[str, Array]) -> list[Array]:
    return [inputs[f"{letter}{number}"] for number in (1, 2, 3)]


def _weighted(factors: list[Array], parts: Array) -> Array:
    first, second, third = (np.reshape(factor, (-1, 1, 1)) for factor in factors)
    return np.asarray(first * parts[0] + second * parts[1] + third * parts[2])
