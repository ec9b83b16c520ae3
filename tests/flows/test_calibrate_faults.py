"""Calibrations whose models fail, that are cut short, and that are run again."""

import json
import os

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from fits import LINE, SLOPE_ALONE, assert_moments, slope_posterior, warned
from simcred import RunError
from studies import command, write

MEAN, STD = slope_posterior()[0].item(), np.sqrt(slope_posterior()[1].item())

# It notes its points, and once there are more than `gate` holds, waits for that to change.
COUNTING = """
    import os, pathlib, time

    def y(a, b, t):
        notes = pathlib.Path(os.getcwd()).parent
        with (notes / "points").open("ab", buffering=0) as file:
            file.write(b"x" * len(b) * (len(b) > 4))
            number = file.tell()
        if len(b) > 4 and (notes / "gate").exists():
            time.sleep(0.4)
            while number > int((notes / "gate").read_text()):
                (notes / "waiting").touch()
                time.sleep(0.02)
        return a + b * t
"""


def outcome(summary):
    """All but what tells of the run itself."""
    job = {k: v for k, v in summary["calibrate"].items() if k not in ("simulated", "reused")}
    return job, xr.open_datatree(summary["paths"]["results"], engine="zarr").load()


def assert_same(one, other):
    assert outcome(one)[0] == outcome(other)[0]
    xr.testing.assert_identical(outcome(one)[1], outcome(other)[1])


@pytest.mark.parametrize(
    ("body", "cause", "error"),
    [
        ("return a + t * np.where(b > {cut}, b, np.nan)", "not finite", "nan as 'y' at t = 0"),
        ("assert (b > {cut}).all(), 'too low'; return a + b * t", "raised", "too low"),
    ],
)
def test_points_that_fail_are_impossible_and_counted(tmp_path, run, body, cause, error):
    model = "import numpy as np\ndef y(a, b, t): " + body.format(cut=MEAN)
    result = run(write(tmp_path, LINE | {"model.py": model}), SLOPE_ALONE)
    job, half = result.summary["calibrate"], stats.halfnorm(MEAN, STD)
    assert_moments(job["parameters"], half.mean(), [[half.var()]])
    (failure,) = job["failures"]
    assert (failure["cause"], failure["count"]) == (cause, job["failed"])
    assert failure["inputs"]["b"] <= MEAN
    assert error in failure["error"]
    assert warned(result, "border the posterior")


def test_a_model_that_fails_on_nearly_all_of_the_prior_is_still_calibrated(tmp_path, run):
    model = "import numpy as np\ndef y(a, b, t): return a + t * np.where(abs(b) < 2, b, np.inf)"
    study = write(tmp_path, LINE | {"model.py": model})
    result = run(study, SLOPE_ALONE | {"inputs.b": {"low": -200, "high": 200}})
    job = result.summary["calibrate"]
    assert_moments(job["parameters"], *slope_posterior())
    assert job["failed"] > 1000
    assert result.summary["warnings"] == []


def test_a_hang_or_a_crash_costs_only_its_point(tmp_path, run):
    model = """
        import os, time

        def y(a, b, t):
            if b > 1.98:
                os.abort()
            if b < -0.98:
                time.sleep(600)
            return a + b * t
    """
    keys = {"model": {"python": "model.py:y", "vectorized": False, "timeout": 1}}
    study = write(tmp_path, LINE | {"model.py": model})
    job = run(
        study, SLOPE_ALONE | keys | {"inputs.b": {"low": -1, "high": 2}, "calibrate.runs": 400}
    ).summary["calibrate"]
    failed = {one["cause"]: one["inputs"]["b"] for one in job["failures"]}
    assert failed["crashed"] > 1.98
    assert failed["timed out"] < -0.98
    assert job["failed"] < 20


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("raise ValueError('no mesh')", r"(?s)model.py.*no mesh.*a = 1.0\n  b = "),
        ("return a + b * np.log(t)", r"(?s)none of .* any likelihood.*inf as 'y' at t = 0.*  b = "),
    ],
)
def test_a_model_that_fails_everywhere_gets_its_error_and_inputs(
    tmp_path, run, monkeypatch, body, message
):
    monkeypatch.setattr("simcred.models.trial._EXPLORING_SECONDS", 0)
    study = write(tmp_path, LINE | {"model.py": f"import numpy as np\ndef y(a, b, t): {body}"})
    with pytest.raises(RunError, match=message):
        run(study, SLOPE_ALONE)


