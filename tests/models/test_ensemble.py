import json
import os

import fsspec
import numpy as np
import pytest
import xarray as xr

from simcred import RunError, StudyError
from simcred.models.ensemble import arrays
from simcred.models.guard import Guard
from simcred.models.protocol import Call
from simcred.models.sites import Sites
from simcred.study.load import load
from studies import csv, curves, write

TIME = np.linspace(0, 4, 41)
MEASURED = np.array([0, 0.55, 1.3, 2.77, 4])
VALUES = np.random.default_rng(4).normal(size=(50, 41)).astype(np.float32).astype(np.float64)
RUNS = xr.Dataset(
    {"y": (("realization", "time"), VALUES), "k": ("realization", np.arange(50.0))}, {"time": TIME}
)
STUDY = """
    [sites.lab]
    data = "test.csv"
    [validate]
    tolerance = 0.8
"""


@pytest.fixture
def scored(tmp_path, run):
    study = write(tmp_path, {"study.toml": STUDY, "test.csv": csv(t=MEASURED, y=0 * MEASURED)})
    return lambda source, settings=None, **keys: run(
        study, {"model": {"ensemble": source, **keys}, **(settings or {})}
    )


def assert_scores(result, values=VALUES):
    agrees = abs(np.array([np.interp(MEASURED, TIME, row) for row in values])) < 0.8
    instantaneous, first_passage, _ = curves(result)[:, 0, 0]
    np.testing.assert_allclose(instantaneous, agrees.mean(axis=0))
    np.testing.assert_allclose(first_passage, np.cumprod(agrees, axis=1).mean(axis=0))


def to_zarr(dataset, path, chunks=None, **options):
    encoding = {"y": {"chunks": chunks}} if chunks else {}
    dataset.to_zarr(path, encoding=encoding, consolidated=False, mode="w", **options)
    return str(path)


@pytest.mark.parametrize(
    ("transposed", "chunks", "version"),
    [(False, (7, 9), 3), (True, (1, 50), 2), (False, (1, 41), 3)],
)
def test_any_chunking_or_order_gives_the_same(transposed, chunks, version, scored, tmp_path):
    runs = RUNS.transpose() if transposed else RUNS
    source = to_zarr(runs, tmp_path / "runs.zarr", chunks, zarr_format=version)
    result = scored(source, {"validate.chunks": {"realizations": 16, "steps": 2}})
    assert_scores(result)
    assert result.summary["validate"]["realizations"] == 50
    assert not (tmp_path / "results/ensembles").exists()


def test_a_call_reads_a_slab_at_a_time(tmp_path, monkeypatch):
    source = to_zarr(RUNS.transpose(), tmp_path / "runs.zarr", (2, 50))
    study = load(write(tmp_path, {"study.toml": STUDY}), {"model": {"ensemble": source}})
    model, sizes, read = Sites(study, Guard(), print, tmp_path).model("lab"), [], xr.Variable.load
    monkeypatch.setattr(arrays, "_VALUES_IN_A_READ", 200)
    monkeypatch.setattr(xr.Variable, "load", lambda self: sizes.append(self.size) or read(self))
    with model.running() as evaluate:
        answer = evaluate(Call({}, TIME[::2], True, np.arange(50)))
    np.testing.assert_array_equal(answer.outputs["y"], VALUES[:, ::2])
    assert 0 < max(sizes) <= 200


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_decoded_whatever_it_calls_things(engine, scored, tmp_path):
    runs = RUNS.rename(realization="case", time="Time", y="Y").expand_dims(height=[2.0])
    runs["Y"] = (runs.Y - 3) / 2
    runs["Time"] = np.datetime64("2026-03-04T12:00") + (1000 * TIME).round().astype("m8[ms]")
    packing = {"Y": {"scale_factor": 0.5, "add_offset": 1.0, "dtype": "f8"}}
    runs.to_netcdf(tmp_path / "runs.nc", engine=engine, encoding=packing)
    result = scored("runs.nc", columns={"y": {"scale": 2, "offset": 3}})
    assert_scores(result)
    assert "first date is taken as t = 0" in result.summary["warnings"][0]


def test_several_files_hold_consecutive_runs(scored, tmp_path):
    for number, rows in {2: slice(0, 30), 10: slice(30, 50)}.items():
        RUNS.isel(realization=rows).to_netcdf(tmp_path / f"batch{number}.nc", engine="h5netcdf")
    result = scored("batch*.nc", {"validate.realizations": 35})
    assert_scores(result, VALUES[:35])
    assert "only the first 35 of the 50 runs" in result.summary["warnings"][0]


def test_a_store_for_each_run(scored, tmp_path):
    for number in range(3):
        to_zarr(RUNS[["y"]].isel(realization=number), tmp_path / f"run{number}.zarr")
    assert_scores(scored("run*.zarr"), VALUES[:3])


def test_a_doubt_of_any_run_and_the_data_among_the_runs_are_warned_of(scored, tmp_path):
    runs = {"a.csv": csv(t=TIME, y=VALUES[0]), "b.csv": csv(t=TIME, y=[*VALUES[1, :-1], -9999])}
    write(tmp_path, runs)
    for _ in range(2):  # The second time, its result is reused.
        among, doubt = scored("*.csv").summary["warnings"]
        assert "include the measured 'test.csv'" in among
        assert "b.csv" in doubt
        assert "-9999" in doubt


