"""Write the synthetic records beside this file: python make_data.py

record.csv       2,000 s at 200 Hz. The frequency is drawn anew every 50 s; the motion carries on.
drawn.csv        Each segment's true frequency and initial conditions.
new_input.csv    Another 50 s of shaking.
fresh.csv        That shaking, and the responses from rest at 20 more frequencies.
fresh_drawn.csv  Those frequencies.

The true damping is 5%, and the noise is 1% of the response's RMS. SciPy computes the motion, so
the data owe nothing to the code that fits them.
"""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lsim

Array = NDArray[np.float64]

SEED, SEGMENTS, SAMPLES, STEP, FRESH = 1, 40, 10_000, 0.005, 20
MEAN, STD, DAMPING = 1 / (2 * np.pi), 1 / (200 * np.pi), 0.05
random = np.random.default_rng(SEED)


def shaking(samples: int) -> Array:
    """White, with a power of 0.0013 m2/s3. It is rounded as in the file, so is known exactly."""
    return random.normal(0, np.sqrt(0.0013 / STEP), samples).round(4)


def states(frequency: float, base: Array, start: Array) -> Array:
    """The displacement and velocity, over (time, 2)."""
    rate = 2 * np.pi * frequency
    system = np.array([[0, 1], [-(rate**2), -2 * DAMPING * rate]])
    matrices = system, np.array([[0.0], [-1.0]]), np.eye(2), np.zeros((2, 1))
    return np.asarray(lsim(matrices, base, STEP * np.arange(len(base)), start)[1])


def measured(true: Array) -> Array:
    return true + random.normal(0, 0.01 * np.sqrt(np.mean(true**2)), true.shape)


def write(name: str, columns: dict[str, ArrayLike]) -> None:
    table, header = np.column_stack(list(columns.values())), ",".join(columns)
    np.savetxt(Path(__file__).with_name(name), table, "%.9g", ",", header=header, comments="")


t = STEP * np.arange(SEGMENTS * SAMPLES)
frequencies, base = random.normal(MEAN, STD, SEGMENTS), shaking(len(t))
true = np.zeros((len(t), 2))
for number, frequency in enumerate(frequencies):
    rows = slice(number * SAMPLES, (number + 1) * SAMPLES + 1)  # up to the next one's start
    true[rows] = states(frequency, base[rows], true[rows.start])
displacement = measured(true[:, 0]).round(6)
write("record.csv", {"time [s]": t, "base [m/s2]": base, "displacement [m]": displacement})
x0, v0 = true[::SAMPLES].T
write("drawn.csv", {"start": t[::SAMPLES], "frequency": frequencies, "x0": x0, "v0": v0})

frequencies, base = random.normal(MEAN, STD, FRESH), shaking(SAMPLES)
tests = {
    f"test_{number + 1} [m]": measured(states(frequency, base, np.zeros(2))[:, 0]).round(6)
    for number, frequency in enumerate(frequencies)
}
write("new_input.csv", {"time [s]": t[:SAMPLES], "base [m/s2]": base})
write("fresh.csv", {"time [s]": t[:SAMPLES], "base [m/s2]": base, **tests})
write("fresh_drawn.csv", {"test": np.arange(FRESH) + 1, "frequency": frequencies})
