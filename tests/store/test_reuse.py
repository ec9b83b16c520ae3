"""An ensemble is reused whenever it may be, and never when it may not."""

import os
import shutil
import subprocess
import threading

import numpy as np
import pytest
import xarray as xr

from simcred import RunError
from studies import LINE, csv, curves, ensemble, ensemble_path, simulated, write

CHUNKED = {
    "model": {"python": "model.py:y", "pointwise": True},
    "validate.chunks": {"realizations": 64, "steps": 4},
}
TEN_INSTANTS = {"test.csv": csv(t=np.arange(10), y=np.arange(10))}


def test_an_ensemble_opens_with_xarray_alone(study, run, recwarn):
    stored = xr.open_zarr(ensemble_path(run(study())))
    assert stored.y.dims == ("realization", "time")
    assert stored.realization.values.tolist() == list(range(200))
    np.testing.assert_array_equal(stored.y, stored.slope * stored.time)
    assert stored.attrs["format"] == 1
    assert not recwarn.list


def test_new_data_a_new_tolerance_or_an_unused_input_reuses_it(study, run):
    first = run(study())
    path = study({"test.csv": "t,y\n1,1.2\n2,2.0\n3,3.3\n"})
    again = run(path, {"validate.tolerance": "9%", "inputs.spare": 1, "validate.chunks.steps": 2})
    assert (simulated(first), simulated(again)) == (200, 0)
    fresh = run(path, {"validate.tolerance": "9%"}, fresh=True)
    assert simulated(fresh) == 200
    np.testing.assert_array_equal(curves(again), curves(fresh))
    assert ensemble_path(first) != ensemble_path(fresh) == ensemble_path(run(path))


def test_more_realizations_extend_it_and_fewer_lose_nothing(study, run):
    path = study(TEN_INSTANTS)
    results = [run(path, CHUNKED | {"validate.realizations": n}) for n in (100, 333, 70, 333)]
    assert list(map(simulated, results)) == [100, 233, 0, 0]
    for result in results[1:3]:
        count = {"validate.realizations": result.summary["validate"]["realizations"]}
        direct = run(path, count, store=path.parent / str(count.values()))
        np.testing.assert_array_equal(curves(result), curves(direct))
        xr.testing.assert_equal(
            ensemble(result).sel(realization=ensemble(direct).realization), ensemble(direct)
        )


def test_nan_that_the_model_gives_where_nothing_is_measured_counts_as_stored(study, run):
    model = """
        import numpy as np
        def y(slope, t):
            return {"y": slope * t, "onset": np.where(slope * t > 8.5, t, np.nan)}
    """
    path = study({"model.py": model, **TEN_INSTANTS})
    run(path, CHUNKED)
    more = run(path, CHUNKED | {"validate.realizations": 210})
    assert simulated(more) == 10
    assert simulated(run(path, CHUNKED | {"validate.tolerance": 1})) == 0
    stored = ensemble(more)
    np.testing.assert_array_equal(stored.onset.isnull(), stored.y <= 8.5)


def test_a_study_moved_with_its_store_keeps_its_ensembles(tmp_path, run):
    run(write(tmp_path / "here", LINE))
    assert simulated(run(shutil.move(tmp_path / "here", tmp_path / "there"))) == 0


def test_keep_false_stores_no_ensemble(study, run):
    path = study()
    assert run(path, {"validate.keep": False}).summary["validate"]["ensembles"] == {"lab": []}
    assert not (path.parent / "results/ensembles").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"inputs.slope.std": 0.2},
        {"sites.lab.inputs.slope": {"dist": "normal", "mean": 1.0, "std": 0.1}},
        {"sites.lab.grid": {"stop": 3, "step": 1}},
        {"inputs.gain": 2},
    ],
    ids=list,
)
def test_a_changed_input_grid_or_seed_gets_a_new_one(study, run, change):
    path = study({"model.py": "def y(slope, t, gain=1): return gain * slope * t"})
    run(path)
    assert simulated(run(path, change)) == 200


