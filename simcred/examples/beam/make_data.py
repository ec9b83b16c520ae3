"""Write the beam's synthetic experiments beside this file: python make_data.py

Each is one random beam under one history of the loads, measured with noise of 0.001 m. (The
paper's 0.1 m would swamp both tolerances.) The biased ones add 0.08 sin(2t) m from 1 s on.
The draws are NumPy's, and share no code with simcred's.
"""

from pathlib import Path

import numpy as np
from beam import Array, deflection, mean_point_load

t = np.linspace(0, 5, 501)
random = np.random.default_rng(2017)


def lognormal(mean: float, std: float) -> Array:
    variance = np.log1p((std / mean) ** 2)
    return random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), 1)


def process(length: float) -> Array:
    correlation = np.exp(-(((t[:, None] - t) / length) ** 2)) + 1e-8 * np.eye(len(t))
    return np.linalg.cholesky(correlation) @ random.standard_normal(len(t))


for number in (1, 2, 3):
    width, height = lognormal(0.2, 0.005), lognormal(0.04, 0.0008)
    point_load, line_load = mean_point_load(t) + 100 * process(0.125), 450 + 20 * process(0.5)
    true = deflection(5.0, 30e9, 78.5e3, width, height, point_load, line_load, t)
    for name, bias in (("good", 0.0), ("biased", 0.08 * (t >= 1) * np.sin(2 * t))):
        measured = true + bias + random.normal(0, 0.001, len(t))
        np.savetxt(
            Path(__file__).with_name(f"{name}_{number}.csv"),
            np.column_stack([t, measured]),
            fmt="%.2f,%.5f",
            header="time,deflection\ns,m",
            comments="",
        )
