import runpy
from pathlib import Path

import numpy as np
import pytest

from simcred.examples import copy_example
from simcred.report.terminal import show_results


def test_the_levels_obey_their_equations_of_motion(tmp_path):
    """The oracle assembles the whole structure's matrices, with the beam's by quadrature."""
    model = runpy.run_path(copy_example("three-level", tmp_path).with_name("three_level.py"))
    springs, ratios, omega = np.array([5000, 9000, 8000]), np.array([0.02, 0.025, 0.03]), 370.0
    masses = np.array(model["MASSES"])
    dampers = 2 * ratios * np.sqrt(springs * masses)

    def shapes(x):
        return np.array([x, np.sin(np.pi * x)])

    along = shapes((np.arange(10_000) + 0.5) / 10_000)
    beam = np.diag([model["END_SPRING"], model["BENDING_STIFFNESS"] * np.pi**4 / 2])
    whole = np.diag([0j, 0, *(-(omega**2) * masses)])
    whole[:2, :2] = beam * (1 + 1j * model["LOSS_FACTOR"])
    whole[:2, :2] -= omega**2 * model["BEAM_MASS"] * along @ along.T / 10_000
    stretch = np.eye(3, 5, k=2) - np.eye(3, 5, k=1)
    stretch[0, :2] = -shapes(model["MOUNT"])
    whole += stretch.T @ np.diag(springs + 1j * omega * dampers) @ stretch
    motions = {
        "masses": np.r_[0, 0, np.linalg.solve(whole[2:, 2:], [7, 0, 0])],
        "on_beam": np.linalg.solve(whole, np.r_[7 * shapes(model["SHAKER"]), 0, 0, 0]),
    }
    for level, motion in motions.items():
        energies = 1000 * dampers * abs(omega * stretch @ motion) ** 2 / 2
        got = model[level](*springs, *ratios, force=7.0, frequency=omega)
        assert [*got.values()] == pytest.approx([*omega**2 * abs(motion[2:]), *energies], rel=1e-6)


def test_the_prediction_narrows_as_outputs_are_added(tmp_path, run, capsys, opened):
    result = run(copy_example("three-level", tmp_path))
    summary = result.summary
    jobs = [summary["jobs"]["one_output"], summary["jobs"]["three_outputs"], summary["rollup"]]
    assert (summary["passed"], summary["warnings"]) == (True, [])
    assert [len(job["outputs"]) for job in jobs] == [1, 3, 6]
    ranges = np.array([[job["prediction"][end] for end in ("q05", "q95")] for job in jobs])
    assert (np.diff(np.ptp(ranges, axis=1)) < 0).all()
    assert (np.diff([job["prediction"]["std"] for job in jobs]) < 0).all()
    model = runpy.run_path(tmp_path / "three_level.py")
    true = model["random_load"](5000, 9000, 8000, 0.025, 0.02, 0.03, rms_force=1000.0)["a3"]
    assert ((ranges[:, 0] < true) & (true < ranges[:, 1])).all()

    capsys.readouterr()
    show_results(summary)
    table = capsys.readouterr().out.rpartition("90% width")[2].splitlines()[2:5]
    widths = [float(row.split()[-1]) for row in table]
    assert widths == pytest.approx(np.ptp(ranges, axis=1), rel=0.01)
    assert "Beside the earlier roll-ups" in Path(summary["paths"]["report"]).read_text("utf-8")
    opened(result.summary)
