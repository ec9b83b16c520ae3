"""Data files of every format, written by other libraries than those that read them, or by hand."""

import gzip
import zipfile

import h5py
import netCDF4
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io

from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.reading import read_table

STEP = 0.25


def read(path, **keys):
    return read_table(path, getattr(path, "name", path), FormatKeys(**keys))


def instants(values):
    return STEP * np.arange(len(values))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def matlab_73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def matlab_array(group, name, values, kind="double"):
    dataset = group.create_dataset(name, data=np.atleast_2d(values).T)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    return dataset


def tdms(path, *segments):
    with nptdms.TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])


def lvm_segment(names, rows, time="10:00:00", x0="0.0", step=str(STEP), **tags):
    """The tags have one value under each channel."""
    tags = {
        "Samples": str(len(rows)),
        "Date": "2024/03/01",
        "Time": time,
        "Y_Unit_Label": "N",
        "X_Dimension": "Time",
        "X0": x0,
        "Delta_X": step,
    } | tags
    lines = [["Channels", str(len(names) - names.count("X_Value"))]]
    for tag, value in tags.items():
        lines.append([tag, *("" if name == "X_Value" else value for name in names[1:])])
    return [[""], *lines, ["***End_of_Header***"], [*names, "Comment"], *rows]


def lvm(path, *segments, x_columns="One", separator="\t"):
    lines = [
        ["LabVIEW Measurement", ""],
        ["Writer_Version", "2"],
        ["Separator", "Tab" if separator == "\t" else "Comma"],
        ["Multi_Headings", "Yes"],
        ["X_Columns", x_columns],
        ["***End_of_Header***", ""],
        *(line for segment in segments for line in segment),
    ]
    path.write_bytes("".join(separator.join(line) + "\r\n" for line in lines).encode("cp1252"))


def uff_function(values, name="y", x=None, binary="", purpose=1, axis=(17, "Time", "s")):
    """In double precision. `binary` is a byte order, and `x` an uneven abscissa."""
    values = np.asarray(values)
    parts = [values.real, values.imag] if values.dtype.kind == "c" else [values]
    points = np.column_stack(parts if x is None else [x, *parts]).ravel()
    start = "    58"
    if binary:
        body = points.astype(f"{binary}f8").tobytes()
        start += f"b{'<>'.index(binary) + 1:6}{2:6}{11:12}{len(body):12}"
    else:
        lines = (points[start : start + 4] for start in range(0, len(points), 4))
        body = "".join("".join(f"{one:20.12E}" for one in line) + "\n" for line in lines).encode()
    axes = [axis, (13, "NONE", "N"), (0, "NONE", "NONE"), (0, "NONE", "NONE")]
    records = [
        *("    -1", start, name, "NONE", "NONE", "NONE", "NONE"),
        f"{purpose:5}{0:10}{0:5}{0:10} {'NONE':10}{0:10}{0:4} {'NONE':10}{0:10}{0:4}",
        f"{2 + 2 * len(parts):10}{len(values):10}{x is None:10}{0:13.5E}{STEP:13.5E}{0:13.5E}",
        *(f"{kind:10}{0:5}{0:5}{0:5} {label:20} {unit:20}" for kind, label, unit in axes),
    ]
    return "\n".join(records).encode() + b"\n" + body + b"    -1\n"


def peer(path, values, sampling=f"NPTS= {{}}, DT= {STEP} SEC", cell="{:15.7E}"):
    lines = [values[start : start + 5] for start in range(0, len(values), 5)]
    path.write_text(
        "PEER NGA STRONG MOTION DATABASE RECORD\nNowhere, 1/2/2003, Station 4, 90\n"
        f"VELOCITY TIME SERIES IN UNITS OF CM/SEC\n{sampling.format(len(values))}\n"
        + "".join("".join(map(cell.format, line)) + "\n" for line in lines)
    )


def _csv(y):
    return "t,y\n" + "".join(f"{t},{value}\n" for t, value in zip(instants(y), y, strict=True))


def _zip(path, y):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/a.csv", _csv(y))
        archive.writestr("__MACOSX/folder/._a.csv", "resource fork")


def _hdf5(path, y):
    with h5py.File(path, "w") as file:
        file["run/t"] = instants(y)
        file.create_dataset("run/y", data=y, compression="gzip").attrs["units"] = "N"


def _netcdf(form):
    def write(path, y):
        with netCDF4.Dataset(path, "w", format=form) as file:
            file.createDimension("t", None)
            file.createVariable("t", "f8", ["t"])[:] = instants(y)
            file.createVariable("y", "f8", ["t"])[:] = y

    return write


def _matlab(**options):
    return lambda path, y: scipy.io.savemat(
        path, {"t": instants(y), "y": y}, appendmat=False, **options
    )


def _numpy(save):
    def write(path, y):
        with open(path, "wb") as file:
            save(file, instants(y), y)

    return write


def _lvm(path, y):
    lvm(path, lvm_segment(["X_Value", "y"], [["", f"{one:.6f}"] for one in y]), x_columns="No")


# Each writes y at every STEP from 0. The values must have six decimals or fewer.
WRITERS = {
    "gzip": lambda path, y: path.write_bytes(gzip.compress(_csv(y).encode(), mtime=0)),
    "zip": _zip,
    "xlsx": lambda path, y: workbook(path, a=[["t", "y"], *zip(instants(y), y, strict=True)]),
    "parquet": lambda path, y: pq.write_table(pa.table({"t": instants(y), "y": y}), path),
    "mat4": _matlab(format="4"),
    "mat6": _matlab(oned_as="column"),
    "mat7": _matlab(do_compression=True),
    "mat73": lambda path, y: matlab_73(
        path, lambda file: [matlab_array(file, "t", instants(y)), matlab_array(file, "y", y)]
    ),
    "hdf5": _hdf5,
    "netcdf3": _netcdf("NETCDF3_CLASSIC"),
    "netcdf4": _netcdf("NETCDF4"),
    "npz": _numpy(lambda file, t, y: np.savez_compressed(file, t=t, y=y)),
    "npy": _numpy(lambda file, t, y: np.save(file, np.rec.fromarrays([t, y], names="t,y"))),
    "tdms": lambda path, y: tdms(path, [("run", "y", y, {"wf_increment": STEP})]),
    "lvm": _lvm,
    "uff": lambda path, y: path.write_bytes(uff_function(y)),
    "uff58b": lambda path, y: path.write_bytes(uff_function(y, binary="<")),
    "peer": peer,
}


def history(table):
    """The instants and values of a file from WRITERS."""
    name = "velocity" if "velocity" in table.header else "y"
    times = table.times("t") if "t" in table.header else table.own_instants(name)
    return times, table.numbers(name)
