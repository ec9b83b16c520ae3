"""NumPy, MATLAB and Parquet."""

import datetime as dt
import pickle
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from data_files import matlab_73, matlab_array, read
from simcred.errors import StudyError

MATRIX = np.arange(15.0).reshape(5, 3)
BY_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


@pytest.fixture
def npz(tmp_path):
    def npz(keys=None, **arrays):
        np.savez(tmp_path / "a.npz", **arrays)
        return read(tmp_path / "a.npz", **keys or {})

    return npz


@pytest.fixture
def mat(tmp_path):
    def mat(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        return read(tmp_path / "a.mat")

    return mat


@pytest.fixture
def parquet(tmp_path):
    def parquet(table):
        pq.write_table(pa.table(table), tmp_path / "a.parquet", row_group_size=2)
        return read(tmp_path / "a.parquet")

    return parquet


def test_a_lone_matrix_is_a_table_with_no_header(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(MATRIX.astype(">f4")))
    table = read(tmp_path / "a.npy")
    assert table.header == ["1", "2", "3"]
    assert_array_equal(table.numbers("2"), MATRIX[:, 1])


@pytest.mark.parametrize("flip", [np.asarray, np.transpose])
def test_a_matrix_runs_along_the_axis_that_fits_time_even_if_it_is_the_shorter(npz, flip):
    table = npz(t=[0, 1, 2], y=flip(MATRIX))
    assert table.header == ["t", "y.1", "y.2", "y.3", "y.4", "y.5"]
    assert_array_equal(table.numbers("y.4"), MATRIX[3])
    assert not table.warnings


@pytest.mark.parametrize(
    "arrays", [{"y": MATRIX.T}, {"t": [0, 1, 2], "y": MATRIX[:3]}], ids=["wide", "square"]
)
def test_a_guess_at_which_way_time_runs_is_a_warning(npz, arrays):
    table = npz(**arrays)
    assert_array_equal(table.numbers("y.1")[:3], MATRIX[:3, 0])
    assert "which way time runs" in table.warnings[0]


def test_each_column_of_a_large_matrix_is_its_own(npz):
    values = np.random.default_rng(4).normal(size=(50_000, 7))
    table = npz(y=values)
    assert_array_equal([table.numbers(name) for name in table.header[::-1]], values.T[::-1])


def test_a_setting_is_no_candidate_for_an_output_unless_all_are_single(npz):
    assert not npz(rate=100.0, y=[1, 2]).has_numbers("rate")
    assert npz(peak=100.0, note="abc").has_numbers("peak")


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        ([1, np.inf], "row 2, column 'y': inf is not a finite"),
        ([1, 2, 3j], "row 3, column 'y': .*complex"),
        (["1.5", "2", "over"], "row 3, column 'y': 'over'"),
        (["low", "high"], "row 1, column 'y': 'low'"),
        (np.array(["2024-01-01", "2024-01-02"], "M8[D]"), "'y' holds dates"),
        ([], "'y' is empty"),
    ],
)
def test_what_is_no_number_is_an_error_with_its_place_once_it_is_used(npz, values, fault):
    table = npz(t=[1, 2], y=values)
    assert table.numbers("t").tolist() == [1, 2]
    with pytest.raises(StudyError, match=rf"^a\.npz.*{fault}"):
        table.numbers("y")


def test_numbers_and_dates_stored_as_text_are_read_with_their_gaps(npz):
    table = npz(y=["", "1,5", "NaN", "2,25", ""], t=["2024-01-31 23:59:00", "2024-02-01 00:01:00"])
    assert_array_equal(table.numbers("y"), [np.nan, 1.5, np.nan, 2.25, np.nan])
    assert table.is_timestamps("t")
    assert table.times("t").tolist() == [0, 120]


def test_the_studys_mark_of_a_gap_holds_for_binary_files_too(npz):
    table = npz({"missing": [-999.9, "over"]}, y=np.float32([1, -999.9]))
    assert_array_equal(table.numbers("y"), [1, np.nan])


