"""The `segments` job with each kind of model, and with models that fail or mislead."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cooling
from segmented import MODEL, RATES, files, found, record, reference, warned
from simcred.errors import RunError, StudyError
from studies import command, csv, write


@pytest.mark.parametrize(
    "model", [{"python": "model.py:scalar", "vectorized": False}, "model.py:stateful"]
)
def test_unvectorised_and_stateful_functions(model, tmp_path, run):
    result = run(write(tmp_path, files(columns := record())), {"model": model})
    assert_allclose(found(result.summary["segments"]), reference(columns), atol=2e-4)
    assert warned(result) == ""


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_an_fmu_starts_with_each_segment(interface, tmp_path, run):
    columns = record(RATES[:2])
    columns["load"][:] = 20.0
    elapsed = columns["t"] - columns["t"][:, :1]
    noise = np.random.default_rng(3).normal(0, 0.05, elapsed.shape)
    columns["x"] = cooling.closed_form(np.c_[[90, 60]], RATES[:2, None], elapsed) + noise
    cooling.build_fmu(tmp_path / "body.fmu", 2)
    keys = {
        "model": {"fmu": "body.fmu", "interface": interface},
        "inputs": {"rate": {"low": 0.1, "high": 10}, "start": 50, "ambient": {"column": "load"}},
        "sites.lab.columns": {"temperature": "x"},
        "segments.initial_conditions": "start",
    }
    job = run(write(tmp_path, files(columns)), keys).summary["segments"]
    assert_allclose(found(job, initial="start"), reference(columns), rtol=1e-4)
    assert job["passed"]


def test_a_program_with_its_own_instants(tmp_path, run):
    t, rates = np.arange(0.5, 5, 0.25), [0.3, 0.4]
    noise = np.random.default_rng(4).normal(0, 0.05, (2, len(t)))
    measured = cooling.closed_form(90, np.c_[rates], t) + noise
    tests = {f"test_{k + 1}.csv": csv(t=t, temperature=own) for k, own in enumerate(measured)}
    study = cooling.STUDY.partition("[validate]")[0] + '[segments]\n    parameters = "rate"'
    cooling.build_program(tmp_path / "solver")
    model = {"command": ["./solver", "deck.txt"], "templates": ["deck.txt"], "output": "out.dat"}
    study = write(tmp_path, cooling.FILES | tests | {"study.toml": study})
    job = run(study, {"model": model, "segments.hold": ["start"]}).summary["segments"]
    tried = np.linspace(0.25, 0.45, 20001)
    squares = ((cooling.closed_form(90, tried[:, None, None], t) - measured) ** 2).sum(axis=2)
    estimates = [one["estimate"]["rate"] for one in job["segments"]]
    assert_allclose(estimates, tried[squares.argmin(axis=0)], atol=2e-5)
    assert (job["held"], job["passed"]) == ({"start": 90}, True)


def failing(condition):
    return f"""{MODEL}
    def failing(rate, x0, load, t):
        if np.any({condition}):
            raise ValueError("the solver diverged")
        return {{"x": x(rate, x0, load, t)}}
    """


def run_failing(condition, columns, folder, run, **keys):
    study = write(folder, files(columns) | {"model.py": failing(condition)})
    return run(study, {"model": "model.py:failing"} | keys)


def test_failures_are_avoided_and_counted_over_every_length(tmp_path, run):
    def job_of(length):
        keys = {"segments.length": length}
        return run_failing("rate > 6", record(), tmp_path, run, **keys).summary["segments"]

    job, other, both = job_of(3), job_of(6), job_of([3, 6])
    assert_allclose(found(job), reference(record()), atol=2e-4)
    assert job["failures"][0]["inputs"]["rate"] > 6
    assert "the solver diverged" in job["failures"][0]["error"]
    assert both["failed"] == job["failed"] + other["failed"] > job["failed"] > 0
    assert (both["simulated"], both["lengths"][1]["mean"]) == (0, other["mean"])


def test_a_segment_that_the_model_always_fails_on_is_flagged(tmp_path, run):
    columns = record([*RATES, 2.0])
    result = run_failing("t[0] == 50", columns, tmp_path, run)
    job = result.summary["segments"]
    assert [one["flags"] for one in job["segments"]] == [["failed"], [], [], [], []]
    assert job["mean"]["rate"] == pytest.approx(reference(columns)[1:, 0].mean(), rel=1e-3)
    assert job["passed"]
    assert "1 of 5 segments are flagged (failed)" in warned(result)


@pytest.mark.parametrize("condition", ["True", "t[0] > 52"])
def test_a_model_that_leaves_no_two_segments_fails_the_run(condition, tmp_path, run):
    with pytest.raises(RunError, match=r"(?s)the solver diverged.*rate"):
        run_failing(condition, record(), tmp_path, run)


def test_flagged_segments_are_not_pooled_and_too_many_give_status_3(tmp_path):
    columns = record([*RATES, 14, 15])
    done = command("run", write(tmp_path, files(columns)), "--untracked", "--workers=1", "--json")
    job = json.loads(done.stdout)["segments"]
    assert (done.returncode, job["passed"], job["converged"]) == (3, False, True)
    assert [one["flags"] for one in job["segments"]] == [[]] * 4 + [["on_bound"]] * 2
    assert job["mean"]["rate"] == pytest.approx(reference(columns)[:4, 0].mean(), rel=1e-3)
    assert "over a fifth" in job["reasons"][0]


def test_bounds_that_hold_no_segment_are_the_studys_fault(tmp_path, run):
    with pytest.raises(StudyError, match=r"(?s)at least two usable.*4 on_bound"):
        run(write(tmp_path, files(record())), {"inputs.rate.high": 1})


@pytest.mark.parametrize("missing", [slice(0), slice(1, 30)])
def test_a_state_that_is_not_free_is_warned_of(missing, tmp_path, check):
    columns = {name: np.delete(own, missing) for name, own in record().items()}
    checked = check(write(tmp_path, files(columns)), {"segments.initial_conditions": []})
    assert "no initial condition is free" in "".join(checked["warnings"])


def test_a_model_that_counts_from_zero_is_warned_of(tmp_path, check):
    model = "def x(rate, x0, load, t): return x0 + rate * t + load"
    checked = check(write(tmp_path, files(record()) | {"model.py": model}))
    assert "count from t[0]" in "".join(checked["warnings"])
