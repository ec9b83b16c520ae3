"""Write the synthetic experiments beside this file: python make_data.py

The "true" rigs differ from the models: the fixture gives a little, and the beam bends in eight
sines where the model has one. That is an error of up to 4%, which no choice of parameters removes.
Each measurement then has a random error of 4.5%.
"""

from pathlib import Path

import numpy as np
from three_level import Chain

SPRINGS, RATIOS = np.array([5000.0, 9000.0, 8000.0]), np.array([0.025, 0.02, 0.03])
EXPERIMENTS = {"calibration": 10, "validation": 5}
NOISE = 0.045
random = np.random.default_rng(2014)

rigs = {
    "masses": Chain(tuple(SPRINGS), tuple(RATIOS), 400.0).on_fixture(10.0, compliance=1 / 2.5e5),
    "beam": Chain(tuple(SPRINGS), tuple(RATIOS), 350.0).on_beam(1000.0, sines=8),
}
for level, true in rigs.items():
    for purpose, count in EXPERIMENTS.items():
        np.savetxt(
            Path(__file__).with_name(f"{level}_{purpose}.csv"),
            np.array([*true.values()]) * random.lognormal(0, NOISE, (count, len(true))),
            fmt="%.5g",
            delimiter=",",
            header=",".join(true) + "\n" + ",".join(["in/s2"] * 3 + ["in lbf"] * 3),
            comments="",
        )
