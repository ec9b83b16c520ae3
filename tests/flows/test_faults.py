"""Each fault ends in an undisturbed run's results, having computed again only what was lost."""

import json
import os
import random
import shutil
import time
from pathlib import Path

import fsspec
import pytest
import xarray as xr

import simcred
from rig import CHUNK, CHUNKS, REALIZATIONS, Rig, stored
from services import DaskCluster, alive, wait_until, with_empty
from studies import command

THREADS = 2  # So many chunks can be in the making when a fault strikes.


@pytest.fixture(scope="module")
def as_undisturbed(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("undisturbed")
    rig = Rig(folder / "study", folder / "notes")
    expected = simcred.run(rig.study, scheduler=client, untracked=True).summary
    assert rig.calls == CHUNKS
    results, ensemble = stored(expected)

    def confirm(summary):
        assert summary["validate"]["results"] == expected["validate"]["results"]
        own_results, own_ensemble = stored(summary)
        xr.testing.assert_identical(own_results, results)
        if own_ensemble is not None:
            xr.testing.assert_equal(own_ensemble, ensemble)

    return confirm


def summaries(store):
    """Of all that looks complete: the runs with a summary, and those that are pointed to."""
    files = fsspec.open_files(
        [f"{store}/runs/*/summary.json", f"{store}/latest/**/*.json"], skip_instance_cache=True
    )
    return [json.loads(file.fs.cat(file.path)) for file in files]


def test_the_client_is_killed_at_random_points(rig, start_run, as_undisturbed):
    rig, chance = rig(seconds=0.15), random.Random(3)
    store, kills = rig.folder / "results", 0

    def kill_after(condition, at_most_seconds):
        run = start_run(rig, "--untracked", "--workers", THREADS)
        wait_until(lambda: condition() or run.poll() is not None)
        time.sleep(chance.uniform(0, at_most_seconds))
        family = run.family() if run.poll() is None else []
        run.kill()
        run.wait()
        wait_until(lambda: not alive(family), 10)
        for summary in summaries(store):
            assert Path(summary["paths"]["report"]).read_text().endswith("</html>")
            as_undisturbed(summary)

    kill_after(lambda: list(store.glob("claims/*.json")), 0.2)  # as the ensemble is created
    for kills in range(1, 4):  # as it is filled
        kill_after(lambda kills=kills: rig.calls >= 5 * kills, 0.3)
    assert summaries(store) == []
    for _ in range(3):  # as the results are written
        kill_after(lambda before=set(store.glob("runs/*")): set(store.glob("runs/*")) - before, 0.8)  # noqa: B008
    as_undisturbed(start_run(rig, "--untracked").summary())
    assert CHUNKS <= rig.calls <= CHUNKS + (kills + 1) * THREADS


def test_a_killed_run_that_keeps_no_ensemble_resumes_too(rig, start_run, as_undisturbed):
    rig, flags = rig(seconds=0.5), ["--untracked", "--workers=2", "--set=validate.keep=false"]
    rig.hold_after(18)
    run = start_run(rig, *flags)
    run.wait_for(rig.is_held)
    run.kill()
    rig.wait_until_idle()
    rig.release()
    summary = start_run(rig, *flags).summary()
    as_undisturbed(summary)
    # Those held back, and at most two seconds of the two workers' time.
    assert 6 * CHUNK <= summary["validate"]["simulated"] <= (6 + 8) * CHUNK


def test_workers_are_killed_leave_and_join_and_then_the_scheduler_is_killed(
    rig, processes, start_run, unshared, far_cluster, s3_store, as_undisturbed
):
    cluster, rig = DaskCluster(processes, workers=2, hidden=unshared), rig()
    flags = ["--untracked", "--store", s3_store, "--scheduler"]
    rig.hold_after(6)
    run = start_run(rig, *flags, cluster.address)
    run.wait_for(lambda: rig.calls == 6 + THREADS)
    family = [process for worker in cluster.workers for process in worker.family()]
    cluster.workers[0].kill()
    cluster.workers[1].terminate()
    run.wait_for(lambda: "no worker" in run.said())
    wait_until(lambda: not alive(family), 20)
    rig.hold_after(14)
    cluster.add_worker()
    run.wait_for(lambda: rig.calls == 15)

    cluster.scheduler.kill()
    assert run.wait(30) == 1
    assert "lost the Dask scheduler" in run.said()
    assert "Traceback" not in run.said()
    assert summaries(s3_store) == []
    rig.wait_until_idle()
    rig.release()
    summary = start_run(rig, *flags, far_cluster.address).summary()
    as_undisturbed(summary)
    assert rig.calls == CHUNKS + 3  # those that were held at the two faults
    assert summary["validate"]["simulated"] == REALIZATIONS - 12 * CHUNK


def test_a_run_outlives_a_killed_worker(rig, processes, start_run, as_undisturbed):
    cluster, rig = DaskCluster(processes, workers=2), rig()
    rig.hold_after(6)
    run = start_run(rig, "--untracked", "--scheduler", cluster.address)
    run.wait_for(lambda: rig.calls == 6 + THREADS)
    cluster.workers[0].kill()
    cluster.workers[0].wait()
    rig.release()
    as_undisturbed(run.summary())
    assert rig.calls == CHUNKS + 1


def test_chunks_in_s3_are_deleted_truncated_and_flipped(
    rig, start_run, far_cluster, s3_store, as_undisturbed
):
    rig, flags = rig(), ["--untracked", "--store", s3_store, "--scheduler", far_cluster.address]
    (ensemble,) = start_run(rig, *flags).summary()["validate"]["ensembles"]["lab"]
    files, chunk = fsspec.filesystem("s3"), ensemble["path"] + "/y/c/{}/0"
    files.rm_file(chunk.format(2))
    files.pipe(chunk.format(5), files.cat(chunk.format(5))[:100])
    whole = files.cat(chunk.format(9))
    files.pipe(chunk.format(9), whole[:50] + bytes([whole[50] ^ 4]) + whole[51:])
    summary = start_run(rig, *flags).summary()
    as_undisturbed(summary)
    assert (rig.calls, summary["validate"]["simulated"]) == (CHUNKS + 3, 3 * CHUNK)


@pytest.mark.parametrize("patience", [120, 0])
def test_the_store_is_down_for_a_while(
    rig, start_run, far_cluster, s3, s3_store, as_undisturbed, patience
):
    rig, flags = rig(), ["--untracked", "--store", s3_store, "--scheduler", far_cluster.address]
    rig.hold_after(6)
    run = start_run(rig, *flags, env={"SIMCRED_STORE_PATIENCE": str(patience)})
    run.wait_for(lambda: rig.calls == 6 + THREADS)
    s3.off()
    try:
        rig.release()
        if patience:
            time.sleep(20)  # longer than the S3 client's own retries
        else:
            assert run.wait(120) == 1
    finally:
        s3.on()
    if not patience:
        assert f"error: cannot write to {s3_store}" in run.said()
        assert summaries(s3_store) == []
        run = start_run(rig, *flags)
    as_undisturbed(run.summary())
    assert rig.calls == CHUNKS if patience else rig.calls <= CHUNKS + 2 * THREADS


def test_the_disk_is_full_and_then_has_space(rig, processes, start_run, tmp_path, as_undisturbed):
    rig, disk = rig(), tmp_path / "disk"
    disk.mkdir()
    keeper = processes.start(
        "timeit", "import time; time.sleep(600)", prefix=with_empty(disk, "4m")
    )
    seen = Path(f"/proc/{keeper.pid}/root{disk}")  # the small disk, from here
    keeper.wait_for(lambda: seen.stat().st_dev != disk.stat().st_dev)
    beside = ["nsenter", "--target", keeper.pid, "--mount"] + [
        "--user",
        "--preserve-credentials",
    ] * (os.geteuid() != 0)

    def start():
        return start_run(rig, "--untracked", "--workers", THREADS, "--store", disk, prefix=beside)

    def fail_for_space(run, spare_bytes):
        with pytest.raises(OSError, match="No space"):
            (seen / "ballast").write_bytes(bytes(5_000_000))
        os.truncate(seen / "ballast", (seen / "ballast").stat().st_size - spare_bytes)
        rig.release()
        assert run.wait(60) == 1
        assert "No space left on device" in run.said()
        assert "Traceback" not in run.said()
        assert not list(seen.rglob("summary.json"))
        assert not list(seen.glob("latest/*"))
        (seen / "ballast").unlink()

    rig.hold_after(6)
    (run := start()).wait_for(lambda: rig.calls == 6 + THREADS)
    fail_for_space(run, 0)  # among the chunks
    rig.hold_after(lost := rig.calls)
    (run := start()).wait_for(lambda: rig.calls == lost + THREADS)
    fail_for_space(run, 4096 * (2 * CHUNKS + 4))  # among the results
    assert list(seen.glob("runs/*"))
    summary = start().summary()
    shutil.copytree(seen, disk, dirs_exist_ok=True)
    as_undisturbed(summary)
    assert summary["validate"]["simulated"] == 0
    assert rig.calls <= CHUNKS + 2 * THREADS


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_two_runs_at_once_take_turns_and_clean_spares_them(
    rig, start_run, s3_store, as_undisturbed, where
):
    rig = rig()
    store = s3_store if where == "s3" else rig.folder / "results"
    rig.hold_after(6)
    runs = [start_run(rig, "--untracked", "--store", store) for _ in range(2)]
    runs[0].wait_for(lambda: rig.is_held() and "Waiting for" in runs[0].said() + runs[1].said())
    cleaned = command("clean", "--store", store, "--keep", 0, "--json")
    assert json.loads(cleaned.stdout)["unused"] == []
    rig.release()
    both = [run.summary() for run in runs]
    for summary in both:
        as_undisturbed(summary)
    assert sorted(one["validate"]["simulated"] for one in both) == [0, REALIZATIONS]
    assert rig.calls == CHUNKS
    with fsspec.open(f"{store}/latest/rig.json") as latest:
        assert json.load(latest)["run"] == max(one["run"] for one in both)
