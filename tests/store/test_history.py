"""What a store's consumers see, `simcred runs`, and `simcred clean`."""

import json
import re
from pathlib import Path

import fsspec
import jsonschema
import numpy as np
import pytest
import xarray as xr

from simcred import RunError, StudyError
from studies import command, ensemble_address, simulated
from summary_schema import CLOSED_SCHEMA


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    return request.getfixturevalue("s3_store") if request.param == "s3" else str(tmp_path / "store")


def read(address):
    with fsspec.open(address) as file:
        return json.load(file)


def printed(*arguments):
    done = command(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_consumers_need_only_json_and_xarray_and_runs_shows_the_change(study, run, store):
    jobs = {"name": "a/b", "jobs.loose": {"tolerance": "50%", "require": {"accumulated": 0.5}}}
    first = run(study(), jobs, store=store).summary
    path = study({"test.csv": "t,y\n1,1.2\n2,2.4\n3,3.5\n"})
    second = run(path, jobs, jobs="validate", store=store).summary
    with pytest.raises(RunError):
        run(
            study({"model.py": "def y(slope, t): return t / int(slope.max() < 1.2)[0]"}),
            jobs,
            store=store,
        )

    assert read(f"{store}/latest/a%2Fb.json") == second
    assert read(f"{store}/latest/a%2Fb/loose.json") == first
    schema = jsonschema.Draft202012Validator(read(f"{store}/summary.schema.json"))
    schema.validate(first)
    assert not schema.is_valid(first | {"validate": first["validate"] | {"failed": None}})
    before, after = (one["validate"]["results"][0]["accumulated"] for one in (first, second))
    assert (
        xr.open_zarr(second["paths"]["results"], group="validate/lab").accumulated[0, 0, -1]
        == after
    )

    runs = printed("runs", "--store", store)["runs"]
    changes = [one["jobs"]["validate"]["results"][0]["change"] for one in runs]
    assert [one["run"] for one in runs] == [first["run"], second["run"]]
    assert (changes[0], changes[1]["accumulated"]) == (None, after - before)
    assert f"{after:.4f} ({after - before:+.4f})" in command("runs", "--store", store).stdout


def test_the_schema_names_every_field(study, run):
    """The `run` fixture holds every other summary to it too."""
    summary = run(study(), {"validate.require.accumulated": 0.5}).summary
    assert CLOSED_SCHEMA.is_valid(summary)
    assert not CLOSED_SCHEMA.is_valid(summary | {"validate": summary["validate"] | {"new": 1}})


def test_clean_frees_what_it_showed_and_nothing_that_a_kept_run_uses(study, run, store):
    path, files = study(), fsspec.url_to_fs(store, use_listings_cache=False)[0]
    other = run(path, {"name": "other", "seed": 7}, store=store)
    old, new = (run(path, {"seed": seed}, store=store) for seed in (1, 2))
    with pytest.raises(RunError):
        run(study({"model.py": "def y(slope, t): return [t][len(slope) > 10]"}), store=store)

    (orphan,) = printed("clean", "--store", store, "--dry-run")["unused"]
    shown = printed("clean", path, "--store", store, "--keep", 1, "--dry-run")
    ensembles = {one["path"] for one in shown["unused"] if one["kind"] == "ensemble"}
    assert ensembles == {orphan["path"], ensemble_address(old)}
    before = files.du(store)
    assert printed("clean", path, "--store", store, "--keep", 1) == shown | {"removed": True}
    assert before - files.du(store) == shown["bytes"]
    assert np.isfinite(old.data["validate/lab"].accumulated).all()
    assert files.exists(ensemble_address(other))
    assert files.exists(ensemble_address(new))
    assert [simulated(run(study(), {"seed": seed}, store=store)) for seed in (1, 2)] == [200, 0]


def test_clean_removes_nothing_while_a_summary_is_unreadable(study, run):
    run(path := study())
    (summary,) = (path.parent / "results/runs").rglob("summary.json")
    summary.write_text("{")
    done = command("clean", path)
    assert (done.returncode, "nothing was removed" in done.stderr) == (1, True)
    assert list((path.parent / "results/ensembles").iterdir())


@pytest.mark.parametrize(
    ("url", "error", "message"),
    [
        ("s3://no-such-bucket/x", RunError, "bucket does not exist"),
        ("s3://bucket/x?token=hush", StudyError, "hold a credential"),
        ("memory://x", StudyError, "no other process"),
        ("s4://bucket/x", StudyError, "Protocol not known"),
    ],
)
def test_a_store_that_cannot_be_used_is_named(study, run, s3, url, error, message):
    with pytest.raises(error, match=re.escape(message)):
        run(study(), store=url)


def test_the_manuals_notebook_reads_the_latest_run(study, run, s3_store):
    result, names = run(study(), {"name": "beam"}, store=s3_store), {}
    page = (Path(__file__).parents[2] / "docs/service.md").read_text("utf-8")
    snippet = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    exec(snippet.replace("s3://tests/results", s3_store), names)
    xr.testing.assert_equal(names["curves"].load(), result.data["validate/lab"].to_dataset())
