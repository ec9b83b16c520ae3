"""Columns by number, conversions, clocks, and rows that hold no value."""

import numpy as np
import pandas as pd
import pytest

from data_files import tdms
from simcred import StudyError
from simcred.study.keys import TIME
from simcred.study.load import Study, load
from simcred.study.samples import sample_files
from simcred.study.site_data import matched_to_outputs, site_experiments

Y, U = ("output", "y"), ("input", "u")


@pytest.fixture
def read(tmp_path):
    """The experiments of a model with the output y, with no model to start."""

    def read(text, warnings=None, data="test.csv", **keys):
        if text is not None:
            (tmp_path / data).write_text(text, encoding="utf-8")
        study = load(
            Study(folder=tmp_path, model="m.py:y", sites={"lab": {"data": data} | keys}), {}
        )
        warn = pytest.fail if warnings is None else warnings.append
        experiments = site_experiments(study, "lab", True, study.inputs_at("lab"), {}, warn)
        return matched_to_outputs(study, "lab", experiments, ["y"], warn)

    return read


def history(experiment, use=Y):
    return [experiment.instants.tolist(), experiment.values(use).tolist()]


def test_numbers_choose_columns_wherever_names_do(read):
    text = "who,a,b,c,d\nA,0,1,2,3\nB,0,4,5,6\nA,1,7,8,9\nB,1,1,2,3\n"
    read_as = read(text, experiment=1, time=2, columns={"y": [5, "b"]}, inputs={"u": {"column": 4}})
    assert [one.name for one in read_as] == ["A:d", "A:b", "B:d", "B:b"]
    assert (history(read_as[1]), history(read_as[2], U)) == ([[0, 1], [1, 7]], [[0, 1], [5, 2]])


def test_a_number_tells_apart_columns_of_one_name(read):
    first, second = read("t,TC,TC\n0,1,2\n", columns={"y": [2, 3]})
    assert (history(first), history(second)) == ([[0], [1]], [[0], [2]])


def test_a_tolerance_and_samples_are_chosen_by_number(study, check):
    path = study({"test.csv": "t,y,band\n1,1,0.5\n", "k.csv": "a,b\n1,400\n2,400\n"})
    slope = {"samples": "k.csv", "column": 2, "scale": 0.002, "offset": 0.2}
    checked = check(path, {"validate.tolerance": {"column": 3}, "inputs.slope": slope})
    assert checked["jobs"]["validate"]["tolerances"] == ["column 3"]
    assert checked["sites"]["lab"]["inputs"]["slope"].startswith("random: median 1,")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0,1\n1,2\n", {}, r"no header.*time = 1 and columns = \{ OUTPUT = 2 \}"),
        ("0,1,2\n1,2,3\n", {"time": 1}, r"no header.*columns = \{ y = 2 \}"),
        ("0,1\n1,2\n", {"time": "t"}, "no header. Give the column's number"),
        ("t,y\n1,2\n", {"columns": {"y": 3}}, "there is no column 3: the file has 2"),
        ("t,y\n1,2\n", {"columns": {"y": "2"}}, "leave out the quotes"),
        ("t,y\n1,2\n", {"columns": {"y": 1}}, "is the time column"),
        ("t,y\n1,2\n", {"time": 0}, "counting from 1"),
        ("t,y\n1,2\n", {"time": True}, "counting from 1"),
        ("t,y\n1,2\n", {"time": {"scale": -1}}, "time.scale: must be greater than 0"),
        ("t,y\n1,2\n", {"columns": {"y": {"scale": 0}}}, "scale must not be 0"),
        ("t,y\n1,2\n", {"columns": {"y": {"scal": 2}}}, "Did you mean 'scale'"),
        ("t,y\n1,1e10\n", {"columns": {"y": {"scale": 1e300}}}, "too large"),
        ("t,y\n1,2026-01-05 10:00\n", {"columns": {"y": 2}}, "cannot be an output"),
        ("t,u,y\n1,1,1\n2,,\n,,3\n", {"inputs": {"u": {"column": "u"}}}, "row 4.*time is missing"),
        ("id,t,y,z\na,1,1,5\n,2,2,\na,3,3,5\n", {"experiment": "id"}, "row 3.*taken for an empty"),
        ("id,t,y\na,1,1\n,2,2\na,3,3\n", {"experiment": "id"}, "row 3.*name the experiment"),
    ],
)
def test_a_wrong_choice_says_what_to_write(read, text, keys, message):
    with pytest.raises(StudyError, match=message):
        read(text, **keys)


