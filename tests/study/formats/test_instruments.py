"""TDMS, LabVIEW, UFF and PEER."""

import numpy as np
import pytest
import pyuff
from numpy.testing import assert_allclose, assert_array_equal

from data_files import lvm, lvm_segment, peer, read, tdms, uff_function
from simcred.errors import StudyError

XY = ["X_Value", "y"]
LINEAR = {
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 0.5,
    "NI_Scale[0]_Linear_Y_Intercept": 10.0,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


def test_a_tdms_channel_is_scaled_and_timed_across_its_segments(path):
    stated = LINEAR | {"wf_increment": 0.5, "wf_start_offset": -1.0, "unit_string": "kN"}
    first = [("a", "y", np.int16([2, 4]), stated), ("b", "y", [1.0]), ("b", "id", ["A"])]
    tdms(path, first, [("a", "y", np.int16([6]))])
    table = read(path)
    assert table.header == ["a/y", "b/y", "id"]
    assert (table.numbers("a/y").tolist(), table.unit("a/y")) == ([11, 12, 13], "kN")
    assert table.own_instants("a/y").tolist() == [-1, -0.5, 0]
    assert (table.own_instants("b/y"), table.texts("id")) == (None, ["A"])


def test_a_tdms_scale_that_is_not_known_is_not_skipped(path):
    tdms(path, [("a", "t", [0, 1]), ("a", "y", [1, 2], LINEAR | {"NI_Scale[0]_Scale_Type": "New"})])
    with pytest.raises(StudyError, match="Unsupported scale type: New"):
        read(path).numbers("y")


def test_a_tdms_file_that_was_never_closed_is_read_with_a_warning(path):
    tdms(path, [("a", "y", np.arange(4.0))])
    content = path.read_bytes()
    path.write_bytes(content[:12] + b"\xff" * 8 + content[20:-8])
    table = read(path)
    assert table.numbers("y").tolist() == [0, 1, 2]
    assert "did not close it" in table.warnings[0]


def test_a_spectrum_has_no_instants(path):
    def in_lvm():
        lvm(path, lvm_segment(XY, [["0", "1"], ["5", "2"]], X_Dimension="Frequency"))

    for write in (
        lambda: tdms(path, [("a", "y", [1, 2], {"wf_increment": 5.0, "wf_xunit_string": "Hz"})]),
        lambda: path.write_bytes(uff_function([1, 2], purpose=2, axis=(18, "NONE", "Hz"))),
        in_lvm,
    ):
        write()
        table = read(path)
        assert (table.numbers("y").tolist(), table.own_instants("y")) == ([1, 2], None)
        assert "runs along" in table.warnings[0]


@pytest.mark.parametrize(("separator", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
def test_lvm_channels_may_have_instants_of_their_own(path, separator, mark):
    rows = [["0.0", "1.500", "0.0", "3.0", "door\\2C open"], ["0.1", "NaN", "0.4", "4.0"]]
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    segment = lvm_segment(["X_Value", "a", "X_Value", "b"], rows, Y_Unit_Label="°C")
    lvm(path, segment, x_columns="Multi", separator=separator)
    table = read(path)
    assert [table.own_instants(name).tolist() for name in "ab"] == [[0, 0.1], [0, 0.4]]
    assert_array_equal(table.numbers("a"), [1.5, np.nan])
    assert (table.unit("b"), table.texts("Comment")) == ("°C", ["door, open", ""])


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ({"x0": "2.0"}, [0, 0.25, 2, 2.25]),
        ({"time": "10:00:00,5"}, [0, 0.25, 0.5, 0.75]),
        ({"time": "10:07:00"}, [0, 0.25, 0, 0.25]),
    ],
    ids=["stated", "following on", "another test"],
)
def test_lvm_segments_are_one_record_only_where_the_file_says_so(path, second, expected):
    first, later = ([["", str(one)] for one in values] for values in ([1, 2], [3, 4]))
    lvm(path, lvm_segment(XY, first), lvm_segment(XY, later, **second), x_columns="No")
    table = read(path)
    assert table.numbers("y").tolist() == [1, 2, 3, 4]
    assert table.own_instants("y").tolist() == expected
    assert table.texts("segment") == ["1", "1", "2", "2"]


@pytest.mark.parametrize("cell", ["over", "Inf"])
def test_a_wrong_lvm_cell_is_an_error_with_its_line(path, cell):
    special = [["***Start_Special***"], ["1", "2"], ["***End_Special***"]]
    lvm(path, special, lvm_segment(XY, [["0", "1"], ["1", cell]]))
    last = len(path.read_bytes().splitlines())
    with pytest.raises(StudyError, match=f"row {last}, column 'y'"):
        read(path).numbers("y")


def test_an_lvm_step_that_may_be_rounded_is_a_warning(path):
    lvm(path, lvm_segment(XY, [["", "1"], ["", "2"]], step=f"{1 / 1024:f}"), x_columns="No")
    table = read(path)
    table.numbers("y")
    assert "0.000977, which may be rounded" in table.warnings[0]


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
def test_functions_that_pyuff_writes_are_read(path, binary, even):
    x = np.arange(7) / 4 if even else np.arange(7) ** 2 / 4
    values = np.random.default_rng(3).normal(size=(2, 7))
    common = {"binary": binary, "func_type": 1, "ref_node": 0, "ref_dir": 0, "rsp_dir": -3}
    common |= {"abscissa_spacing": even, "abscissa_spec_data_type": 17, "x": x}
    common |= {"ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
    functions = [{"type": 58, "rsp_node": n + 1, "data": values[n], **common} for n in range(2)]
    pyuff.UFF(str(path)).write_sets(functions, "add")
    table = read(path)
    assert_allclose([table.numbers("1-Z"), table.numbers("2-Z")], values, rtol=1e-10)
    assert_array_equal(table.own_instants("2-Z"), x)


def test_binary_values_may_spell_the_end_of_a_dataset(path):
    values = np.frombuffer(b"\n    -1\n" + bytes(8), ">f8")
    units = b"    -1\n   164\n         1  SI\n    -1\n"
    path.write_bytes(units + uff_function(values, binary=">") + uff_function([1, 2, 3], "z"))
    assert_array_equal(read(path).numbers("y"), values)


def test_an_abscissa_in_milliseconds_becomes_seconds(path):
    path.write_bytes(uff_function([1, 2], x=[500, 2000], axis=(17, "Time", "ms")))
    assert read(path).own_instants("y").tolist() == [0.5, 2]


@pytest.mark.parametrize("binary", ["", "<"])
def test_a_complex_function_is_refused(path, binary):
    path.write_bytes(uff_function([1, 2 + 1j], binary=binary))
    with pytest.raises(StudyError, match=r"row 2, column 'y': 2\+1j is a complex"):
        read(path).numbers("y")


@pytest.mark.parametrize(
    "sampling", ["NPTS=  {}, DT= .00500 SEC", "  {}    0.0050    NPTS, DT", "npts={},dt=5.0e-3"]
)
def test_a_peer_record_has_either_header_and_numbers_that_touch(path, sampling):
    values = [1.5, -2.5e-3, -3, -4, 5, -6]
    peer(path, values, sampling, "{:10.3E}")
    table = read(path)
    assert (table.numbers("velocity").tolist(), table.unit("velocity")) == (values, "cm/s")
    assert table.own_instants("velocity")[1] == 0.005


@pytest.mark.parametrize("count", [2, 4])
def test_a_peer_record_must_have_as_many_values_as_it_declares(path, count):
    peer(path, [1, 2, 3], f"NPTS= {count}, DT= .01 SEC")
    with pytest.raises(StudyError, match=f"NPTS is {count}, but"):
        read(path)


@pytest.mark.parametrize(
    ("step", "start", "expected", "warning"),
    [
        (0.25, 0, [1, 1.25], None),
        (0.5, 1010, [1, 1.5], None),
        (0.5, 100_000, [100, 100.5], "pause of 99 s"),
        (0.5, 250, [1, 1.5], "joined end to end"),
    ],
)
def test_each_tdms_segment_has_its_own_sampling(path, step, start, expected, warning):
    def segment(step, start):
        time = np.datetime64("2024-01-01", "us") + np.timedelta64(start, "ms")
        return [("a", "y", [1.0, 2.0], {"wf_increment": step, "wf_start_time": time})]

    tdms(path, segment(0.5, 0), segment(step, start))
    table = read(path)
    assert table.numbers("y").tolist() == [1, 2, 1, 2]
    assert table.own_instants("y").tolist() == [0, 0.5, *expected]
    assert warning in table.warnings[0] if warning else not table.warnings
