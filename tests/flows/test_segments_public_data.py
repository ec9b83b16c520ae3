"""The `segments` job against a published answer, and on a measured oscillator."""

import numpy as np
import pytest

from studies import csv, shared, write

STEP = 2**14 / 1e7
SILVERBOX = """
    model = "model.py:V2"
    [inputs]
    frequency = {{ low = 5, high = 250 }}
    damping = {{ low = 0.001, high = 0.5 }}
    gain = {{ low = 0.01, high = 100 }}
    drive = {{ column = "V1" }}
    x0 = 0.0
    v0 = 0.0
    [sites.box]
    data = "record.csv"
    dt = {step}
    window = [{start}, {stop}]
    [segments]
    length = {length}
    initial_conditions = ["x0", "v0"]
"""
OSCILLATOR = """
    from numpy import pi
    from simcred import LinearStructure

    def V2(t, drive, frequency, damping, gain, x0, v0):
        box = LinearStructure.from_modes(frequencies=frequency, damping_ratios=damping)
        force = gain * (2 * pi * frequency) ** 2 * drive
        return box.response(t, force=force, initial_displacement=x0, initial_velocity=v0)
"""


def berkey_study(folder):
    """Each trial becomes four rows of a linear model, whose fit is its estimate and covariance."""
    trials = np.loadtxt(
        shared("berkey/berkey98.csv"), delimiter=",", skiprows=1, usecols=range(3, 8)
    )
    files = {
        "study.toml": """
            model = "model.py:y"
            [inputs]
            PD = { low = -5, high = 5 }
            AL = { low = -5, high = 5 }
            a = { column = "a" }
            b = { column = "b" }
            [sites.trials]
            data = "trial_*.csv"
            [segments]
        """,
        "model.py": "def y(PD, AL, a, b):\n    return a * PD + b * AL\n",
    }
    for number, (*estimate, first, cross, second) in enumerate(trials):
        root = np.linalg.cholesky(np.linalg.inv([[first, cross], [cross, second]]) / 2).T
        design = np.vstack([root, root])
        measured = design @ estimate + [1, 1, -1, -1]
        files[f"trial_{number}.csv"] = csv(a=design[:, 0], b=design[:, 1], y=measured)
    return write(folder, files)


def silverbox_study(folder, first, last):
    path = shared("silverbox/SNLS80mV.csv")
    record = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))
    record -= record.mean(axis=0)
    times = {"start": first * STEP, "stop": (last - 1) * STEP, "length": 2000 * STEP}
    files = {
        "study.toml": SILVERBOX.format(step=STEP, **times),
        "model.py": OSCILLATOR,
        "record.csv": csv(V1=record[:, 0], V2=record[:, 1]),
    }
    return write(folder, files)


def test_berkeys_trials_give_the_published_maximum_likelihood(tmp_path, run):
    """Berkey and others (1998), as the metafor package gives it."""
    job = run(berkey_study(tmp_path)).summary["segments"]
    assert job["mean"] == pytest.approx({"PD": 0.3448, "AL": -0.3379}, abs=1e-4)
    assert np.diag(job["covariance"]) == pytest.approx([0.0070, 0.0261], abs=1e-4)
    assert job["correlation"][0][1] == pytest.approx(0.6992, abs=2e-4)


@pytest.mark.parametrize(
    ("first", "last", "count", "mean", "spread", "damping", "rises"),
    [
        (41_000, 127_000, 43, 69.517, 0.139, 0.0486, False),
        (2000, 40_000, 19, 69.449, 0.895, 0.0487, True),
    ],
)
def test_the_silverbox_stiffens_while_its_amplitude_rises(
    first, last, count, mean, spread, damping, rises, tmp_path, run
):
    """Wigren and Schoukens (2013). The expected values were computed apart from simcred."""
    job = run(silverbox_study(tmp_path, first, last)).summary["segments"]
    assert (job["used"], job["flagged"]) == (count, 0)
    assert job["mean"]["frequency"] == pytest.approx(mean, abs=0.05)
    assert job["std"]["frequency"] == pytest.approx(spread, rel=0.1)
    assert job["mean"]["damping"] == pytest.approx(damping, abs=2e-4)
    drift = job["drift"]["frequency"]
    assert (drift["drifting"] and drift["slope"] > 0) == rises