def test_a_conversion_is_value_times_scale_plus_offset_and_replaces_the_unit(read):
    (one,) = read(
        "time (ms),u (V),y (kN)\n100,1,2\n300,2,\n",
        time={"scale": 1e-3, "offset": -0.1, "unit": "s"},
        columns={"y": {"scale": 1000, "offset": 5}},
        inputs={"u": {"column": "u", "scale": -1}},
    )
    np.testing.assert_equal(history(one), [[0, 0.2], [2005, np.nan]])
    assert history(one, U)[1] == [-1, -2]
    assert [one.unit(use) for use in (TIME, Y, U)] == ["s", "", "V"]


def test_a_window_is_in_converted_time_and_keeps_both_its_ends(study, run):
    rows = "".join(f"1700000000.{tenth},{tenth}\n" for tenth in range(1, 10))
    site = {"data": "test.csv", "time": {"offset": -1.7e9}, "window": [0.1, 0.7]}
    scored = run(study({"test.csv": f"t,y\n{rows}"}), {"sites.lab": site}).data["validate/lab"]
    assert scored.time.values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_each_experiments_timestamps_start_at_its_own_zero(read):
    rows = ["a,2026-03-01 23:59:59.9,1", "b,2026-07-01 10:00:00.1,2", "a,2026-03-02 00:00:00.2,3"]
    text = "\n".join(["id,Date Time,reading", *rows, "b,2026-07-01 10:00:00.4,4"])
    first, second = read(text, experiment="id")
    assert (history(first), history(second)) == ([[0, 0.3], [1, 3]], [[0, 0.3], [2, 4]])
    assert first.unit(TIME) == "s"


def test_durations_keep_their_origin_and_take_a_scale(read):
    (one,) = read("Elapsed,y\n0:01:30,1\n1:00:00,2\n", time={"scale": 1 / 60, "unit": "min"})
    assert history(one) == [[1.5, 60], [1, 2]]


def test_a_column_named_time_comes_before_a_clock_and_a_clock_before_a_capital_t(read):
    rows = "\n2026-01-05 10:00:00,5,1\n2026-01-05 10:00:30,6,2\n"
    assert read(f"Timestamp,t,y{rows}")[0].instants.tolist() == [5, 6]
    assert read(f"Timestamp,T,y{rows}", [])[0].instants.tolist() == [0, 30]


@pytest.mark.parametrize("keys", [{}, {"columns": {"y": "y"}, "inputs": {"u": {"column": "u"}}}])
def test_a_loggers_events_are_no_samples(read, keys):
    rows = ["09:58:10,,,start", "10:00:00,1,1,", "10:00:00,,,door", "10:01:00,2,2,"]
    rows += ["10:02:00,3,3,", "10:03:00,4,4,", "10:03:07,,,stop"]
    lines = [f"{number},2026-01-05 {row}" for number, row in enumerate(rows)]
    (one,) = read("\n".join(["No,When,u,y,Event", *lines]), **keys)
    assert history(one) == [[0, 60, 120, 180], [1, 2, 3, 4]]


def test_an_empty_row_is_a_gap_unless_it_has_no_time_of_its_own(read):
    (one,) = read("t,y,note\n1,1,\n,,checked\n2,,\n3,3,\n3,,\n0,,end\n4,,\n")
    np.testing.assert_equal(history(one), [[1, 2, 3, 4], [1, np.nan, 3, np.nan]])


def test_a_row_that_another_output_has_a_value_in_is_not_lost(study, check):
    files = {"test.csv": "t,y,z\n1,1,1\n,,2\n", "model.py": "def y(t): return {'y': t, 'z': t}"}
    with pytest.raises(StudyError, match=r"row 3, column 'z'.*columns = "):
        check(study(files), {"sites.lab.columns.y": "y"})


def test_experiments_side_by_side_may_have_their_own_times_inputs_and_ends(read):
    text = "t1,u1,y1,t2,u2,y2\n0,1,2,0,3,4\n1,5,6,2,7,8\n2,9,9,,,\n3,,,,,\n"
    first, second = read(text, time="t?", columns={"y": "y?"}, inputs={"u": {"column": "u?"}})
    assert (history(first), history(second, U)) == ([[0, 1, 2], [2, 6, 9]], [[0, 2], [3, 7]])


