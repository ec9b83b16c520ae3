"""A bolted joint in a busbar, as three teams model it. Each model is static.

The contact heats the joint, the air cools it, and the clamp slackens as it warms, which raises the
contact's resistance. The formulas are this example's own.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

AMBIENT = 20.0  # C
PRELOAD = 12.0  # kN


def contact(
    current: Array, temperature: Array, force: Array, resistance: Array
) -> dict[str, Array]:
    """The heat in W. `resistance` is in micro-ohms, when cold and at the full preload."""
    warm = 1 + 0.004 * (temperature - AMBIENT)
    return {"heat": 1e-6 * resistance * warm * np.sqrt(PRELOAD / force) * current**2}


def cooling(heat: Array, air: Array, conductance: Array) -> dict[str, Array]:
    """The temperature in C. `air` is its speed in m/s; `conductance` is in W/K, in still air."""
    return {"temperature": AMBIENT + heat / (conductance * (1 + np.sqrt(air)))}


def clamp(temperature: Array, softening: Array) -> dict[str, Array]:
    """The force in kN. A polymer washer gives up 40% of it, around the `softening` temperature."""
    return {"force": PRELOAD * (0.8 - 0.2 * np.tanh((temperature - softening) / 20))}
