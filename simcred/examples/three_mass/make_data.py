"""Write the synthetic experiments beside this file: python make_data.py

Each of the five is one random structure, measured with noise of 1. The biased ones add
500 sin(100 t) from the tenth step on (the paper's equation 34).
"""

from pathlib import Path

import numpy as np
from three_mass import Array, acceleration

EXPERIMENTS = 5
t = 5e-5 * np.arange(1001)
random = np.random.default_rng(2017)


def lognormal(mean: float) -> Array:
    variance = np.log1p(0.02**2)  # Each deviation in the paper's Table 2 is 2% of its mean.
    return random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), (EXPERIMENTS, 1))


k1, k2, k3, zeta1, zeta2, zeta3 = map(lognormal, (5000, 9000, 8000, 0.025, 0.025, 0.025))
true, _ = acceleration(t, k1, k2, k3, zeta1, zeta2, zeta3, state=None)
names = [f"test_{number + 1}" for number in range(EXPERIMENTS)]
for name, bias in (("good", 0.0), ("biased", 500 * (np.arange(len(t)) >= 10) * np.sin(100 * t))):
    np.savetxt(
        Path(__file__).with_name(f"{name}.csv"),
        np.vstack([t, true + bias + random.normal(0, 1, true.shape)]).T,
        fmt=["%.5f"] + ["%.2f"] * EXPERIMENTS,
        delimiter=",",
        header=",".join(["time", *names]) + "\ns" + ",in/s2" * EXPERIMENTS,
        comments="",
    )