def test_runs_can_be_in_an_object_store(scored, s3_store):
    assert_scores(scored(to_zarr(RUNS, f"{s3_store}/runs.zarr", (25, 41))))
    assert_scores(scored(to_zarr(RUNS + 0.5, f"{s3_store}/runs.zarr", (25, 41))), VALUES + 0.5)
    files = fsspec.filesystem("s3")
    files.pipe(f"{s3_store}/runs.nc", bytes(RUNS.to_netcdf(engine="h5netcdf")))
    assert_scores(scored(f"{s3_store}/runs.nc"))
    files.pipe({f"{s3_store}/t/{k}.csv": csv(t=TIME, y=VALUES[k]).encode() for k in range(3)})
    assert_scores(scored(f"{s3_store}/t/*.csv"), VALUES[:3])


@pytest.mark.parametrize("small", [True, False])
def test_changed_runs_are_scored_again(small, scored, tmp_path, monkeypatch):
    monkeypatch.setattr("simcred.models.ensemble.source._MOST_FILES_SENT", 1000 * small)
    RUNS.to_netcdf(path := tmp_path / "runs.nc", engine="scipy")
    assert [scored("runs.nc").summary["validate"]["reused"] for _ in range(2)] == [False, True]
    before = path.stat()
    (RUNS + 0.5).to_netcdf(path, engine="scipy")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert_scores(scored("runs.nc"), VALUES + 0.5)


def test_an_unfinished_run_is_a_failure(scored, tmp_path):
    holed = RUNS.copy(deep=True)
    holed.y[7, 20:] = np.nan
    source = to_zarr(holed, tmp_path / "runs.zarr")
    with pytest.raises(RunError, match="failed on realization 7"):
        scored(source)
    assert_scores(scored(source, {"validate.max_failed": 0.02}), np.delete(VALUES, 7, axis=0))


def test_a_zero_is_a_value_and_what_netcdf_never_got_is_not(scored, tmp_path):
    runs = RUNS.copy(deep=True)
    runs.y[:, 0] = 0
    runs.y.encoding["_FillValue"] = 0.0
    assert_scores(scored(to_zarr(runs, tmp_path / "runs.zarr", zarr_format=2)), runs.y.values)
    runs.y[3], runs.y.encoding["_FillValue"] = 9.969209968386869e36, None
    runs.to_netcdf(tmp_path / "runs.nc", engine="h5netcdf")
    with pytest.raises(RunError, match="failed on realization 3"):
        scored("runs.nc")


def test_a_short_or_foreign_table_is_named(scored, tmp_path):
    def table(steps, unit):
        return csv(**{"t": TIME[:steps], f"y ({unit})": VALUES[0, :steps]})

    write(tmp_path, {"a/1.csv": table(41, "m"), "a/2.csv": table(30, "m")})
    with pytest.raises(RunError, match=r"a/2\.csv runs from t = 0 to 2\.9"):
        scored("a/*.csv")
    write(tmp_path, {"a/2.csv": table(41, "mm")})
    with pytest.raises(RunError, match=r"2\.csv has 'y' in mm, but the first run had it in m"):
        scored("a/*.csv")


def test_static_runs_have_one_value_each(scored, tmp_path):
    write(tmp_path, {"static.csv": "k\n10.1\n49.5\n"})
    source = to_zarr(RUNS[["k"]], tmp_path / "runs.zarr")
    result = scored(source, {"sites.lab.data": "static.csv"})
    np.testing.assert_allclose(curves(result)[0, 0, 0], [1 / 50, 1 / 50])


def test_an_ensemble_of_simcreds_own_can_be_the_model(study, run):
    first = run(path := study())
    source = first.summary["validate"]["ensembles"]["lab"][0]["path"]
    np.testing.assert_array_equal(curves(run(path, {"model": {"ensemble": source}})), curves(first))


@pytest.mark.parametrize(
    ("runs", "settings", "message"),
    [
        (RUNS, {"validate.realizations": 51}, "holds only 50 run"),
        (RUNS.isel(time=slice(30)), {}, r"runs from t = 0 to 2\.9, but the measurements"),
        (RUNS.isel(time=slice(None, None, -1)), {}, "runs backwards"),
        (RUNS.drop_vars("time"), {}, "'time' has no values"),
        (RUNS.rename(realization="a").expand_dims(b=2), {}, "along any of 'a', 'b'"),
        (RUNS.expand_dims(sensor=2), {}, "over realizations and time alone"),
        (RUNS.rename(time="step"), {}, "over realizations and time alone"),
        (RUNS, {"model.columns.y": "z"}, "'y' needs one variable"),
    ],
)
def test_what_cannot_be_scored_is_named(runs, settings, message, scored, tmp_path):
    with pytest.raises(StudyError, match=message):
        scored(to_zarr(runs, tmp_path / "runs.zarr"), settings)


def test_damage_is_named_and_nothing_is_unpickled(scored, tmp_path):
    for engine in ("scipy", "h5netcdf"):
        whole = bytes(RUNS.to_netcdf(engine=engine))
        (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
        with pytest.raises(StudyError, match="damaged"):
            scored("cut.nc")
    source = to_zarr(RUNS, tmp_path / "runs.zarr", (10, 41), zarr_format=2)
    (tmp_path / "runs.zarr/y/4.0").write_bytes(b"garbage")
    with pytest.raises(RunError, match=r"runs\.zarr: .*damaged"):
        scored(source, {"validate.max_failed": 0.5})
    metadata = tmp_path / "runs.zarr/time/.zarray"
    pickled = json.loads(metadata.read_text()) | {"dtype": "|O", "fill_value": None}
    pickled["filters"] = [{"id": "vlen-utf8"}, {"id": "pickle"}]
    metadata.write_text(json.dumps(pickled))
    with pytest.raises(StudyError, match="'time' is pickled"):
        scored(source)