def test_defaults_look_only_at_columns_as_long_as_time(read, tmp_path):
    np.savez(tmp_path / "a.npz", t=[0, 1], signal=[2, 3], spectrum=[1, 2, 3])
    np.savez(tmp_path / "b.npz", t=[0, 1], signal=[2, 3], y=[1, 2, 3])
    assert history(read(None, data="a.npz")[0]) == [[0, 1], [2, 3]]
    with pytest.raises(StudyError, match=r"b.npz: 'y' has 3 values, but 't' has 2"):
        read(None, data="b.npz")


def test_with_dt_experiments_side_by_side_may_differ_in_length(read, tmp_path):
    np.savez(tmp_path / "a.npz", y1=[1, 2], y2=[3, 4, 5])
    first, second = read(None, data="a.npz", dt=2, columns={"y": "y*"})
    assert (history(first), history(second)) == ([[0, 2], [1, 2]], [[0, 2, 4], [3, 4, 5]])
    with pytest.raises(StudyError, match="'y1' and 'y2' differ in length or sampling"):
        read(None, data="a.npz", dt=2)


def test_a_files_own_sampling_is_its_time_unless_the_study_gives_one(read, tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    def channel(name, step):
        sampling = {"wf_increment": step, "wf_start_offset": 0.0}
        return ChannelObject("rig", name, np.array([1.0, 2.0]), sampling)

    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([channel("y", 0.5), channel("u", 0.25)])
    keys = {"data": "a.tdms", "columns": {"y": "y"}}
    assert read(None, **keys)[0].instants.tolist() == [0, 0.5]
    assert read(None, time={"scale": 1000}, **keys)[0].instants.tolist() == [0, 500]
    keys["inputs"] = {"u": {"column": "u"}}
    assert read(None, dt=3, **keys)[0].instants.tolist() == [0, 3]
    with pytest.raises(StudyError, match="sampled at different instants"):
        read(None, **keys)


def test_each_sheet_of_samples_is_a_file_however_it_is_named(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("more"), 2)):
        for row in (["k"], [value], [value]):
            sheet.append(row)
    book.save(tmp_path / "k.xlsx")
    sheets = {"a": 1, "b": 2, "c": "more"}
    inputs = {name: {"samples": "k.xlsx", "sheet": sheet} for name, sheet in sheets.items()}
    study = load(Study(folder=tmp_path, model="m.py:y", sites={"lab": {"inputs": inputs}}), {})
    files = sample_files(study, "lab", study.inputs_at("lab"))
    assert [{k: v[0] for k, v in one.values.items()} for one in files] == [
        {"a": 1},
        {"b": 2, "c": 2},
    ]


def test_data_and_samples_can_be_at_an_object_store(study, check, s3_store):
    import fsspec

    for name, text in {"run 1.csv": "t,y\n1,1.5\n", "k.csv": "slope\n1.25\n"}.items():
        with fsspec.open(f"{s3_store}/{name}", "w") as file:
            file.write(text)
    keys = {
        "sites.lab.data": f"{s3_store}/run*.csv",
        "inputs.slope": {"samples": f"{s3_store}/k.csv"},
    }
    site = check(study(), keys)["sites"]["lab"]
    assert [(one["name"], one["outputs"]["y"]["sum"]) for one in site["experiments"]] == [
        ("run 1", 1.5)
    ]
    assert "median 1.25" in site["inputs"]["slope"]


def test_a_unit_inside_a_name_is_read_and_the_name_before_it_can_be_chosen(read):
    (one,) = read("t,Temp (°C) logger 7,RH (%) logger 7\n0,1,2\n", columns={"y": "Temp"})
    assert (history(one), one.unit(Y)) == ([[0], [1]], "°C")


def test_a_readers_doubts_about_a_column_are_passed_on(read):
    read("t,y\n0,1\n1,-9999\n2,3\n", warnings := [])
    assert ["missing = -9999" in warning for warning in warnings] == [True]


@pytest.mark.parametrize("heading", ["", '""', "Unnamed: 0"])
def test_a_row_index_is_not_the_only_column_left(read, heading):
    [one] = read(f"{heading},t,F\n0,0,1.5\n1,0.5,2.5\n")
    assert history(one) == [[0, 0.5], [1.5, 2.5]]
    with pytest.raises(StudyError, match="no column matches"):
        read(f"{heading},t,F\n0,0,\n1,0.5,\n")


def test_a_heading_that_equals_its_position_is_no_row_index(read):
    with pytest.raises(StudyError, match="no column matches"):
        read("t,2,F\n0,1.5,3\n1,2.5,4\n")
    assert history(read("t,2\n0,1.5\n1,2.5\n")[0]) == [[0, 1], [1.5, 2.5]]


