import importlib
import re
import sys

import numpy as np
import pytest

from simcred import RunError, StudyError
from studies import LINE, csv, curves, ensemble, write


def test_each_input_arrives_in_its_stated_shape_and_type(study, run):
    model = """
        def y(slope, load, base, count, label, table, t, spare=7):
            assert slope.shape == (len(load), 1) and load.shape[1:] == t.shape == base.shape
            assert (count, label, table, spare) == (2, "a", [1, 2.5], 7) and type(count) is int
            assert load.flags.c_contiguous
            t += 1; base *= 2; slope *= 0; table.append(0)  # None of it reaches the next call.
            return {"y": base + t, "level": 5, "load": load}
        def mean(t): return 10 * t
    """
    inputs = {
        "inputs.load": {"process": "exponential", "length": 1, "mean": "model.py:mean", "std": 0},
        "inputs.base": {"column": "drive"},
        "inputs.count": 2,
        "inputs.label": "a",
        "inputs.table": [1, 2.5],
    }
    path = study({"model.py": model, "test.csv": "t,drive,y\n1,3,0\n2,4,0\n"})
    stored = ensemble(run(path, inputs | {"validate.chunks.realizations": 64}))
    for name, history in {"y": [8, 11], "level": [5, 5], "load": [10, 20]}.items():
        assert stored[name].values.tolist() == [history] * 200
    assert stored.slope.min() > 0.5


def test_a_model_with_state_is_called_on_consecutive_blocks(study, run):
    model = """
        def y(slope, t, state):
            assert t[0] == (1 if state is None else state[0] + 1) and len(t) <= 4
            total = (0 if state is None else state[1]) + (slope + 0 * t).cumsum(axis=1)
            return total, (t[-1], total[:, -1:])
    """
    t = np.arange(1.0, 14)
    stored = ensemble(
        run(study({"model.py": model, "test.csv": csv(t=t, y=t)}), {"validate.chunks.steps": 4})
    )
    np.testing.assert_allclose(stored.y, stored.slope.values[:, None] * t)


def test_a_static_model_is_scored_on_rows_in_any_order(study, run):
    files = {"model.py": "def y(T, slope): return slope * T", "test.csv": "T,y\n3,6\n1,2\n1,9\n"}
    result = run(study(files), {"inputs": {"T": {"column": "T"}, "slope": 2}})
    assert curves(result)[0].ravel().tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("interpolation", "expected"), [("linear", [0, 1, 2, 5, 8]), ("previous", [0, 0, 2, 2, 8])]
)
def test_a_measured_input_is_interpolated_to_the_grid(study, run, interpolation, expected):
    files = {
        "model.py": "def y(slope, t): return slope",
        "test.csv": "t,u,y\n0,0,0\n1,2,0\n2,8,0\n",
    }
    settings = {
        "inputs.slope": {"column": "u", "interpolation": interpolation},
        "sites.lab.grid": {"start": 0, "stop": 5, "step": 0.5},
    }
    assert ensemble(run(study(files), settings)).y[0].values.tolist() == expected


def test_a_gap_in_a_measured_input_is_an_error(study, check):
    with pytest.raises(StudyError, match=r"test.csv, row 3, column 'u': .* cannot have a gap"):
        check(study({"test.csv": "t,u,y\n0,0,0\n1,,0\n"}), {"inputs.slope": {"column": "u"}})


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("(slope * t).T", "does not broadcast"),  # with three instants, so as many realizations
        ("slope.ravel()", "does not broadcast"),
        ("None", "NoneType"),
        ("slope * t * 1j", "complex128"),
        ("t, t", "tuple"),
        ("{}", "at least one output"),
    ],
)
def test_a_result_of_the_wrong_form_is_refused(study, check, returned, message):
    with pytest.raises(StudyError, match=f"model.py:y.*{message}"):
        check(study({"model.py": f"def y(slope, t): return {returned}"}))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "if slope.max() > 1.3: raise KeyError('too steep')",
            r'model.py", line 3, in y\n.*too steep',
        ),
        ("if slope.max() > 1.3: raise SystemExit(4)", "SystemExit: 4"),
        ("t = np.where((slope > 1.3) & (t > 1), np.nan, t)", "gave nan for 'y' at t = 2"),
    ],
)
def test_a_rare_failure_on_a_worker_names_the_inputs_that_caused_it(study, run, body, message):
    path = study(
        {"model.py": f"import numpy as np\ndef y(slope, t):\n    {body}\n    return slope * t"}
    )
    with pytest.raises(RunError, match=message) as failure:
        run(path, {"validate.realizations": 5000})
    assert float(re.search(r"slope = (1\.\d+)", str(failure.value))[1]) > 1.3


