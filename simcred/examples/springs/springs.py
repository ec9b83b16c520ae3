"""Two pairs of masses on springs, after the case study of the paper that study.toml names.

    wall -ka1- a1 -ka2- a2 = b2 -kb2- b1 -kb1- wall

A rigid link joins a2 to b2. A takes the link's force and gives its displacement, and B does the
reverse. Neither knows of the other. Both step by backward Euler, from rest.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Outputs = dict[str, Array]
State = tuple[float, Array, Array, Array, Array]  # an instant, two displacements, two velocities

MASS_A1, MASS_A2, MASS_B1 = 80.0, 40.0, 70.0
DAMPING = 0.05  # of both of B's dampers. A has none.
LENGTH = 1.2  # of every spring at rest
NEWTON_STEPS = 3  # They reach rounding, as a step's inertia far outweighs its springs.


def a(
    t: Array, force: Array, ka1: Array, ka2: Array, exact_a: bool, state: State | None
) -> tuple[Outputs, State]:
    """The displacements of A's masses, with this force on the second."""
    force, k1, k2 = _over_time(t, force, ka1, ka2)
    rest = np.zeros(len(force))
    before, u1, u2, v1, v2 = state or (t[0], rest + 1, rest, rest, rest)
    outputs = {"a1": np.empty_like(force), "a2": np.empty_like(force)}
    for index, now in enumerate(t):
        if step := now - before:
            m1, m2 = MASS_A1 / step**2, MASS_A2 / step**2
            x1, x2 = free1, free2 = u1 + step * v1, u2 + step * v2
            for _ in range(NEWTON_STEPS if exact_a else 1):
                pull1, slope1 = _spring(k1[:, index], x1, exact_a)
                pull2, slope2 = _spring(k2[:, index], x2 - x1, exact_a)
                left1 = m1 * (x1 - free1) + pull1 - pull2
                left2 = m2 * (x2 - free2) + pull2 - force[:, index]
                own1, own2 = m1 + slope1 + slope2, m2 + slope2
                determinant = own1 * own2 - slope2**2
                x1 = x1 - (own2 * left1 + slope2 * left2) / determinant
                x2 = x2 - (slope2 * left1 + own1 * left2) / determinant
            before, u1, u2, v1, v2 = now, x1, x2, (x1 - u1) / step, (x2 - u2) / step
        outputs["a1"][:, index], outputs["a2"][:, index] = u1, u2
    return outputs, (before, u1, u2, v1, v2)


def b(
    t: Array,
    displacement: Array,
    kb1: Array,
    kb2: Array,
    mass_b2: Array,
    exact_b: bool,
    state: State | None,
) -> tuple[Outputs, State]:
    """The displacements of B's masses, with the second moved so, and the force that it returns."""
    moved, k1, k2, mass = _over_time(t, displacement, kb1, kb2, mass_b2)
    rest = np.zeros(len(moved))
    before, u1, u2, v1, v2 = state or (t[0], rest - 1, rest, rest, rest)
    outputs = {name: np.empty_like(moved) for name in ("b1", "b2", "reaction")}
    for index, now in enumerate(t):
        inertia = rest
        if step := now - before:
            m1, x2 = MASS_B1 / step**2, moved[:, index]
            x1 = free1 = u1 + step * v1
            for _ in range(NEWTON_STEPS if exact_b else 1):
                pull1, slope1 = _spring(k1[:, index], x1, exact_b)
                pull2, slope2 = _spring(k2[:, index], x2 - x1, exact_b)
                drag = DAMPING * (2 * (x1 - u1) - (x2 - u2)) / step
                left = m1 * (x1 - free1) + drag + pull1 - pull2
                x1 = x1 - left / (m1 + 2 * DAMPING / step + slope1 + slope2)
            inertia = mass[:, index] * (x2 - u2 - step * v2) / step**2
            before, u1, u2, v1, v2 = now, x1, x2, (x1 - u1) / step, (x2 - u2) / step
        pull2, _ = _spring(k2[:, index], u2 - u1, exact_b)
        outputs["b1"][:, index], outputs["b2"][:, index] = u1, u2
        outputs["reaction"][:, index] = -(inertia + DAMPING * (v2 - v1) + pull2)
    return outputs, (before, u1, u2, v1, v2)


def _spring(stiffness: Array, stretch: Array, exact: bool) -> tuple[Array, Array]:
    """Its force and slope. The real springs soften as they stretch; the inexact ones are linear."""
    if not exact:
        return stiffness * stretch, stiffness
    return stiffness * LENGTH * np.log1p(stretch / LENGTH), stiffness / (1 + stretch / LENGTH)


def _over_time(t: Array, *inputs: Array) -> list[Array]:
    """Each over (realization, time), whether it came as a constant, a draw or a history."""
    shape = np.broadcast_shapes((1, len(t)), *map(np.shape, inputs))
    return [np.full(shape, one, float) for one in inputs]
