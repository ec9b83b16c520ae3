"""What the `interval` job refuses, how it meets a failing model, and what it keeps."""

import json

import numpy as np
import pytest

from intervals import MODEL, T, files, parabola, warned
from simcred.errors import RunError, StudyError
from studies import command, csv, write

MODELS = """
    def both(a, b, t): return {"y": y(a, b, t), "z": t}
    def rooted(a, b, t): return {"y": np.sqrt(a - 2) + b * t}
    def loaded(a, b, q, t): return {"y": y(a, b, t)}

    def raising(a, b, t):
        if np.any(a == 1):
            raise ValueError("the solver diverged")
        return {"y": y(a, b, t)}
"""
TWO_UNITS = {"test_1.csv": csv(t=T, **{"y [K]": T + 2, "z [mm]": T + 3})}


def over(q, to=3):
    extrapolate = {"input": "q", "to": to}
    return {"model": "model.py:loaded", "inputs.q": q, "interval.extrapolate": extrapolate}


@pytest.fixture
def lines(tmp_path):
    records = parabola(1, 2, 1), parabola(3, 1, 0.5)
    return lambda changed=(): write(tmp_path, files(*records, model=MODELS) | dict(changed))


@pytest.mark.parametrize(
    ("keys", "changed", "message"),
    [
        ({"sites.lab.window": [0, 0.25]}, {}, "'test_1' has 2 measurements for 2 parameters"),
        (over(2), {}, "interval.extrapolate: 'q' has only one tested value, 2"),
        (
            over({"per_experiment": [1, 0]}),
            {},
            "needs positive values of 'q', but it was tested at 0",
        ),
        (over({"per_experiment": [1, 2]}, -1), {}, "needs positive values of 'q', but `to` is -1"),
        (
            over({"per_experiment": [1, 2]}),
            {"test_2.csv": "t,y\n1,1\n"},
            "apart from groups .* one tested value",
        ),
        (over({"low": 1, "high": 2}), {}, "inputs.q: it is not a known number"),
        (
            {"model": "model.py:rooted"},
            {},
            r"(?s)not finite at its start, for 'test_1'.*a = 1.0\n.*`start`",
        ),
        ({"interval.error": "relative"}, {}, "test_1.csv, row 2, .*the measured value is zero"),
        (
            {"model": "model.py:both", "sites.lab.data": "test_1.csv"},
            TWO_UNITS,
            "'y' is in K and 'z' in mm",
        ),
        (
            {"model": "model.py:both", "sites.lab.data": "test_1.csv", "interval.scale": 2},
            TWO_UNITS,
            "'y' is in K",
        ),
        (
            {"model": "model.py:both", "sites.lab.data": "test_1.csv", "interval.scale.y": 2},
            TWO_UNITS,
            "'z' at sites.lab has measurements but no scale",
        ),
        ({"interval.groups": [["test_1", "test_3"]]}, {}, "no site or experiment 'test_3'"),
        (
            {"interval.groups": {"A": "lab", "B": "test_2"}},
            {},
            "'lab.test_2' is in both 'A' and 'B'",
        ),
        ({"interval.require.accuracy": "2%"}, {}, "'2%' is a share, and the error is absolute"),
        ({"interval.error": "relative", "interval.scale": 1}, {}, "Keep one of them"),
        ({"predict": {"inputs_from": "interval", "sites": "lab"}}, {}, "gives bounds and no draws"),
    ],
)
def test_refusals(keys, changed, message, lines, check):
    with pytest.raises(StudyError, match=message):
        check(lines(changed), {"inputs.b.start": 0} | keys)


def test_outputs_of_unknown_units_are_not_mixed_silently(lines, check):
    study = lines({"test_1.csv": csv(t=T, y=T + 2, z=T)})
    (warning,) = check(study, {"model": "model.py:both", "sites.lab.data": "test_1.csv"})[
        "warnings"
    ]
    assert "'y', 'z' are compared as they stand" in warning


def test_a_model_that_raises_at_its_start_shows_its_traceback(lines, check):
    with pytest.raises(RunError, match=r"(?s)failed at its start.*the solver diverged.*a = 1.0"):
        check(lines(), {"model": "model.py:raising", "inputs.b.start": 0})


def test_a_start_that_was_only_inferred_may_fail(lines, run):
    result = run(lines(), {"model": "model.py:rooted", "inputs.a": {"low": -20, "high": 20}})
    job = result.summary["interval"]
    assert [one["parameters"]["a"] for one in job["groups"]] == pytest.approx([3, 11])
    assert (job["nominal_error"], job["failures"][0]["cause"]) == (None, "not finite")
    assert "is not finite, at its start" in warned(result)


def test_a_missed_requirement_and_a_spent_budget_give_status_3(lines, run):
    flags = "--untracked", "--workers", 1, "--json", "--set", "interval.require.accuracy=0.999999"
    done = command("run", lines(), *flags)
    job = json.loads(done.stdout)["interval"]
    assert (done.returncode, job["converged"]) == (3, True)
    assert "the accuracy is 1, and 'test_1' went over 0.999999" in job["reasons"][0]
    spent = run(lines(), {"interval.runs": 3}).summary["interval"]
    first = spent["groups"][0]
    assert (spent["passed"], spent["converged"], first["status"]) == (False, False, "budget")
    a, b = first["parameters"].values()
    assert first["accuracy"] == pytest.approx(np.abs(a + b * T - parabola(1, 2, 1)).max())


def test_fits_are_reused_until_anything_that_decides_them_changes(lines, run, check):
    first = run(lines()).summary["interval"]
    again = run(lines(), {"interval.require.accuracy": 0.7}).summary["interval"]
    assert (again["reused"], again["passed"], again["groups"]) == (True, False, first["groups"])
    for keys, changed in [
        ({"inputs.a.start": 2}, {}),
        ({"interval.scale": 2}, {}),
        ({"interval.ranges.accuracy": 2}, {}),
        ({}, {"model.py": MODEL.replace("a +", "2 * a +")}),
        ({}, {"test_2.csv": csv(t=T, y=parabola(3, 1, 0.6))}),
    ]:
        assert check(lines(changed), keys)["jobs"]["interval"]["stored"] == "nothing", keys


GATED = """
    import pathlib, time

    def gated(a, b, last, t):
        if pathlib.Path("../gate").exists() and np.size(a) == 1 and a != 1:
            while last:
                pathlib.Path("../waiting").touch()
                time.sleep(0.02)
            time.sleep(0.4)  # until a checkpoint is due
        return {"y": y(a, b, t)}
"""


def test_finished_groups_survive_a_kill(tmp_path, run, check, processes):
    written = files(*(parabola(2, 3, bend) for bend in (1, 2, 3, 4)), model=GATED)
    stated = written["study.toml"].replace("model.py:y", "model.py:gated")
    stated = stated.replace("[inputs]", "[inputs]\nlast = { per_experiment = [0, 0, 0, 1] }")
    study = write(tmp_path / "study", written | {"study.toml": stated})
    (tmp_path / "gate").touch()
    killed = processes.start("simcred", "run", study, "--untracked", "--workers", 1)
    killed.wait_for((tmp_path / "waiting").exists)
    killed.wait_for(lambda: check(study)["jobs"]["interval"]["stored"] == "part")
    killed.kill()
    killed.wait()
    (tmp_path / "gate").unlink()
    resumed = run(study).summary["interval"]
    assert 0 < resumed["simulated"] < resumed["model_runs"]
    assert [one["accuracy"] for one in resumed["groups"]] == pytest.approx([1, 2, 3, 4])
