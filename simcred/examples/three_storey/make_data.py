"""Write the synthetic records beside this file: python make_data.py

record.csv     980 s at 200 Hz. The factors are drawn anew every 10 s, and the motion carries on.
drawn.csv      Each segment's true factors and initial conditions.
new_input.csv  Another 10 s of shaking.

The factors come from the normal distribution of the paper's Table 2, drawn again where a damping
factor is below 0.05. The shaking (white, 1 m/s2 RMS) and the noise (1% of the response's RMS) are
this example's own choice. SciPy computes the motion, from matrices that are built here, so the data
owe nothing to the code that fits them.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.signal import lsim

Array = NDArray[np.float64]

SEED, SEGMENTS, SAMPLES, STEP = 1, 98, 2000, 0.005
MEANS = np.array([0.8274, 1.1055, 1.0766, 1.0745, 0.4242, 1.1265])
STDS = np.sqrt([0.0002, 0.0022, 0.0009, 0.4321, 0.0295, 0.1462])
CORRELATIONS = np.array(
    [
        [1, -0.7894, 0.5752, 0.2740, 0.3205, 0.0026],
        [-0.7894, 1, -0.9166, -0.3360, -0.3204, 0.0109],
        [0.5752, -0.9166, 1, 0.2160, 0.3211, -0.0240],
        [0.2740, -0.3360, 0.2160, 1, 0.0434, -0.0323],
        [0.3205, -0.3204, 0.3211, 0.0434, 1, 0.0727],
        [0.0026, 0.0109, -0.0240, -0.0323, 0.0727, 1],
    ]
)
MASS = np.diag([5.63, 6.03, 4.66])
random = np.random.default_rng(SEED)


def drawn() -> Array:
    while True:
        factors: Array = MEANS + STDS * (np.linalg.cholesky(CORRELATIONS) @ random.normal(size=6))
        if factors[3:].min() > 0.05:
            return factors


def stiffness(factors: Array) -> Array:
    k1, k2, k3 = factors * [20880, 22370, 24210]
    return np.array([[k1 + k2, -k2, 0], [-k2, k2 + k3, -k3], [0, -k3, k3]])


def damping(factors: Array) -> Array:
    shapes = eigh(stiffness(np.ones(3)), MASS)[1]
    modal = 4 * np.pi * factors * [4.23, 12.78, 18.65] * [0.0239, 0.0087, 0.0065]
    return np.asarray(MASS @ shapes @ np.diag(modal) @ shapes.T @ MASS)


def motion(factors: Array, base: Array, start: Array) -> Array:
    """Over (time, 7): the displacements, the velocities and the top's absolute acceleration."""
    pulls = -np.linalg.solve(MASS, np.hstack([stiffness(factors[:3]), damping(factors[3:])]))
    system, driven = np.vstack([np.eye(3, 6, k=3), pulls]), np.repeat([[0.0], [-1.0]], 3, axis=0)
    matrices = system, driven, np.vstack([np.eye(6), pulls[2]]), np.zeros((7, 1))
    return np.asarray(lsim(matrices, base, STEP * np.arange(len(base)), start)[1])


def write(name: str, header: str, *columns: Array) -> None:
    table = np.column_stack(columns)
    np.savetxt(Path(__file__).with_name(name), table, "%.9g", ",", header=header, comments="")


t = STEP * np.arange(SEGMENTS * SAMPLES, dtype=np.float64)
factors = np.array([drawn() for _ in range(SEGMENTS)])
base = random.normal(size=len(t)).round(4)  # as in the file, so that it is known exactly
true = np.zeros((len(t), 7))
for number in range(SEGMENTS):
    rows = slice(number * SAMPLES, (number + 1) * SAMPLES + 1)  # up to the next one's start
    true[rows] = motion(factors[number], base[rows], true[rows.start, :6])
top = true[:, 6] + random.normal(0, 0.01 * np.sqrt(np.mean(true[:, 6] ** 2)), len(t))
write("record.csv", "time [s],base [m/s2],acceleration [m/s2]", t, base, top.round(5))
names = "start,k1,k2,k3,c1,c2,c3,x1,x2,x3,v1,v2,v3"
write("drawn.csv", names, t[::SAMPLES], factors, true[::SAMPLES, :6])
write("new_input.csv", "time [s],base [m/s2]", t[:SAMPLES], random.normal(size=SAMPLES).round(4))
