"""How much of fresh responses the oscillator example's 99% band holds, instant by instant.

    python benchmarks/bands.py

The bands come from the command line. The fresh responses come from SciPy, at frequencies drawn
from the true distribution, with the true damping and no noise. Coverage depends on the shaking, so
there are several.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.signal import cont2discrete, lfilter, ss2tf

Array = NDArray[np.float64]

MEAN, STD, DAMPING, STEP = 1 / (2 * np.pi), 1 / (200 * np.pi), 0.05, 0.005
FRESH, SHAKINGS = 1000, 6


def simcred(*arguments: object) -> str:
    line = [sys.executable, "-m", "simcred", *map(str, arguments)]
    return subprocess.run(line, stdout=subprocess.PIPE, text=True, check=True).stdout


def response(frequency: float, base: Array) -> Array:
    """From rest, with the true damping."""
    rate, t = 2 * np.pi * frequency, STEP * np.arange(len(base))
    system = np.array([[0, 1], [-(rate**2), -2 * DAMPING * rate]])
    matrices = system, np.array([[0.0], [-1.0]]), np.array([[1.0, 0.0]]), np.zeros((1, 1))
    above, below = ss2tf(*cont2discrete(matrices, STEP, "foh")[:4])
    # A filter ramps up to its first sample, so that much is taken as a step, which starts at rest.
    turning = rate * np.sqrt(1 - DAMPING**2)
    ringing = np.cos(turning * t) + DAMPING * rate / turning * np.sin(turning * t)
    step = (np.exp(-DAMPING * rate * t) * ringing - 1) / rate**2
    return np.asarray(lfilter(above[0], below, base - base[0]) + base[0] * step)


def fresh_responses(base: Array, count: int) -> Array:
    """Over (draw, time)."""
    frequencies = np.random.default_rng(2).normal(MEAN, STD, count)
    return np.array([response(frequency, base) for frequency in frequencies])


def coverage(group: xr.Dataset, responses: Array) -> float:
    """Over all draws and instants but the first, where all are at rest."""
    low, high = group["band"].sel(output="displacement", coverage=0.99).values
    return float(((responses >= low) & (responses <= high))[:, 1:].mean())


def single_fit(folder: Path) -> str:
    """One frequency for the whole record, with its Laplace deviation, as an input."""
    _, base, measured = np.loadtxt(folder / "record.csv", delimiter=",", skiprows=1).T
    fit = least_squares(lambda one: response(one[0], base) - measured, [MEAN], diff_step=1e-5)
    std = np.sqrt(np.mean(fit.fun**2) / np.sum(fit.jac**2))
    return f'{{ dist = "normal", mean = {fit.x[0]}, std = {std} }}'


def shakings(folder: Path) -> list[Array]:
    """The example's new one and others like it, each written to a file."""
    t, first = np.loadtxt(folder / "new_input.csv", delimiter=",", skiprows=1).T
    bases = [first, *np.random.default_rng(3).normal(0, first.std(), (SHAKINGS - 1, len(t)))]
    for number, base in enumerate(bases):
        path = folder / f"shaking_{number}.csv"
        np.savetxt(path, np.c_[t, base], delimiter=",", header="time,base", comments="")
    return bases


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "oscillator")
        simcred("example", "oscillator", folder)
        responses = [fresh_responses(base, FRESH) for base in shakings(folder)]
        common = ['sites.new={data="shaking_*.csv"}', "predict.keep=false"]
        right, one = f"inputs.damping={DAMPING}", single_fit(folder)
        print(f"the single fit's frequency: {one}")
        cases = {
            "segments, right damping": [right],
            "segments, wrong damping": [],
            "one fit, right damping": [right, f"sites.new.inputs.frequency={one}"],
        }
        for name, settings in cases.items():
            flags = [word for setting in [*common, *settings] for word in ("--set", setting)]
            done = simcred("run", folder, "predict", "--untracked", "--workers=1", "--json", *flags)
            group = xr.open_zarr(json.loads(done)["paths"]["results"], group="predict/new")
            each = [
                coverage(group.sel(experiment=f"shaking_{number}"), own)
                for number, own in enumerate(responses)
            ]
            print(f"{name}: {np.mean(each):.1%} ({min(each):.1%} to {max(each):.1%})", flush=True)


if __name__ == "__main__":
    main()
