"""Write the synthetic tests beside this file: python make_data.py

contact.csv, cooling.csv, clamp.csv  Each part on a bench, across the values that it meets in use.
assembly.csv                         The whole joint.
service.csv                          The whole joint again, at other currents and air speeds.

The real joint has a resistance of 30, a conductance of 0.7 and a softening temperature of 70. It
runs hotter than the cooling model says, by 0.005 K for each squared watt. The other two models are
exact. SciPy solves the whole joint as one equation, so the data owe nothing to busbar.py or to the
solvers that couple it.
"""

from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq

Array = NDArray[np.float64]

SEED, RESISTANCE, CONDUCTANCE, SOFTENING, BIAS = 1, 30e-6, 0.7, 70.0, 0.005
NOISE = {"heat": 0.1, "temperature": 0.2, "force": 0.03}
UNITS = {"current": "A", "air": "m/s", "heat": "W", "temperature": "C", "force": "kN"}
random = np.random.default_rng(SEED)


def heat_of(current: Array, temperature: Array, force: Array) -> Array:
    return RESISTANCE * current**2 * (0.92 + 0.004 * temperature) * (force / 12) ** -0.5


def temperature_of(heat: Array, air: Array) -> Array:
    return 20 + heat / CONDUCTANCE / (1 + air**0.5) + BIAS * heat**2


def force_of(temperature: Array) -> Array:
    return np.asarray(7.2 + 4.8 / (1 + np.exp((temperature - SOFTENING) / 10)))


def joint(current: Array, air: Array) -> dict[str, Array]:
    def excess(guess: float, row: int) -> float:
        at = np.asarray(guess)
        return float(temperature_of(heat_of(current[row], at, force_of(at)), air[row]) - guess)

    temperature = np.array([brentq(excess, 20, 200, (row,)) for row in range(len(air))])
    force = force_of(temperature)
    return {
        "heat": heat_of(current, temperature, force),
        "temperature": temperature,
        "force": force,
    }


def combinations(*settings: ArrayLike) -> Array:
    """Over (setting, row)."""
    return np.array(list(product(*map(np.ravel, settings))), float).T


def write(name: str, settings: dict[str, Array], true: dict[str, Array]) -> None:
    measured = {k: random.normal(values, NOISE[k]).round(3) for k, values in true.items()}
    columns = settings | measured
    table = np.column_stack(list(columns.values()))
    header = ",".join(f"{column} [{UNITS[column]}]" for column in columns)
    file = Path(__file__).with_name(f"{name}.csv")
    np.savetxt(file, table, "%.9g", ",", header=header, comments="")


current, temperature, force = combinations(
    [400, 600, 800, 1000, 1200], [20, 60, 100, 140], [6, 9, 13]
)
settings = {"current": current, "temperature": temperature, "force": force}
write("contact", settings, {"heat": heat_of(current, temperature, force)})

heat, air = combinations(np.arange(5, 81, 7.5), [0.1, 0.5, 1, 2, 4])
write("cooling", {"heat": heat, "air": air}, {"temperature": temperature_of(heat, air)})

temperature = np.arange(20.0, 141, 4)
write("clamp", {"temperature": temperature}, {"force": force_of(temperature)})

current, air = combinations(np.arange(500, 1101, 100), [0.25, 0.5, 1, 2, 4])
write("assembly", {"current": current, "air": air}, joint(current, air))

current, air = combinations(np.arange(650, 1051, 100), [0.3, 0.75, 1.5, 3])
write("service", {"current": current, "air": air}, joint(current, air))
