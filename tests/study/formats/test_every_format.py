import bz2
import gzip
import lzma
import os
import subprocess
import sys
import tempfile
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data_files import WRITERS, history, instants, read, workbook
from simcred.errors import StudyError
from simcred.study.formats import isolation, limits
from simcred.study.formats.precision import widened
from studies import shared

Y = np.round(np.sin(np.arange(23)) * 40 + 0.123, 3)
every_format = pytest.mark.parametrize("form", WRITERS)


def written(folder, form, values=Y, name="Prüfung 1.DAT"):
    WRITERS[form](folder / "draft", values)
    return (folder / "draft").replace(folder / name)


@every_format
@settings(max_examples=5)
@given(thousandths=st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=40))
def test_a_history_reads_back_whatever_its_file_is_called(tmp_path, form, thousandths):
    values = np.array(thousandths) / 1000
    times, read_back = history(read(written(tmp_path, form, values)))
    assert_array_equal(read_back, values)
    assert_array_equal(times, instants(values))


@every_format
def test_any_format_may_be_packed(tmp_path, form):
    path = written(tmp_path, form)
    packing = [gzip, bz2, lzma][list(WRITERS).index(form) % 3]
    path.write_bytes(packing.compress(path.read_bytes()))
    table = read(path)
    assert_array_equal(history(table)[1], Y)
    assert table.found["compression"].startswith(("gzip", "bzip2", "xz"))


