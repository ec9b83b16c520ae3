"""Write the synthetic tests beside this file: python make_data.py

whole_N.csv    The four masses, joined.
a_alone_N.csv  A, with no force on its second mass.
b_alone_N.csv  B, with its second mass held still.

N is the noise, in percent of the mean of a test's RMS displacements: 0, 1 or 10. The springs are
the real, logarithmic ones. SciPy solves each step of the whole chain at once, so the data owe
nothing to springs.py or to the solvers that couple it.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import root

Array = NDArray[np.float64]

SEED, STEP, STEPS, LENGTH = 1, 0.1, 100, 1.2
random = np.random.default_rng(SEED)


def chain(
    masses: list[float], springs: list[float], dampers: list[float], joints: Array, start: Array
) -> Array:
    """Displacements over (time, mass), by backward Euler. `joints` gives each spring's stretch."""

    def imbalance(new: Array, old: Array, velocity: Array) -> Array:
        speed = (new - old) / STEP
        pulls = np.multiply(springs, LENGTH * np.log1p(joints @ new / LENGTH))
        pulls += np.multiply(dampers, joints @ speed)
        return np.asarray(np.multiply(masses, speed - velocity) / STEP + joints.T @ pulls)

    history, velocity = [start], np.zeros(len(start))
    for _ in range(STEPS):
        history.append(root(imbalance, history[-1], (history[-1], velocity), tol=1e-13).x)
        velocity = (history[-1] - history[-2]) / STEP
    return np.array(history)


def write(name: str, true: dict[str, Array]) -> None:
    """The sensors read every other step."""
    values = np.column_stack(list(true.values()))[::2]
    t, size = 2 * STEP * np.arange(len(values)), np.sqrt(np.mean(values**2, axis=0)).mean()
    header = ",".join(["time [s]", *(f"{column} [m]" for column in true)])
    for percent in (0, 1, 10):
        measured = values + random.normal(0, percent / 100 * size, values.shape)
        file = Path(__file__).with_name(f"{name}_{percent}.csv")
        np.savetxt(file, np.column_stack([t, measured]), "%.10g", ",", header=header, comments="")


joints = np.array([[1.0, 0, 0], [-1, 1, 0], [0, 0, 1], [0, 1, -1]])  # of a1, a2 = b2, and b1
a1, link, b1 = chain(
    [80, 40 + 30, 70], [80, 75, 70, 65], [0, 0, 0.05, 0.05], joints, np.array([1.0, 0, -1])
).T
write("whole", {"a1": a1, "a2": link, "b1": b1, "b2": link})

a1, a2 = chain([80, 40], [80, 75], [0, 0], joints[:2, :2], np.array([1.0, 0])).T
write("a_alone", {"a1": a1, "a2": a2})

(b1,) = chain([70], [70, 65], [0.05, 0.05], joints[2:, 2:], np.array([-1.0])).T
write("b_alone", {"b1": b1, "b2": np.zeros_like(b1)})