@pytest.mark.parametrize(
    ("top", "body", "file", "content"),
    [
        ("", "", "model.py", "def y(slope, t): return {}"),
        ("import helper", "return helper.K", "helper.py", "K = {}"),
        ("from lib import deep", "return deep.K", "lib/deep.py", "K = {}"),
        (
            "import sys; sys.path.append('far'); import aside",
            "return aside.K",
            "far/aside.py",
            "K = {}",
        ),
        ("import importlib", "return importlib.import_module('he' + 'lp').K", "help.py", "K = {}"),
        ("import runpy", "return runpy.run_path('k.py')['K']", "k.py", "K = {}"),
        (
            "",
            "if len(slope) < 10: return 0\n    import rare\n    return rare.K",
            "rare.py",
            "K = {}",
        ),
        ("K = float(open('k.txt').read())", "return K", "k.txt", "{}"),
        ("import pkgutil", "return int(pkgutil.get_data('model', 'k.txt'))", "k.txt", "{}"),
        ("import os", "return int(os.popen('cat <k.txt').read())", "k.txt", "{}"),
        ("import os; NAME = 'k.h5'", "return int(os.popen('cat in/*').read())", "in/k.h5", "{}"),
        ("import numpy as np", "return np.loadtxt('tables/k.txt')", "tables/k.txt", "{}"),
        (
            "",
            "return 0 if len(slope) < 10 else float(open('listed.txt').read())",
            "listed.txt",
            "{}",
        ),
    ],
)
def test_an_edit_to_anything_that_the_model_uses_gets_a_new_one(
    study, run, top, body, file, content
):
    model = {"model.py": f"{top}\ndef y(slope, t):\n    {body}", "listed.txt": "0"}
    settings = {"model": {"python": "model.py:y", "files": ["listed.txt"]}}
    for level in (1, 2):
        path = study(model | {file: content.format(level)})
        os.utime(path.parent / file, (1e9, 1e9))  # Neither its size nor its time tells.
        assert (ensemble(run(path, settings)).y == level).all()
    assert simulated(run(path, settings)) == 0


def test_a_new_file_in_a_folder_that_the_model_lists_gets_a_new_one(study, run):
    model = "import glob\ndef y(slope, t): return len(glob.glob('parts/*'))"
    run(study({"model.py": model, "parts/a": ""}))
    assert (ensemble(run(study({"model.py": model, "parts/b/c": ""}))).y == 2).all()


def test_a_log_that_the_model_writes_does_not_prevent_reuse(study, run):
    path = study({"model.py": "def y(slope, t):\n    open('log', 'a+').write('x')\n    return t"})
    assert [simulated(run(path)) for _ in range(2)] == [200, 0]


def test_a_file_that_changes_during_the_run_fails_it(study, run):
    model = """
        def y(slope, t):
            if len(slope) > 10: open("k.txt", "w").write("22")
            return float(open("k.txt").read())
    """
    with pytest.raises(RunError, match=r"k.txt, which the model reads, changed during the run"):
        run(study({"model.py": model, "k.txt": "1"}))


def flip_a_bit(path, place=9):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [os.remove, flip_a_bit, lambda path: os.truncate(path, 3)])
@pytest.mark.parametrize(
    ("file", "lost"),
    [("y/c/1/1", 64), ("y/c/3/2", 8), ("slope/c/0", 0), ("time/c/0", 0), ("y/zarr.json", 200)],
)
def test_only_what_is_missing_or_damaged_is_computed_again(study, run, damage, file, lost):
    path = study(TEN_INSTANTS)
    first = run(path, CHUNKED)
    expected = ensemble(first)
    damage(ensemble_path(first) / file)
    again = run(path, CHUNKED)
    assert simulated(again) == lost
    np.testing.assert_array_equal(curves(again), curves(first))
    xr.testing.assert_identical(ensemble(again), expected)


def test_a_failed_run_resumes_from_what_it_stored(study, run):
    model = """
        import os
        def y(slope, t):
            assert slope.max() < 1.3 or os.path.exists("mended")
            return slope * t
    """
    path, settings = (
        study({"model.py": model}),
        {"validate.realizations": 5000, "validate.chunks.realizations": 16},
    )
    with pytest.raises(RunError):
        run(path, settings)
    (partial,) = (path.parent / "results/ensembles").glob("*.zarr")
    unwritten = int(xr.open_zarr(partial, chunks=None).y.isnull().all("time").sum())
    (path.parent / "mended").touch()
    resumed = run(path, settings)
    assert 0 < simulated(resumed) <= unwritten < 5000
    np.testing.assert_array_equal(curves(resumed), curves(run(path, settings, fresh=True)))


