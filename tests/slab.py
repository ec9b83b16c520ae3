"""The thermal challenge's slab (Dowding, Pilch and Hills 2008), and its posterior by quadrature."""

import inspect

import numpy as np

from studies import csv

# Table 1 of Nava and Kreinovich (2012).
TIMES = np.arange(100.0, 1001, 100)
MEASURED = np.array([105.5, 139.3, 165.5, 188.7, 210.6, 231.9, 253.0, 273.9, 294.9, 315.8])


def temperature(k, rho_cp, thickness, t):
    fourier = k / rho_cp * t / thickness**2
    series = sum(np.exp(-((n * np.pi) ** 2) * fourier) / n**2 for n in range(1, 7))
    return 25 + 1000 * thickness / k * (fourier + 1 / 3 - 2 / np.pi**2 * series)


def files(tally, change=""):
    """The model adds a byte to `tally` for each run. `change` is a line that may alter `values`."""
    return {
        "study.toml": """
            model = "model.py:T"
            [inputs]
            k = { low = 0.001, high = 1.0 }
            rho_cp = { low = 1e4, high = 5e6 }
            thickness = 0.0127
            [sites.lab]
            data = "test.csv"
            [calibrate]
            surrogate = "gp"
            runs = 200
        """,
        "model.py": f"""
import numpy as np
{inspect.getsource(temperature)}
def T(k, rho_cp, thickness, t):
    with open({str(tally)!r}, "ab") as tally:
        tally.write(b"." * np.size(k))
    values = temperature(k, rho_cp, thickness, t)
    {change}
    return values
""",
        "test.csv": csv(time=TIMES, T=MEASURED),
    }


def moments(k_range, rho_cp_range, thickness=0.0127, t=TIMES, measured=MEASURED):
    """Means and deviations under flat priors on these ranges, with the noise's prior 1/sigma."""
    middles = (np.arange(400) + 0.5) / 400
    axes = [low + (high - low) * middles for low, high in (k_range, rho_cp_range)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    squares = ((temperature(points[:, :1], points[:, 1:], thickness, t) - measured) ** 2).sum(
        axis=1
    )
    weights = (squares / squares.min()) ** (-len(t) / 2)
    mean = np.average(points, 0, weights)
    return mean, np.sqrt(np.average((points - mean) ** 2, 0, weights))
