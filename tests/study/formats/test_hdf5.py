"""HDF5 and NetCDF."""

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from data_files import read
from simcred.errors import StudyError


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield file


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def form(request):
    return request.param


@pytest.fixture
def netcdf(tmp_path, form):
    def netcdf(values, kind, fill=None, **attributes):
        """The values are stored as they are, and the last of four is never written."""
        with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
            file.createDimension("row", 4)
            variable = file.createVariable("y", kind, ["row"], fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[:3] = values
        return read(tmp_path / "a.nc")

    return netcdf


def table_of(file):
    path = file.filename
    file.close()
    return read(path)


def test_a_dataset_has_its_own_name_unless_another_has_it(file):
    file["a/F"], file["b/F"], file["b/deep/x"], file["note"] = [1, 2], [3, 4], [5, 6], "words"
    file["b/deep/x"].attrs["Units"] = np.bytes_("µm".encode())
    file["b/deep/loop"], file["alias"] = file["b"], h5py.SoftLink("/a/F")
    table = table_of(file)
    assert table.header == ["a/F", "b/F", "x"]
    assert table.numbers("b/F").tolist() == [3, 4]
    assert (table.unit("x"), table.unit("a/F")) == ("µm", "")


def test_the_fields_of_records_are_columns(file):
    form = [("t", "f4"), ("id", h5py.string_dtype()), ("xy", "i2", 3)]
    file["log"] = np.array([(0.1, "A", [1, 2, 3]), (0.2, "B", [4, 5, 6])], form)
    file["log"].attrs["units"] = ["ms", "", "mm"]
    table = table_of(file)
    assert (table.numbers("t").tolist(), table.texts("id")) == ([0.1, 0.2], ["A", "B"])
    assert (table.numbers("xy.3").tolist(), table.unit("xy.3")) == ([3, 6], "mm")


@pytest.mark.parametrize("name", ["link", "virtual", "raw"])
def test_no_other_file_is_opened(file, tmp_path, name):
    with h5py.File(other := tmp_path / "other.h5", "w") as outside:
        outside["y"] = [1.0, 2.0]
    layout = h5py.VirtualLayout((2,), "f8")
    layout[:] = h5py.VirtualSource(other, "y", (2,))
    file["t"], file["link"] = [0, 1], h5py.ExternalLink(other, "y")
    file.create_virtual_dataset("virtual", layout)
    file.create_dataset("raw", (2,), "f8", external=[(other, 0, 16)])
    with pytest.raises(StudyError, match=f"'{name}' is kept in another file"):
        table_of(file).numbers(name)


def test_a_huge_dataset_is_refused_only_if_it_is_used(file):
    file["t"] = [0, 1]
    file.create_dataset("y", (10**12,), "f8", chunks=(100,))[:100] = 1
    table = table_of(file)
    assert table.numbers("t").tolist() == [0, 1]
    with pytest.raises(StudyError, match="over the limit of 250,000,000"):
        table.numbers("y")


def test_what_was_never_written_does_not_pass_for_zeros(file):
    file.create_dataset("none", (8,), "f8")
    file.create_dataset("half", (8,), "f8", chunks=(4,))[:4] = 1
    table = table_of(file)
    with pytest.raises(StudyError, match="never written"):
        table.numbers("none")
    table.numbers("half")
    assert "never written" in table.warnings[0]


def test_a_frame_from_pandas_has_its_columns_names(file):
    file.create_group("df").attrs["pandas_type"] = "frame"
    file["df/axis1"], file["df/block0_items"] = [0, 1500], [b"force", b"x"]
    file["df/block0_values"] = [[1.0, 2.0], [3.0, 4.0]]
    file["df/axis1"].attrs.update(kind="datetime64[ms]", name="N.")
    table = table_of(file)
    assert (table.times("time").tolist(), table.numbers("x").tolist()) == ([0, 1.5], [2, 4])


@pytest.mark.parametrize(
    ("values", "kind", "attributes", "expected"),
    [
        ([0.1, 2, 3], "f4", {}, [0.1, 2, 3]),
        ([1, -99.9, 3], "f4", {"fill": -99.9}, [1, np.nan, 3]),
        ([1, -9, -8], "i4", {"missing_value": np.int32([-9, -8])}, [1, np.nan, np.nan]),
        ([1, 50, -1], "i2", {"valid_range": np.int16([0, 9])}, [1, np.nan, np.nan]),
        ([2, 7, 4], "i2", {"fill": 7, "scale_factor": 0.5, "add_offset": 10.0}, [11, np.nan, 12]),
        ([1, -2, 3], "i1", {"fill": -1, "_Unsigned": "true"}, [1, 254, 3]),
        ([1, -2, 3], "i2", {"_Unsigned": "true"}, [1, 65534, 3]),
    ],
)
def test_netcdf_values_are_unpacked_and_fill_values_are_gaps(
    netcdf, values, kind, attributes, expected
):
    assert_array_equal(netcdf(values, kind, **attributes).numbers("y"), [*expected, np.nan])


def test_dates_count_seconds_from_their_first(netcdf):
    table = netcdf(45000 + np.arange(3) / 1440, "f8", units="days since 1900-1-1")
    assert (table.is_timestamps("y"), table.unit("y")) == (True, "s")
    assert_array_equal(table.times("y"), [0, 60, 120, np.nan])
    with pytest.raises(StudyError, match="no one length"):
        netcdf([1, 2, 3], "f8", units="months since 2000-1-1")


@pytest.mark.parametrize("order", [("experiment", "when"), ("when", "experiment")])
def test_experiments_stand_side_by_side_under_their_labels(tmp_path, form, order):
    values = np.arange(9.0).reshape(3, 3)
    labels = {"experiment": ["A", "Bé", "C"], "when": pd.date_range("2024", periods=3, freq="h")}
    data = xr.Dataset({"y": (("experiment", "when"), values, {"units": "mm"})}, labels)
    data["lag"] = "when", pd.to_timedelta([1, 2, 3], unit="ms")
    data.transpose(*order).to_netcdf(tmp_path / "a.nc", format=form)
    table = read(tmp_path / "a.nc")
    assert table.times("when").tolist() == [0, 3600, 7200]
    assert_array_equal([table.numbers(f"y.{label}") for label in labels["experiment"]], values)
    assert_allclose(table.times("lag"), [0.001, 0.002, 0.003])
    assert (table.found["format"], table.unit("y.A"), table.warnings) == ("NetCDF", "mm", [])