@pytest.mark.parametrize("limit", [0, 1.25], ids=["in the trial", "in the run"])
def test_a_crash_fails_the_run_and_shows_where(study, run, limit):
    model = f"""import ctypes\ndef y(slope, t):
        return ctypes.string_at(0) if slope.max() > {limit} else t"""
    with pytest.raises(RunError, match=r'(?s)SIGSEGV.*model.py", line 3.*slope = '):
        run(study({"model.py": model}), {"validate.realizations": 2000})


def test_a_model_wrongly_called_pointwise_is_not_cut(study, run):
    t = np.arange(1.0, 11)
    files = {
        "model.py": "def y(slope, t): return (slope + 0 * t).cumsum(axis=1)",
        "test.csv": csv(t=t, y=t),
    }
    result = run(
        study(files),
        {"model": {"python": "model.py:y", "pointwise": True}, "validate.chunks.steps": 4},
    )
    assert "not pointwise" in result.summary["warnings"][0]
    np.testing.assert_allclose(ensemble(result).y, ensemble(result).slope.values[:, None] * t)


@pytest.mark.parametrize("returned", ["t * slope.max()", "t * slope + np.random.rand()"])
def test_a_model_that_depends_on_its_batch_gets_a_warning(study, check, returned):
    (warning,) = check(
        study({"model.py": f"import numpy as np\ndef y(slope, t): return {returned}"})
    )["warnings"]
    assert "will not repeat" in warning


def test_two_studies_helpers_of_one_name_never_mix(tmp_path, run):
    model = "def y(slope, t):\n    import helper\n    return helper.LEVEL"
    for level in (1, 2):
        path = write(
            tmp_path / str(level), LINE | {"model.py": model, "helper.py": f"LEVEL = {level}"}
        )
        assert (ensemble(run(path)).y == level).all()
    assert "helper" not in sys.modules


def test_a_model_in_a_package_beside_the_study(study, run):
    files = {
        "rig/__init__.py": "",
        "rig/beam.py": "from .units import SCALE\ndef y(t): return SCALE * t",
        "rig/units.py": "SCALE = 3",
    }
    assert ensemble(run(study(files), {"model": "rig.beam:y"})).y[0].values.tolist() == [3, 6, 9]


def test_a_model_that_is_only_later_not_pointwise_is_not_cut(study, check):
    model = {"model.py": "def y(slope, t): return slope * (t > 3000).cumsum()"}
    settings = {
        "model": {"python": "model.py:y", "pointwise": True},
        "sites.lab.grid": {"stop": 9999, "step": 1},
    }
    assert "not pointwise" in check(study(model), settings)["warnings"][0]


def test_a_previous_value_is_found_among_large_times(study, run):
    t = [float(f"{1700000000.1 + 0.1 * step:.1f}") for step in range(50)]
    files = {
        "model.py": "def y(slope, t): return slope",
        "test.csv": csv(t=t, u=range(50), y=range(50)),
    }
    settings = {
        "inputs.slope": {"column": "u", "interpolation": "previous"},
        "sites.lab.grid": {"start": t[0], "stop": t[-1], "step": 0.1},
    }
    assert (curves(run(study(files), settings)) == 1).all()


def test_a_callable_whose_module_was_changed_in_memory_gets_a_warning(study, run, monkeypatch):
    path = study({"changed.py": "LEVEL = 1"})
    monkeypatch.syspath_prepend(path.parent)
    importlib.import_module("changed").LEVEL = 2
    result = run(path, {"model": lambda slope, t: importlib.import_module("changed").LEVEL})
    del sys.modules["changed"]
    assert "imports its modules afresh" in result.summary["warnings"][0]
