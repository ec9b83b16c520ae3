"""Write the synthetic records of fluxes.toml beside this file: python make_data.py

Each specimen has its own properties, and a conductivity that rises with temperature. Finite
volumes give its heated face's temperature, which is rounded to 0.1 C.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

SEED, SPECIMENS, NODES, THICKNESS, K1 = 1, 4, 81, 0.0127, 2.5e-5
TIMES = np.arange(100.0, 1001, 100)
random = np.random.default_rng(SEED)


def face(flux: float, k0: float, rho_cp: float) -> Array:
    step = THICKNESS / (NODES - 1)
    capacities = rho_cp * step * np.r_[0.5, np.ones(NODES - 2), 0.5]

    def rates(_: float, nodes: Array) -> Array:
        flows = -(k0 + K1 * (nodes[1:] + nodes[:-1]) / 2) * np.diff(nodes) / step
        return np.asarray(-np.diff(np.r_[flux, flows, 0]) / capacities)

    solved = solve_ivp(rates, (0, TIMES[-1]), np.full(NODES, 25.0), "LSODA", TIMES, rtol=1e-7)
    return np.asarray(solved.y[0])


for number, flux in enumerate((1000, 2000, 3000)):
    lines = ["specimen,time [s],temperature [C]"]
    for own, (k0, rho_cp) in enumerate(random.normal((0.05, 3.9e5), (0.004, 3e4), (SPECIMENS, 2))):
        name, record = f"S{number * SPECIMENS + own + 1}", face(flux, k0, rho_cp)
        lines += [f"{name},{t:g},{value:.1f}" for t, value in zip(TIMES, record, strict=True)]
    Path(__file__).with_name(f"flux_{flux}.csv").write_text("\n".join(lines) + "\n")
