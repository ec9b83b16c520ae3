"""Three masses in series on a shaken beam, after Ao, Hu and Mahadevan (2017, section 4.2).

The paper gives the springs, the damping ratios and the force, but neither the masses nor the
beam. Those are this example's own choice, in the paper's inch, pound and second: the beam is its
first mode, and is joined to the first mass linearly.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Modes = NDArray[np.complex128]
State = tuple[float, Modes]  # an instant, and the free vibration of each mode then

MASSES = np.array([0.5, 0.0125, 0.0193, 0.0351])  # the beam's modal mass, then m1 to m3
BEAM_STIFFNESS, BEAM_DAMPING_RATIO = 2.0e5, 0.02
FORCE, FREQUENCY = 3000.0, 350.0  # 3000 sin(350 t), on the beam


def acceleration(
    t: Array,
    k1: Array,
    k2: Array,
    k3: Array,
    zeta1: Array,
    zeta2: Array,
    zeta3: Array,
    state: State | None,
) -> tuple[Array, State]:
    """Of the third mass, from rest at t = 0: a steady response, plus modes that die away.

    simcred may call this on one block of `t` after another, and hands back the state each time.
    """
    beam = np.ones_like(k1)
    springs = np.hstack([BEAM_STIFFNESS * beam, k1, k2, k3])
    ratios = np.hstack([BEAM_DAMPING_RATIO * beam, zeta1, zeta2, zeta3])
    system = np.zeros((len(k1), 8, 8))  # for the four displacements, then the four velocities
    system[:, :4, 4:] = np.eye(4)
    system[:, 4:, :4] = -_chain(springs) / MASSES[:, None]
    system[:, 4:, 4:] = -_chain(2 * ratios * np.sqrt(springs * MASSES)) / MASSES[:, None]
    rates, shapes = np.linalg.eig(system)
    forcing = np.linalg.solve(shapes, FORCE / MASSES[0] * np.eye(8)[4])
    cosine, sine = FREQUENCY * forcing, rates * forcing
    cosine, sine = (-part / (rates**2 + FREQUENCY**2) for part in (cosine, sine))

    before, free = (0.0, -cosine) if state is None else state
    observed = rates * shapes[:, 7]  # The third mass's acceleration, for a unit of each mode.
    result = (observed * cosine).sum(axis=1).real[:, None] * np.cos(FREQUENCY * t)
    result += (observed * sine).sum(axis=1).real[:, None] * np.sin(FREQUENCY * t)
    step, decay = np.inf, np.ones_like(rates)
    for index, now in enumerate(t):
        if abs(now - before - step) > 1e-14:
            step = now - before
            decay = np.exp(rates * step)
        before, free = now, free * decay
        result[:, index] += (observed * free).sum(axis=1).real
    return result, (before, free)


def _chain(links: Array) -> Array:
    """The matrix of springs or dampers in series, each joining a mass to the one before it."""
    stretch = np.eye(4) - np.eye(4, k=-1)
    return stretch.T @ (links[:, :, None] * stretch)