@pytest.mark.parametrize("index", [pd.RangeIndex(2, name="n"), pd.Index([7, 3], name="n"), [7, 3]])
def test_a_stored_index_is_neither_an_output_nor_a_sample(read, tmp_path, index):
    frame = pd.DataFrame({"t": [0, 0.5], "F": [1.5, 2.5]}, index=index)
    frame.to_parquet(tmp_path / "a.parquet")
    assert history(read(None, data="a.parquet")[0]) == [[0, 0.5], [1.5, 2.5]]
    frame[["F"]].to_parquet(tmp_path / "k.parquet")
    frame[["F"]].rename_axis(None).to_csv(tmp_path / "k.csv")
    for name in ("k.parquet", "k.csv"):
        keys = {"sites": {"lab": {"data": "a.parquet"}}, "inputs": {"k": {"samples": name}}}
        study = load(Study(folder=tmp_path, model="m.py:y", **keys), {})
        assert sample_files(study, "lab", study.inputs_at("lab"))[0].columns == {"k": "F"}


@pytest.mark.parametrize("cell", ["1.5%", "-1.5 N", "", "NaN"])
def test_the_only_column_left_is_doubted_beside_one_that_cannot_be_read(read, cell):
    read(f"t,Strain,Cycle\n0,{cell},1\n0.5,{cell},1\n1,{cell},2\n", warnings := [])
    assert "read from 'Cycle'" in warnings[0]
    read("t,Note,F\n0,run 1,1\n0.5,,1\n")


@pytest.mark.parametrize("letters", ["ABC", "AC", "ABCDEF"])
def test_letters_in_brackets_are_labels(read, letters):
    text = "t" + "".join(f",y ({letter})" for letter in letters) + "\n0" + ",1" * len(letters)
    assert len(read(text + "\n", warnings := [], columns={"y": "y*"})) == len(letters)
    assert "taken for labels" in warnings[0]
    with pytest.raises(StudyError, match="different units"):
        read("t,y (C),y (F)\n0,1,2\n", columns={"y": "y*"})


@pytest.mark.parametrize(
    ("text", "time", "rival"),
    [
        ("T,y,Date\n0,1,2024-01-01\n1,2,2024-01-02\n", "Date", "T"),
        ("Zeit,T,y\n0,20,1\n1,21,1\n2,23,1\n", "T", "Zeit"),
    ],
)
def test_a_capital_t_is_doubted_where_another_column_could_be_time(read, text, time, rival):
    read(text, warnings := [])
    assert f"{time!r} is taken as time, though {rival!r} increases" in warnings[0]
    read(text, time=time)
    read("T,y,load\n0,1,5\n1,2,4\n")


def test_channels_that_start_apart_are_not_read_together(read, tmp_path):
    def channel(name, start):
        time = np.datetime64("2024-01-01", "us") + np.timedelta64(start, "ms")
        return "g", name, [1.0, 2.0], {"wf_increment": 0.5, "wf_start_time": time}

    tdms(tmp_path / "a.tdms", [channel("y", 0), channel("near", 1), channel("late", 1000)])
    keys = {"data": "a.tdms", "columns": {"y": "y"}}
    assert history(read(None, **keys, inputs={"u": {"column": "near"}})[0], U)[0] == [0, 0.5]
    with pytest.raises(StudyError, match="sampled at different instants"):
        read(None, **keys, inputs={"u": {"column": "late"}})


@pytest.mark.parametrize(("name", "values"), [("g/a", [1]), ("/g/a", [1]), ("g/*", [1, 2])])
def test_a_path_finds_a_column_that_goes_by_its_own_name(read, tmp_path, name, values):
    tdms(tmp_path / "a.tdms", [("g", "a", [1.0]), ("g", "b", [2.0]), ("h", "b", [3.0])])
    found = read(None, data="a.tdms", dt=1, columns={"y": name})
    assert [one.values(Y)[0] for one in found] == values


def test_times_of_one_name_are_told_to_be_chosen_by_number(read):
    with pytest.raises(StudyError, match=r"time = \[1, 3\]"):
        read("t,y,t,y\n0,1,0,2\n")


def test_a_merged_number_names_an_experiment_in_each_of_its_rows(read, tmp_path):
    index = pd.MultiIndex.from_product([[7, 8], [0, 0.5]], names=["specimen", "t"])
    pd.DataFrame({"y": [1, 2, 3, 4]}, index).to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    found = read(None, data="a.xlsx", experiment="specimen")
    assert {one.name: history(one)[1] for one in found} == {"7": [1, 2], "8": [3, 4]}
