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
        {"test.csv": "id,t,reading\n#1,1,1.1\n#A2,1,0.8\n#A2,2,2.3\n#1,3,3.2\n"},
        {"data": "test.csv", "experiment": "id"},
        ["#1", "#A2"],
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
        ("other,TIME_MS,x", "x", "TIME_MS", "x"),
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


@pytest.mark.parametrize(
    "table",
    ["Elapsed (s),T (K)\n0,300", "Zeit,T\n0,300", "Elapsed,T,y\ns,K,mm\n0,300,1", "Time,t\n0,300"],
)
def test_a_temperature_and_a_time_are_never_swapped(study, check, table):
    with pytest.raises(StudyError, match=r'time = "NAME"|columns = '):
        check(study({"test.csv": table, "model.py": "def y(slope, t): return {'T': t}"}))


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"test.csv": "t,y_in,y_out\n1,2,3\n"}, "taking its ending for a unit"),
        ({"test.csv": "t,y,t.1,z\n1,2,3,4\n"}, "looks like another time"),
        ({"test2.csv": "t,force\n1,2\n"}, "columns of different names"),
    ],
)
def test_a_doubtful_choice_of_column_gets_a_warning(study, check, files, warning):
    (given,) = check(study(files), {"sites.lab.data": "test*.csv"})["warnings"]
    assert warning in given


def test_side_by_side_globs_pair_up_by_name(study, check):
    files = {
        "test.csv": "t,u1 [m],u2 [m],v2,v1\n1,2,3,4,5\n",
        "model.py": "def y(slope, t): return {'u': t, 'v': t}",
    }
    first, _ = check(study(files), {"sites.lab.columns": {"u": "u* [m]", "v": "v*"}})["sites"][
        "lab"
    ]["experiments"]
    assert [one["column"] for one in first["outputs"].values()] == ["u1 [m]", "v1"]


def test_the_only_column_left_is_not_a_note_nor_one_that_the_study_names(study, check):
    path = study({"test.csv": "t,note,reading,band,drive\n1,ok,2,3,4\n"})
    others = {"jobs.own": {"tolerance": {"column": "band"}}, "inputs.spare": {"column": "drive"}}
    (experiment,) = check(path, others)["sites"]["lab"]["experiments"]
    assert experiment["outputs"]["y"]["column"] == "reading"


def test_a_lone_row_in_a_long_table_gets_a_warning(study, check):
    path = study({"test.csv": "id,t,y\na,1,1\na,2,2\nSpare,3,3\n"})
    assert "'Spare' has one row" in check(path, {"sites.lab.experiment": "id"})["warnings"][0]
