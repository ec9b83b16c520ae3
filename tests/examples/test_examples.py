import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from simcred import StudyError
from simcred.examples import copy_example
from studies import ensemble, simulated

REPOSITORY = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["beam", "three-mass"])
def test_the_good_data_pass_and_the_biased_data_fail(name, tmp_path, run):
    study, fewer = copy_example(name, tmp_path), {"validate.realizations": 2000}
    good, biased = run(study, fewer), run(study.with_name("biased.toml"), fewer)
    assert (good.summary["passed"], biased.summary["passed"]) == (True, False)
    assert good.summary["warnings"] == []
    assert simulated(biased) == 0


@pytest.mark.parametrize("name", ["beam", "three-mass", "three-level"])
def test_the_script_generates_the_shipped_data(name, tmp_path):
    copy_example(name, tmp_path)
    shipped = {file: np.loadtxt(file, delimiter=",", skiprows=2) for file in tmp_path.glob("*.csv")}
    assert len(shipped) >= 2
    for file in shipped:
        file.unlink()
    subprocess.run([sys.executable, tmp_path / "make_data.py"], check=True)
    for file, values in shipped.items():
        made = np.loadtxt(file, delimiter=",", skiprows=2)
        np.testing.assert_allclose(made, values, atol=1e-4 * abs(values[:, 1:]).max())


def test_the_beam_deflects_as_the_reference_says(tmp_path, run):
    """Computed independently: a mean from 0.275 to 0.431 m, which varies by 6%."""
    deflection = ensemble(
        run(copy_example("beam", tmp_path), {"validate.realizations": 10_000})
    ).deflection
    mean, std = deflection.mean("realization"), deflection.std("realization")
    assert (float(mean.min()), float(mean.max())) == pytest.approx((0.275, 0.431), abs=0.003)
    assert float((std / mean).mean()) == pytest.approx(0.06, abs=0.005)


def test_the_three_masses_obey_their_equations_of_motion(tmp_path):
    model = runpy.run_path(copy_example("three-mass", tmp_path).with_name("three_mass.py"))
    masses, springs = model["MASSES"], np.array([2e5, 5000, 9000, 8000])
    dampers = 2 * np.array([0.02, 0.02, 0.025, 0.03]) * np.sqrt(springs * masses)

    def rates(t, state):
        pulls = springs * np.diff(state[:4], prepend=0) + dampers * np.diff(state[4:], prepend=0)
        forces = np.diff(pulls, append=0) + np.array([3000 * np.sin(350 * t), 0, 0, 0])
        return np.r_[state[4:], forces / masses]

    t = np.r_[np.linspace(0, 0.02, 50), 0.03, 0.05]
    states = solve_ivp(rates, (0, 0.05), np.zeros(8), t_eval=t, rtol=1e-10, atol=1e-12).y.T
    got, _ = model["acceleration"](
        t, *np.reshape([5000, 9000, 8000, 0.02, 0.025, 0.03], (6, 1, 1)), None
    )
    np.testing.assert_allclose(
        got[0], [rates(*at)[7] for at in zip(t, states, strict=True)], atol=1e-3
    )


def test_copying_never_overwrites_a_users_edits(tmp_path):
    study = copy_example("beam", tmp_path)
    assert copy_example("beam", tmp_path) == study
    study.write_text("mine")
    with pytest.raises(StudyError, match=r"its own 'study.toml'"):
        copy_example("beam", tmp_path)
    assert study.read_text() == "mine"


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    line = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(line, cwd=REPOSITORY, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = [path.relative_to(REPOSITORY) for path in (REPOSITORY / "simcred").rglob("*.*")]
    needed = {file.as_posix() for file in files if not {"__pycache__", "results"} & set(file.parts)}
    assert "simcred/examples/beam/good_1.csv" in needed
    assert needed <= set(zipfile.ZipFile(wheel).namelist())
