"""What a `calibrate` job is understood to fit, and what is refused before it starts."""

import pytest

from fits import LINE, T
from simcred import StudyError
from studies import command, csv, write

UNKNOWN = {"low": 0, "high": 2}
NORMAL = {"dist": "normal", "mean": 1, "std": 1}
PROCESS = {"process": "white", "std": 1}
FILES = LINE | {
    "two.csv": "t,y\n1,1.5\n2,2.5\n",
    "negative.csv": "t,y\n1,1.5\n2,-1\n3,2\n",
    "runs/1.csv": "t,y\n0,1\n4,3\n",
    "noisy.py": "def y(a, b, rng, t): return a + b * t + rng.normal()",
}


@pytest.mark.parametrize(
    ("changes", "parameters", "held"),
    [
        ({"inputs": {"a": UNKNOWN, "b": UNKNOWN, "idle": {}}, "calibrate": {}}, ["a", "b"], {}),
        ({"inputs.b": UNKNOWN, "calibrate": {"hold": "a"}}, ["b"], {"a": 0}),
        (
            {"inputs": {"a": {"start": 3}, "b": UNKNOWN}, "calibrate": {"hold": "a"}},
            ["b"],
            {"a": 3},
        ),
        (
            {"sites.lab.inputs.a": NORMAL, "calibrate.parameters": ["b", "lab.a"]},
            ["b", "lab.a"],
            {},
        ),
        (
            {"sites.other": {"data": "test.csv", "inputs": {"a": NORMAL}}},
            ["a", "other.a", "b"],
            {},
        ),
        (
            {
                "sites.other": {"data": "test.csv", "inputs": {"a": NORMAL}},
                "calibrate.hold": "other.a",
            },
            ["a", "b"],
            {"other.a": 1},
        ),
        (
            {"sites.later": {"validation_data": "test.csv", "inputs": {"a": UNKNOWN}}},
            ["a", "b"],
            {},
        ),
    ],
)
def test_parameters_and_held_inputs(tmp_path, check, changes, parameters, held):
    job = check(write(tmp_path, FILES), changes)["jobs"]["calibrate"]
    assert (job["parameters"], job["held"]) == (parameters, held)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs.a": {"low": 0, "start": 1}}, "inputs.a: the parameter 'a' has no prior"),
        ({"inputs.a": 1.0}, "'a' has no prior, as inputs.a gives its value"),
        ({"inputs.a": NORMAL | {"std": 0}}, "inputs.a: its prior has no spread"),
        ({"inputs.a": PROCESS}, "'a' is a random process"),
        ({"calibrate.parameters": "b"}, "'a' is random, and named neither"),
        ({"calibrate.parameters": "b", "inputs.a": PROCESS}, r"write hold = \['a'\]"),
        ({"calibrate.parameters": ["a", "bb"]}, "no input 'bb'. Did you mean 'b'"),
        ({"calibrate.hold": "a"}, "'a' is in both"),
        ({"calibrate": {"hold": ["a", "b"]}}, "there is nothing to fit"),
        ({"model": "noisy.py:y"}, r"hold = \['rng'\]"),
        ({"model": {"ensemble": "runs/*.csv"}}, "is a set of stored runs"),
        (
            {"sites.lab": {"validation_data": "test.csv"}, "calibrate.sites": "lab"},
            "sites.lab has no `data` to fit",
        ),
        ({"sites.lab.grid": {"stop": 3, "step": 1}}, "never extrapolated"),
        ({"sites.lab.window": [7, 8]}, "no measured value of 'y' inside the window"),
        ({"calibrate.noise": 0}, "calibrate.noise: 0 is not a noise"),
        ({"calibrate.noise": "5%"}, 'write noise_model = "lognormal"'),
        ({"calibrate.noise": NORMAL | {"std": 0}}, "calibrate.noise: this prior has no spread"),
        ({"calibrate.parameters": []}, "calibrate.parameters: it cannot be empty"),
        ({"calibrate.noise": {"yy": 1}}, "calibrate.noise: no model has an output 'yy'"),
        ({"calibrate.noise": {"dist": "normal"}}, "calibrate.noise: mean: this key is required"),
        ({"calibrate.discrepancy": {"polynomal": 2}}, "is not a discrepancy"),
        ({"calibrate.discrepancy": {"constant": [1, -1]}}, r"must be \[low, high\]"),
        (
            {"sites.lab.data": "negative.csv", "calibrate.noise_model": "lognormal"},
            "negative.csv, row 3",
        ),
    ],
)
def test_a_mistake_is_named_with_its_key(tmp_path, check, changes, message):
    with pytest.raises(StudyError, match=message):
        check(write(tmp_path, FILES), changes)


def test_data_that_leave_the_noise_undetermined_exit_with_2(tmp_path):
    changes = ["--set", 'sites.lab.data="two.csv"', "--set", 'calibrate={parameters=["a", "b"]}']
    done = command("run", write(tmp_path, FILES), "--untracked", *changes)
    assert done.returncode == 2
    assert "calibrate: 'y' at sites.lab" in done.stderr
    assert "noise" in done.stderr
    assert "Traceback" not in done.stderr


def test_few_measurements_are_fitted_if_the_parameters_cannot_meet_them_all(tmp_path, check):
    files = FILES | {"model.py": "def y(a, b, t): return (a + b) * t"}
    changes = {"sites.lab.data": "two.csv", "calibrate": {"parameters": ["a", "b"]}}
    assert check(write(tmp_path, files), changes)["jobs"]["calibrate"]["measurements"] == {"y": 2}


def test_data_without_any_noise_are_refused_once_the_fit_meets_them(tmp_path, run):
    study = write(tmp_path, FILES | {"test.csv": csv(t=T, y=1 + 0.5 * T)})
    with pytest.raises(StudyError, match="noise undetermined"):
        run(study, {"inputs.a": 1.0, "calibrate": {"parameters": "b"}})


def test_a_file_that_two_sites_list_is_warned_of(tmp_path, check):
    study = write(tmp_path, FILES | {"other.csv": csv(t=T, y=1 + T)})
    (warning,) = check(study, {"sites.other.data": "test.csv"})["warnings"]
    assert "'y' at sites.other has the same measurements as 'y' at sites.lab" in warning
    assert not check(study, {"sites.other.data": "other.csv"})["warnings"]


def test_outputs_that_columns_leaves_out_are_passed_over_in_silence(tmp_path, check):
    model = "def y(a, b, t): return {'y': a + b * t, 'rate': b}"
    study = write(tmp_path, FILES | {"model.py": model, "test.csv": csv(t=T, y=1 + T, TC2=T)})
    (warning,) = check(study)["warnings"]
    assert "no column matches 'rate'" in warning
    assert not check(study, {"sites.lab.columns": {"y": "y"}})["warnings"]