def test_a_program_within_too_small_a_budget_exits_with_3_and_says_why(tmp_path, client):
    program = 'BEGIN { print "t,y"; for (t = 0; t <= 4; t += 4) print t "," ({{a}} + {{b}} * t) }'
    study = write(tmp_path, LINE | {"line.awk": program})
    model = 'model={command=["awk", "-f", "line.awk"], templates=["line.awk"]}'
    flags = ["--set", model, "--set", "calibrate.runs=100", "--scheduler", client.scheduler.address]
    done = command("run", study, "--json", "--untracked", *flags)
    assert done.returncode == 3, done.stderr
    summary = json.loads(done.stdout)
    job = summary["calibrate"]
    assert (job["converged"], job["passed"], job["failed"]) == (False, False, 0)
    assert job["model_runs"] <= 100
    assert "limit of" in job["reasons"][0]


def test_a_result_is_reused_until_anything_that_decides_it_changes(tmp_path, run, check):
    study = write(tmp_path / "study", LINE | {"model.py": COUNTING})
    first, points = run(study).summary, tmp_path / "points"
    assert first["calibrate"]["model_runs"] == first["calibrate"]["simulated"]
    assert first["calibrate"]["model_runs"] == pytest.approx(points.stat().st_size, abs=4)

    points.unlink()
    again = run(study).summary
    assert_same(again, first)
    assert again["calibrate"]["reused"]
    assert points.stat().st_size == 0
    assert check(study)["jobs"]["calibrate"]["stored"] == "result"
    for changes in [
        {"seed": 1},
        {"inputs.b.std": 1.1},
        {"sites.lab.window": [0, 3]},
        {"calibrate.noise": 0.3},
        {"calibrate.noise_model": "lognormal"},
        {"calibrate.discrepancy": "gp"},
        {"calibrate.ess": 1001},
        {"model": {"python": "model.py:y", "timeout": 60}},
    ]:
        assert check(study, changes)["jobs"]["calibrate"]["stored"] == "nothing", changes
    for name, old, new in (("model.py", "a + b", "a - b"), ("test.csv", "\n4.0,", "\n4.0,1")):
        text = (study.parent / name).read_text()
        (study.parent / name).write_text(text.replace(old, new))
        assert check(study)["jobs"]["calibrate"]["stored"] == "nothing", name
        (study.parent / name).write_text(text)
    assert run(study, fresh=True).summary["calibrate"] == first["calibrate"]


def test_a_run_killed_within_a_round_resumes_on_other_workers_to_the_same_result(
    tmp_path, run, processes
):
    study = write(tmp_path / "study", LINE | {"model.py": COUNTING})
    (tmp_path / "gate").write_text("2000")
    killed = processes.start("simcred", "run", study, "--untracked", "--workers", 1)
    killed.wait_for((tmp_path / "waiting").exists)
    killed.kill()
    killed.wait()
    os.remove(tmp_path / "gate")
    resumed = run(study).summary
    job = resumed["calibrate"]
    assert 0 < job["model_runs"] - job["simulated"] <= 2000
    alone = processes.start(
        "simcred", "run", study, "--untracked", "--workers=1", "--fresh", "--json"
    )
    assert_same(resumed, alone.summary())


def test_a_prior_so_wide_that_its_tail_overflows_is_still_summarised(tmp_path, run):
    vague = {"inputs.b": {"dist": "lognormal", "log_mean": 0, "log_std": 250}}
    model = "import numpy as np\ndef y(a, b, t): return a + np.where(b < np.inf, b, np.nan) * t"
    job = run(write(tmp_path, LINE | {"model.py": model}), SLOPE_ALONE | vague).summary["calibrate"]
    assert job["converged"]
    assert [one["inputs"] for one in job["failures"]] == [{"b": None}]


@pytest.mark.parametrize(("jitter", "doubted"), [(0.002, False), (0.05, True)])
def test_a_model_that_does_not_repeat_is_doubted_where_that_matters(tmp_path, run, jitter, doubted):
    model = f"""
        import numpy as np

        def y(a, b, t):
            random = np.random.default_rng(b.view(np.uint64).sum())  # as a shared time step would
            return a + b * t + {jitter} * random.normal(size=(len(b), len(t)))
    """
    result = run(write(tmp_path, LINE | {"model.py": model}), SLOPE_ALONE | {"calibrate.ess": 100})
    assert warned(result, "the posterior cannot be believed") == doubted