@pytest.mark.parametrize("form", ["lvm", "uff", "peer"])
@pytest.mark.parametrize(("encoding", "ending"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_format_of_text_survives_an_editor(tmp_path, form, encoding, ending):
    path = written(tmp_path, form)
    path.write_text(path.read_text(), encoding, newline=ending)
    assert_array_equal(history(read(path))[1], Y)


@every_format
def test_a_study_needs_no_more_keys_than_for_a_csv_file(study, check, tmp_path, form):
    path = study()
    written(tmp_path, form, name="test.csv")
    [experiment] = check(path)["sites"]["lab"]["experiments"]
    assert (experiment["start"], experiment["stop"]) == (0, instants(Y)[-1])
    assert experiment["outputs"]["y"]["sum"] == pytest.approx(Y.sum(), rel=1e-12)


@every_format
def test_a_file_that_is_cut_short_is_refused_or_read_whole(tmp_path, form):
    path = written(tmp_path, form)
    content = path.read_bytes()
    ends = {*range(len(content) - 12, len(content)), *range(0, len(content), len(content) // 15)}
    for end in sorted(ends):
        path.write_bytes(content[:end])
        with suppress(StudyError):
            table = read(path)
            if {"y", "velocity"} & set(table.header):
                assert_array_equal(history(table)[1], Y, err_msg=f"cut at {end}")


@every_format
def test_a_file_with_wrong_bytes_raises_nothing_but_a_study_error(tmp_path, form, monkeypatch):
    monkeypatch.setattr(isolation, "_LEAST_SECONDS", 2.0)
    path, rng, refused = written(tmp_path, form), np.random.default_rng(1), 0
    content = np.frombuffer(path.read_bytes(), np.uint8)
    for count in (1, 1, 1, 2, 2, 4, 4, 8, 16, len(content) // 10, len(content)):
        wrong = content.copy()
        wrong[rng.integers(8, len(wrong), count)] = rng.integers(256, size=count)
        path.write_bytes(wrong.tobytes())
        try:
            table = read(path)
            for column in table.columns[:9]:
                table.times(column), table.own_instants(column), table.unit(column)
        except StudyError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("name", "column", "rows", "first", "last", "step"),
    [
        ("labview_decimal_comma.lvm", "Excitation (Trigger)", 10, 0.914018, 0.680572, 3.90625e-5),
        ("labview_decimal_comma.lvm", "Response (Trigger)", 10, 1.204792, 1.212775, 3.90625e-5),
        ("ni_raw1.tdms", "First  Channel", 2000, -0.18402661, 0.00091556, 2e-5),
        ("analyser_case1.mat", "Time_chan_1", 4096, 0.030021405, -0.015599931, None),
        ("uff58_time_history.uff", "1x", 13, -3.81956, -5.84096, 5e-5),
        ("vicell_export.xlsx", "Total cells", 187, 135, 2566, None),
        ("RSN6_IMPVALL.I_I-ELC180-hor1.AT2", "acceleration", 5372, 9.984852e-4, -1.790158e-4, 0.01),
    ],
)
def test_instruments_files_read_to_their_known_values(name, column, rows, first, last, step):
    table = read(shared(f"instruments/{name}"))
    values = table.numbers(column)
    assert len(values) == rows
    assert_allclose(values[[0, -1]], [first, last], rtol=0, atol=5e-9)
    if step:
        assert_allclose(table.own_instants(column), step * np.arange(rows), rtol=1e-15)
    assert not table.warnings


def test_single_precision_becomes_the_shortest_decimal_that_gives_it_back():
    rng = np.random.default_rng(2)
    any_bits = rng.integers(2**32, size=50_000, dtype=np.uint32).view(np.float32)
    usual = rng.normal(size=50_000) * 10.0 ** rng.integers(-15, 8, 50_000)
    edges = [*2.0 ** np.arange(-60, 30), *10.0 ** np.arange(-20, 12), *np.arange(999) / 10]
    values = np.concatenate([any_bits, np.float32(usual), np.float32(edges)])
    assert_array_equal(widened(values), [float(str(one)) for one in values])


def readers():
    return [one for one in psutil.Process().children() if "reader_process" in str(one.cmdline())]


def test_a_reader_that_dies_gives_an_error_and_the_next_file_is_read(tmp_path):
    table = read(written(tmp_path, "hdf5"))
    [reader] = readers()
    reader.suspend()
    threading.Timer(0.2, reader.kill).start()
    with pytest.raises(StudyError, match="HDF5 reader crashed"):
        table.numbers("y")
    assert_array_equal(table.numbers("y"), Y)


def test_a_reader_is_stopped_when_its_time_is_up(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx", a=[[1.5] * 20] * 1000)
    size = (tmp_path / "a.xlsx").stat().st_size
    monkeypatch.setattr(isolation, "_LEAST_SECONDS", 0.001 - 10 * size / 1e6)
    with pytest.raises(StudyError, match="ran out of time"):
        read(tmp_path / "a.xlsx")


def test_no_reader_outlives_its_program_and_no_library_is_imported_there(tmp_path):
    script = (
        "import os, sys, psutil; from simcred.study.formats.reading import *;"
        "read_table(sys.argv[1], 'a', FormatKeys()).numbers('y');"
        "assert 'h5py' not in sys.modules;"
        "print(psutil.Process().children()[0].pid, flush=True); os._exit(0)"
    )
    pid = int(subprocess.check_output([sys.executable, "-c", script, written(tmp_path, "hdf5")]))
    with suppress(psutil.NoSuchProcess):
        reader = psutil.Process(pid)
        assert not psutil.wait_procs([reader], 10)[1] or reader.status() == psutil.STATUS_ZOMBIE


def test_threads_each_get_their_own_files_values(tmp_path):
    paths = [written(tmp_path, "npz", Y + number, f"{number}.npz") for number in range(12)]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda path: read(path).numbers("y"), paths))
    assert_array_equal(values, Y + np.arange(12)[:, None])


def test_a_file_that_changes_between_two_columns_is_refused(tmp_path):
    table = read(written(tmp_path, "npz"))
    written(tmp_path, "npz", Y[:5])
    with pytest.raises(StudyError, match="changed while it was being read"):
        table.numbers("y")


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = written(tmp_path, "tdms")
    (tmp_path / "nptdms.py").write_text("raise ModuleNotFoundError(name='nptdms')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "_reader", reader := isolation._Reader())
    with pytest.raises(StudyError, match=r"needs the package nptdms.*\[formats\]"):
        read(path)
    reader.stop()


def test_an_unpacked_copy_goes_with_its_table(tmp_path, monkeypatch):
    path = written(tmp_path, "npy")
    path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    table = read(path)
    assert len(os.listdir(tmp_path)) == 2
    del table
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize(("start", "gib"), [(b"t,y\n1,2\n", 1), (b"\x89HDF\r\n\x1a\n", 64)])
def test_a_file_over_its_limit_is_refused_unread(tmp_path, start, gib):
    (path := tmp_path / "a").write_bytes(start)
    os.truncate(path, gib * 2**30 + 1)
    with pytest.raises(StudyError, match=f"over the limit of {gib} GiB"):
        read(path)


@pytest.mark.parametrize("form", ["gzip", "zip", "xlsx", "npz", "mat7"])
def test_a_file_that_unpacks_to_too_much_is_refused(tmp_path, form):
    path, size = tmp_path / "a", limits.GIB // 4 + 2**20
    if form == "gzip":
        path.write_bytes(gzip.compress(b"1" * 2**20) * (size >> 20))
    elif form == "mat7":
        head = written(tmp_path, "mat6").read_bytes()
        packed = gzip.zlib.compress(head[128:132] + size.to_bytes(4, "little") + head[136:])
        path.write_bytes(head[:128] + np.uint32([15, len(packed)]).tobytes() + packed)
    else:
        name = {"zip": "a.csv", "xlsx": "xl/workbook.xml", "npz": "t.npy"}[form]
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            with archive.open(name, "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": (size // 8,)}
                np.lib.format.write_array_header_1_0(member, header)
            archive.getinfo(name).file_size += size
    with pytest.raises(StudyError, match="unpacks to over the limit"):
        read(path).numbers("t")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x80\x04\x95\x05\0\0\0\0\0\0\0]\x94.", "a pickle"),
        (b"TDSh\x0e\0\0\0", "only the index"),
        (b"a.csv".ljust(257, b"\0") + b"ustar\0", "tar archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"PK\x05\x06" + bytes(18), "must hold one file"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))), "again and again"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, content, message):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(StudyError, match=rf"^a\.mat: .*{message}"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["PAR1", "CDF", "PK", "BZh9", "TDSm", "LabVIEW Measurement"])
def test_a_heading_that_starts_like_a_signature_is_text(tmp_path, name):
    (tmp_path / "a").write_text(f"{name},y\n1,2\n2,3\n")
    assert read(tmp_path / "a").header == [name, "y"]