def test_nothing_is_unpickled(npz, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    table = npz(t=[1, 2], y=np.array([Trap(), Trap()]))
    with pytest.raises(StudyError, match="'y' holds pickled objects"):
        table.numbers("y")
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(StudyError, match="a pickle"):
        read(tmp_path / "b.npy")
    assert not (tmp_path / "sprung").exists()


def test_too_many_columns_are_refused(npz):
    wide = np.zeros((2, 60_000), np.int8)
    with pytest.raises(StudyError, match="more columns than the limit of 100,000"):
        npz(t=[0, 1], a=wide, b=wide)


def test_a_structs_field_has_its_own_name_unless_another_has_it(mat):
    table = mat(a={"y": [1.0, 2], "F": [3.0, 4], "note": "x"}, b={"y": [[5.0], [6], [7]]})
    assert table.header == ["a.y", "F", "b.y"]
    assert table.numbers("b.y").tolist() == [5, 6, 7]


def test_a_column_read_against_another_runs_time_is_a_warning(mat):
    table = mat(**{k: {"t": [0, end], "y": [1, 2]} for k, end in {"a": 1, "b": 1, "c": 2}.items()})
    table.times("a.t"), table.numbers("a.y"), table.numbers("b.y"), table.numbers("c.y")
    [warning] = table.warnings
    assert "'c.y' is read against 'a.t'" in warning


def test_cells_and_struct_arrays_are_columns(mat):
    def objects(*cells):
        return np.fromiter(cells, object, len(cells))

    runs = np.array([([1.0, 2],), ([3.0, 4, 5],)], [("y", object)])
    rows = np.array([(1.5, "a"), (2.5, "b")], [("k", object), ("id", object)])
    table = mat(runs=runs, rows=rows, c=objects(1.0, np.empty(0), 3.0))
    assert table.numbers("runs.2.y").tolist() == [3, 4, 5]
    assert (table.numbers("k").tolist(), table.texts("id")) == ([1.5, 2.5], ["a", "b"])
    assert_array_equal(table.numbers("c"), [1, np.nan, 3])


def test_a_file_of_nothing_but_what_only_matlab_reads_says_so(mat, tmp_path):
    with pytest.raises(StudyError, match="'k' is a sparse matrix"):
        mat(k=scipy.sparse.eye(3).tocsc())
    matlab_73(tmp_path / "b.mat", lambda file: matlab_array(file, "T", np.uint32([1, 2]), "table"))
    with pytest.raises(StudyError, match=r"'T' is a MATLAB table object.*writetable"):
        read(tmp_path / "b.mat")


def test_a_table_in_an_older_file_is_named_beside_the_arrays(mat, tmp_path):
    def element(form, content):
        return np.uint32([form, len(content)]).tobytes() + content + bytes(-len(content) % 8)

    mat(y=[1.0, 2])
    parts = element(6, np.uint32([17, 0]).tobytes())
    parts += b"".join(element(1, text) for text in (b"results", b"MCOS", b"timetable"))
    with open(tmp_path / "a.mat", "ab") as file:
        file.write(element(14, parts))
    table = read(tmp_path / "a.mat")
    assert table.numbers("y").tolist() == [1, 2]
    with pytest.raises(StudyError, match="'results' is a MATLAB timetable object"):
        table.numbers("results")


def test_version_73_has_its_axes_reversed_and_its_cells_by_reference(tmp_path):
    def fill(file):
        matlab_array(file, "m", MATRIX)
        signal, hidden = file.create_group("s"), file.create_group("#refs#")
        matlab_array(signal, "force", [1.0, 2])
        matlab_array(signal, "unit", np.uint16(list(b"kN")), "char")
        cells = [matlab_array(hidden, name, [n, n + 1.0]).ref for n, name in enumerate("ab")]
        file.create_group("runs").create_dataset("y", data=[cells], dtype=h5py.ref_dtype)

    matlab_73(tmp_path / "a.mat", fill)
    table = read(tmp_path / "a.mat")
    assert table.header == ["m.1", "m.2", "m.3", "runs.1.y", "runs.2.y", "force"]
    assert_array_equal(table.numbers("m.3"), MATRIX[:, 2])
    assert (table.numbers("runs.2.y").tolist(), table.unit("force")) == ([1, 2], "kN")


@pytest.mark.parametrize(
    "name", ["double_4.2c_SOL2", "double_6.1_SOL2", "double_7.4_GLNX86", "hdf5_7.4_GLNX86"]
)
def test_files_that_matlab_itself_wrote_are_read(name):
    if not (path := BY_MATLAB / f"test{name}.mat").exists():
        pytest.skip("this SciPy came without its test data")
    assert_array_equal(read(path).numbers("testdouble"), np.pi / 4 * np.arange(9))


@pytest.mark.parametrize(
    ("values", "form", "expected"),
    [
        ([1, None, 3], pa.int16(), [1, np.nan, 3]),
        ([0.1, None, 0.3], pa.float32(), [0.1, np.nan, 0.3]),
        ([Decimal("0.3"), None, Decimal("-1.15")], pa.decimal128(20, 9), [0.3, np.nan, -1.15]),
        ([True, None, False], pa.bool_(), [1, np.nan, 0]),
        (["1.5", None, "1.5"], pa.dictionary(pa.int8(), pa.string()), [1.5, np.nan, 1.5]),
        ([500, None, 2500], pa.duration("ms"), [0.5, np.nan, 2.5]),
        ([dt.time(0, 1), None, dt.time(1)], pa.time32("s"), [60, np.nan, 3600]),
        ([None, dt.date(2024, 2, 28), dt.date(2024, 3, 1)], pa.date32(), [np.nan, 0, 172800]),
        ([2**60, None, 2**60 + 3], pa.timestamp("ns", "Europe/Oslo"), [0, np.nan, 3e-9]),
    ],
    ids=str,
)
def test_parquets_types_become_numbers_or_seconds(parquet, values, form, expected):
    assert_array_equal(parquet({"y": pa.array(values, form)}).times("y"), expected)


@pytest.mark.parametrize(
    ("index", "name", "expected"),
    [
        (pd.Index([0.5, 1.5], name="t"), "t", [0.5, 1.5]),
        (pd.RangeIndex(10, 20, 5, name="t"), "t", [10, 15]),
        (pd.date_range("2024-01-01", periods=2, freq="min"), "time", [0, 60]),
    ],
)
def test_an_index_that_pandas_stored_is_a_column(parquet, index, name, expected):
    assert parquet(pd.DataFrame({"y": [1, 2]}, index)).times(name).tolist() == expected


def test_parquet_gives_units_labels_and_nested_fields(parquet):
    force = pa.field("force", pa.float64(), metadata={"unit": "kN"})
    columns = {"force": [1.0, 2.0], "rig": [{"x": 3.0}, None], "id": [7, 8], "l": [[1], [2]]}
    table = parquet(pa.table(columns, pa.table(columns).schema.set(0, force)))
    assert (table.unit("force"), table.texts("id")) == ("kN", ["7", "8"])
    assert_array_equal(table.numbers("x"), [3, np.nan])
    with pytest.raises(StudyError, match="'l' holds list"):
        table.numbers("l")


DAYS = [dt.date(2024, 1, day) for day in (1, 1, 4)]
HOURS = [dt.time(hour) for hour in (10, 11, 12)]


@pytest.mark.parametrize("dates", [DAYS, list(map(str, DAYS))])
@pytest.mark.parametrize(
    "times", [HOURS, list(map(str, HOURS)), pd.to_timedelta([10, 11, 12], "h")]
)
def test_a_date_and_a_time_of_day_make_one_clock(parquet, dates, times):
    table = parquet({"Date": dates, "a": [1] * 3, "b": [2] * 3, "c": [3] * 3, "Time": times})
    for column in ("Date", "Time"):
        assert table.is_timestamps(column)
        assert table.times(column).tolist() == [0, 3600, 74 * 3600]


def test_periods_and_months_count_from_their_starts(tmp_path, npz):
    frame = pd.DataFrame({"y": [1, 2, 3]}, pd.period_range("2024-01", periods=3, freq="M"))
    frame.to_parquet(tmp_path / "a.parquet")
    months = np.arange("2024-01", "2024-04", dtype="M8[M]")
    for table in (read(tmp_path / "a.parquet"), read(tmp_path / "a.parquet"), npz(time=months)):
        assert (table.times("time") / 86400).tolist() == [0, 31, 60]
    with pytest.raises(StudyError, match="no one length"):
        npz(time=months - months[0]).times("time")


@pytest.mark.parametrize("mark", [-9999, 9.9e37])
def test_a_likely_mark_of_a_gap_is_doubted_as_in_text(npz, mark):
    table = npz(y=[20, mark, 21])
    assert table.numbers("y")[1] == table.numbers("y")[1] == mark
    [warning] = table.warnings
    assert "row 2" in warning
    assert f"missing = {mark:g}" in warning


@pytest.mark.parametrize("scale", [0.01, np.float32(0.01), float(np.float32(0.01))])
def test_missing_holds_unpacked_values(tmp_path, scale):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = np.int16([150, -9999, -9998])
        file["y"].attrs["scale_factor"] = scale
    values = read(tmp_path / "a.h5", missing=[-99.99]).numbers("y")
    assert np.isnan(values).tolist() == [False, True, False]
