import numpy as np
import pytest

from simcred import StudyError
from simcred.study.runs import read_run
from simcred.study.table_keys import TableKeys


@pytest.fixture
def read(tmp_path):
    def read(text, outputs=(), **keys):
        (tmp_path / "out.csv").write_text(text, encoding="utf-8")
        return read_run(tmp_path / "out.csv", "out.csv", TableKeys.model_validate(keys), outputs)

    return read


def as_lists(run):
    return {output: values.tolist() for output, values in run.outputs.items()}


def test_every_other_column_of_numbers_is_an_output_named_without_its_bracketed_unit(read):
    run = read("T (C),Time [s],x_mm,note,p (Pa),p (bar)\n1,0,2,ok,3,4\n5,1,6,ok,7,8\n")
    assert as_lists(run) == {"T": [1, 5], "x_mm": [2, 6], "p (Pa)": [3, 7], "p (bar)": [4, 8]}
    assert (run.instants.tolist(), run.time_unit, run.units["T"]) == ([0, 1], "s", "C")


def test_named_columns_are_chosen_by_number_and_converted(read):
    run = read(
        "ms,a,b\n0,7,1.5\n300,8,2.5\n",
        time={"column": 1, "scale": 1e-3, "unit": "s"},
        columns={"y": {"column": 3, "scale": 2, "offset": 1, "unit": "N"}},
    )
    assert (run.instants.tolist(), as_lists(run)) == ([0, 0.3], {"y": [4, 6]})
    assert (run.time_unit, run.units) == ("s", {"y": "N"})


def test_outputs_that_are_asked_for_are_found_whatever_their_case_or_unit(read):
    assert as_lists(read("t,FORCE [kN],x\n0,1,2\n", ["force"])) == {"force": [1]}
    with pytest.raises(StudyError, match=r"out.csv: there is no column for the output 'force'"):
        read("t,x\n0,2\n", ["force"])


def test_time_may_be_an_interval_or_absent(read):
    assert read("y\n1\n2\n", dt=0.5).instants.tolist() == [0, 0.5]
    assert read("T,y\n1,2\n").instants is None


def test_an_event_keeps_both_its_rows_and_a_gap_is_kept(read):
    run = read("t,y\n0,1\n1,2\n1,3\n2,\n")
    np.testing.assert_equal([run.instants, run.outputs["y"]], [[0, 1, 1, 2], [1, 2, 3, np.nan]])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,y\n1,1\n0,2\n", {}, "row 3, column 't': time runs backwards"),
        ("t,y\n1,1\n,2\n", {}, "row 3, column 't': the time is missing"),
        ("t,a,b\n1,1,2\n", {"columns": {"y": ["a", "b"]}}, "one column for each output"),
        ("t,note\n1,ok\n", {}, "no column of numbers other than time"),
    ],
)
def test_a_table_that_is_no_run_is_refused(read, text, keys, message):
    with pytest.raises(StudyError, match=message):
        read(text, **keys)


def test_a_row_index_is_no_output(read):
    assert as_lists(read(",t,F\n0,0,1.5\n1,0.5,2.5\n")) == {"F": [1.5, 2.5]}


def test_the_only_column_left_is_doubted_beside_an_empty_one(read):
    run = read("t,F,step\n0,,1\n1,,2\n", columns={"y": {"scale": 2}})
    assert "read from 'step'" in run.warnings[0]
