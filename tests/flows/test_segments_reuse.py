"""What a `segments` job keeps, reuses and frees, and what `check` says of it."""

import numpy as np
import pytest

from segmented import MODEL, RATES, files, record
from simcred.store.cleaning import Keep, find_unused, free
from simcred.store.files import Store
from studies import write

HELD = f"""{MODEL}
    import pathlib, time

    def held(rate, x0, load, t):
        while t[0] > 58 and pathlib.Path("../gate").exists():
            pathlib.Path("../waiting").touch()
            time.sleep(0.02)
        if pathlib.Path("../gate").exists():
            time.sleep(0.1)  # until a checkpoint is due
        return {{"x": x(rate, x0, load, t)}}
"""


def test_a_result_is_reused_until_anything_that_decides_it_changes(tmp_path, run, check):
    def checked(changes=None):
        return check(study, changes)["jobs"]["segments"]

    study = write(tmp_path, files(columns := record()))
    planned, first = checked(), run(study).summary["segments"]
    assert planned["lengths"] == [{"length": 3, "segments": 4, "samples": 30, "left_out": 0}]
    assert 1 / 3 < planned["model_runs"] / first["model_runs"] < 3
    assert (planned["stored"], checked()["stored"]) == ("nothing", "result")
    assert checked({"segments.length": [3, 6]})["stored"] == "part"
    for changes in [
        {"seed": 1},
        {"inputs.rate.high": 9},
        {"inputs.x0": 1.0},
        {"sites.lab.window": [53, 62]},
        {"sites.lab.grid": {"start": 50, "stop": 62, "step": 0.05}},
        {"segments.initial_conditions": []},
    ]:
        assert checked(changes)["stored"] == "nothing", changes
    for changed in [
        {"model.py": MODEL.replace("-rate", "-2 * rate")},
        *(files(columns | {k: own + 0.01 * (own == own[3, 5])}) for k, own in columns.items()),
    ]:
        write(tmp_path, files(columns) | changed)
        assert checked()["stored"] == "nothing"
    write(tmp_path, files(columns))
    assert run(study).summary["segments"]["reused"]
    assert run(study, fresh=True).summary["segments"] == first


def test_cleaning_frees_only_the_fits_of_a_model_that_was_changed(tmp_path, run):
    old = run(study := write(tmp_path, files(record()))).summary["segments"]
    write(tmp_path, {"model.py": MODEL.replace("-rate", "-2 * rate")})
    new = run(study).summary["segments"]
    assert new["mean"]["rate"] == pytest.approx(old["mean"]["rate"] / 2, rel=1e-4)
    store, keep = Store.at(tmp_path / "results"), Keep(1, None)
    free(store, find_unused(store, keep), keep)
    assert run(study).summary["segments"]["reused"]
    write(tmp_path, {"model.py": MODEL})
    assert run(study).summary["segments"]["simulated"] == old["simulated"]


def test_finished_segments_survive_a_kill(tmp_path, run, check, processes):
    study = write(tmp_path / "study", files(record()) | {"model.py": HELD})
    study.write_text(study.read_text().replace("model.py:x", "model.py:held"))
    (tmp_path / "gate").touch()
    killed = processes.start("simcred", "run", study, "--untracked", "--workers", 1)
    killed.wait_for((tmp_path / "waiting").exists)
    killed.wait_for(lambda: check(study)["jobs"]["segments"]["stored"] == "part")
    killed.kill()
    killed.wait()
    (tmp_path / "gate").unlink()
    resumed, whole = (run(study, fresh=fresh).summary["segments"] for fresh in (False, True))
    assert 0 < resumed["simulated"] < whole["simulated"]
    assert resumed | {"simulated": 0} == whole | {"simulated": 0}


def test_a_second_job_has_its_own_name_and_results(tmp_path, run):
    second = {"kind": "segments", "length": 6, "initial_conditions": ["x0"]}
    result = run(write(tmp_path, files(record())), {"jobs.long": second})
    short, long = result.summary["segments"], result.summary["jobs"]["long"]
    assert (short["used"], long["used"]) == (4, 2)
    stored = result.data["jobs/long/segments"].estimate.values
    assert stored.ravel().tolist() == [one["estimate"]["rate"] for one in long["segments"]]
    pairs = np.sort(RATES.reshape(2, 2))
    assert ((pairs[:, :1] < stored) & (stored < pairs[:, 1:])).all()