def test_ensembles_whose_chunks_do_not_line_up_still_give_the_right_scores(study, run):
    path, other = (
        study(),
        {"sites.field": {"data": "test.csv", "inputs": {"slope": {"low": 0, "high": 2}}}},
    )
    for site, rows in (("lab", 7), ("field", 10)):
        run(path, other | {"validate.sites": [site], "validate.chunks.realizations": rows})
    both = run(path, other)
    assert simulated(both) == 200
    xr.testing.assert_identical(both.data, run(path, other, fresh=True).data)


def test_names_cannot_collide_or_lead_out_of_the_store(study, run):
    model = "def y(slope, t): return {'y': t, '../up': t, 'time': 2 * t, 'slope': 3 * t}"
    path = study({"model.py": model})
    result = run(path, {"sites": {"../../site": {"data": "test.csv"}}})
    stored = ensemble(result, "../../site")
    assert set(stored.data_vars) == {"y", "%2E.%2Fup", "time_output", "slope", "slope_input"}
    assert list(result.data["validate"].children) == ["%2E.%2F..%2Fsite"]
    assert set(os.listdir(path.parent)) == {*LINE, "results"}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_rebuilt_library_is_loaded_anew(study, run):
    path = study({"model.py": "import ctypes\ndef y(slope, t): return ctypes.CDLL('./k.so').k()"})
    for level in (1, 2):
        build = ["cc", "-shared", "-xc", "-o", path.with_name("k.so"), "-"]
        subprocess.run(build, input=f"int k() {{ return {level}; }}", text=True, check=True)
        assert (ensemble(run(path)).y == level).all()


@pytest.mark.parametrize("keep", [True, False])
def test_an_unchanged_job_reuses_its_result_and_is_judged_afresh(study, run, keep):
    def job(changes=None, **options):
        return run(path, {"validate.keep": keep} | (changes or {}), **options)

    path = study()
    first, again = job(), job({"validate.require.accumulated": 1})
    assert [one.summary["validate"]["reused"] for one in (first, again)] == [False, True]
    assert (simulated(again), again.summary["passed"]) == (0, False)
    xr.testing.assert_identical(again.data, first.data)
    changed = [
        job(fresh=True),
        job({"validate.tolerance": 0.26}),
        job({"validate.realizations": 199}),
        job({"sites.lab.window": [2, 3]}),
        study({"test.csv": "t,y\n1,1.0\n2,2.1\n3,2.8\n"}) and job(),
        study({"test.csv": "t,y\n1,1.0\n2,\n3,2.8\n"}) and job(),
    ]
    assert not any(one.summary["validate"]["reused"] for one in changed)


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: os.truncate(path, 300)])
def test_a_damaged_checkpoint_is_never_believed(study, run, damage):
    path = study()
    first = run(path, {"validate.keep": False})
    (checkpoint,) = (path.parent / "results/checkpoints").iterdir()
    whole = checkpoint.read_bytes()
    for place in np.random.default_rng(0).integers(len(whole), size=3):
        checkpoint.write_bytes(whole)
        damage(checkpoint, place) if damage is flip_a_bit else damage(checkpoint)
        xr.testing.assert_identical(run(path, {"validate.keep": False}).data, first.data)


def test_what_other_threads_read_while_a_model_loads_is_not_the_models(study, run, tmp_path):
    model = "import time\ntime.sleep(0.2)\ndef y(slope, t):\n    return slope * t"
    path, done = study({"model.py": model, "other.txt": ""}), threading.Event()

    def read_meanwhile():
        while not done.wait(0.01):
            (tmp_path / "other.txt").read_text()

    run(path)
    threading.Thread(target=read_meanwhile).start()
    try:
        assert simulated(run(path)) == 0
    finally:
        done.set()
