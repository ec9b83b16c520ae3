import gzip
import random
import subprocess
import sys
import unicodedata

import fsspec
import numpy as np
import pytest

from data_files import WRITERS, history, read
from services import HOST, answers, free_port
from simcred.errors import StudyError
from simcred.study import threads
from simcred.study.files import find_data, find_files

CSV = b"t,y\n1,1.5\n2,2.5\n"


def put(url, content=CSV):
    files, path = fsspec.url_to_fs(url, skip_instance_cache=True)
    files.pipe_file(path, content)


def test_a_glob_passes_over_lock_files_unless_it_asks_for_them(tmp_path):
    for name in ("a.xlsx", "~$a.xlsx", ".~lock.a.xlsx#", "b.tdms", "b.tdms_index", "Thumbs.db"):
        (tmp_path / name).touch()
    assert list(find_files(["*"], tmp_path)) == ["a.xlsx", "b.tdms"]
    assert list(find_files(["~$*"], tmp_path)) == ["~$a.xlsx"]


def test_an_accent_matches_however_it_is_composed(tmp_path):
    names = [unicodedata.normalize("NFD", "é 2.csv"), unicodedata.normalize("NFC", "é 10.csv")]
    for name in names:
        (tmp_path / name).touch()
    assert list(find_files(["é *.csv"], tmp_path)) == names
    assert list(find_files(["é 2.csv"], tmp_path).values()) == [tmp_path / names[0]]


def test_a_glob_in_a_bucket_sees_each_new_file_in_natural_order(s3_store, tmp_path):
    urls = [f"{s3_store}/Prüfung {number}.csv" for number in (1, 2, 10)]
    put(urls[0]), put(urls[2]), put(f"{s3_store}/~$Prüfung 1.csv")
    assert list(find_data([f"{s3_store}/*.csv"], tmp_path)) == [urls[0], urls[2]]
    put(urls[1])
    assert list(find_data([f"{s3_store}/*.csv"], tmp_path).values()) == urls
    assert list(find_data([f"{s3_store}/Prüfung ?.csv"], tmp_path)) == urls[:2]


@pytest.mark.parametrize("form", ["gzip", "hdf5", "xlsx"])
def test_a_file_in_a_bucket_is_read_afresh(s3_store, tmp_path, form):
    for values in ([1.0, 2.0], [3.0, 4.0, 5.0]):
        WRITERS[form](tmp_path / "a", np.array(values))
        put(url := f"{s3_store}/a [1]", (tmp_path / "a").read_bytes())
        [file] = find_data([url], tmp_path).values()
        assert history(read(file))[1].tolist() == values


def test_a_study_reads_its_data_from_a_bucket(s3_store, study, check):
    put(f"{s3_store}/a.csv"), put(f"{s3_store}/b.csv.gz", gzip.compress(CSV))
    site = check(study(), {"sites.lab.data": f"{s3_store}/*"})["sites"]["lab"]
    sums = {one["name"]: one["outputs"]["y"]["sum"] for one in site["experiments"]}
    assert sums == {"a": 4, "b": 4}


def test_a_file_on_a_web_server_is_read(processes, tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV)
    url = f"http://{HOST}:{(port := free_port())}/a.csv"
    server = processes.start("http.server", port, "--bind", HOST, "--directory", tmp_path)
    server.wait_for(lambda: answers(url))
    [file] = find_data([url], tmp_path).values()
    assert read(file).numbers("y").tolist() == [1.5, 2.5]


@pytest.mark.parametrize("url", ["s3://bucket/none.csv", "s3://bucket/none/*", "s3://none/a.csv"])
def test_a_url_with_no_file_says_so(s3, tmp_path, url):
    with pytest.raises(StudyError, match="matches no file"):
        find_data([url], tmp_path)


def test_a_store_that_does_not_answer_is_given_up(s3, s3_store, tmp_path, monkeypatch):
    monkeypatch.setattr("simcred.study.files._MOST_SECONDS", 0.3)
    s3.off()
    try:
        with pytest.raises(StudyError, match="cannot be reached: there was no answer"):
            find_data([f"{s3_store}/*.csv"], tmp_path)
    finally:
        s3.on()


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/a.csv",
        "s3://bucket/a.csv?Signature=hunter2",
        f"http://hunter2@{HOST}/a.csv",
        f"http://{HOST}/a.csv?hunter2",
    ],
)
def test_a_credential_in_a_url_is_refused_and_not_repeated(study, check, url):
    with pytest.raises(StudyError, match="seems to hold a credential") as refusal:
        check(study(), {"sites.lab.data": url})
    assert "hunter2" not in str(refusal.value)


def test_a_missing_backend_names_its_package():
    script = (
        "import sys; sys.modules['s3fs'] = None; from simcred.study.files import *;"
        "find_data(['s3://bucket/a.csv'], Path())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install s3fs" in done.stderr.splitlines()[-1]


def test_a_large_file_read_in_pieces_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(threads, "_PIECE_BYTES", 1000)
    (path := tmp_path / "a").write_bytes(content := random.Random(0).randbytes(10_007))
    assert threads.whole_content(path) == content
