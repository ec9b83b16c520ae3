import numpy as np
import pytest

from simcred import StudyError
from studies import curves

LAYOUTS = {
    "a file each": (
        {"run2.csv": "t,y\n1,1.1\n2,\n3,3.2\n", "run10.csv": "Time (s),Y_mm\n1,0.8\n2,2.3\n"},
        {"data": "run*.csv"},
        ["run2", "run10"],
    ),
    "side by side": (
        {"test.csv": "t,TC1,TC2,note\ns,K,K,\n1,1.1,0.8,ok\n2,,2.3,\n\n3,3.2,,\n"},
        {"data": "test.csv", "columns": {"y": "TC*"}},
        ["TC1", "TC2"],
    ),
    "long": (
        {"test.csv": "id,t,reading\n#1,1,1.1\n#2,1,0.8\n#2,2,2.3\n#1,3,3.2\n"},
        {"data": "test.csv", "experiment": "id"},
        ["#1", "#2"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_experiments(study, run, layout):
    files, site, names = LAYOUTS[layout]
    result = run(study(files), {"sites.lab": site, "inputs.slope": 1})
    assert result.data["validate/lab"].experiment.values.tolist() == names
    np.testing.assert_equal(
        result.data["validate/lab"].measured.values[0], [[1.1, np.nan, 3.2], [0.8, 2.3, np.nan]]
    )
    assert curves(result)[:, 0, 0].tolist() == [[1, 0, 1], [1, 0.5, 0.5], [1, 0.75, 0.75]]


@pytest.mark.parametrize(
    ("header", "output", "time", "column"),
    [
        ("T,t,other", "T", "t", "T"),
        ("T,Time,other", "T", "Time", "T"),
        ("T [K],t [s],other", "T", "t [s]", "T [K]"),
        ("T_C,t_s,other", "T", "t_s", "T_C"),
        ("x_dot,TIME/min,X_mm", "x", "TIME/min", "X_mm"),
        ("x (m),time,x", "x", "time", "x"),
        ("Heat Flux (W/m2),time,other", "heat_flux", "time", "Heat Flux (W/m2)"),
    ],
)
def test_columns_are_found_whatever_their_case_or_unit(study, check, header, output, time, column):
    files = {
        "test.csv": f"{header}\n1,2,3\n4,5,6\n",
        "model.py": f"def y(slope, t): return {{'{output}': t}}",
    }
    (experiment,) = check(study(files))["sites"]["lab"]["experiments"]
    assert (experiment["time"], experiment["outputs"][output]["column"]) == (time, column)


def test_a_column_that_only_starts_like_the_output_is_not_taken_for_it(study, check):
    with pytest.raises(StudyError, match=r"test.csv: no column matches.*columns = "):
        check(study({"test.csv": "t,y_std,signal\n1,2,3\n"}))


def test_an_output_with_no_column_is_not_compared_and_a_spare_column_is_pointed_out(study, check):
    files = {
        "test.csv": "t,y,speed\n1,2,3\n",
        "model.py": "def y(slope, t): return {'y': t, 'v': t}",
    }
    checked = check(study(files))
    assert list(checked["sites"]["lab"]["experiments"][0]["outputs"]) == ["y"]
    assert "'speed'" in checked["warnings"][0]


def test_dt_starts_at_zero_and_warns_of_empty_rows(study, check):
    checked = check(study({"test.csv": "y\n5\n6\n\n7\n"}), {"sites.lab.dt": 0.25})
    (experiment,) = checked["sites"]["lab"]["experiments"]
    assert (experiment["rows"], experiment["start"], experiment["stop"]) == (3, 0, 0.5)
    assert "empty rows" in checked["warnings"][0]


def test_two_spellings_of_an_instant_are_one_instant_inside_a_window(study, run):
    files = {"a.csv": f"t,y\n0.1,1\n{0.1 * 3!r},1\n0.4,1\n", "b.csv": "t,y\n0.1,1\n0.3,1\n"}
    result = run(study(files), {"sites.lab": {"data": "?.csv", "window": [0.1, 0.3]}})
    assert result.data["validate/lab"].measured.values.tolist() == [[[1, 1], [1, 1]]]
