"""format_1.tar.xz holds a study with its store, from when `validate` was the only job."""

import json
import tarfile
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
import xarray as xr

from studies import command, simulated

MADE_WITH = {"numpy": "2.4.6", "scipy": "1.17.1"}  # Other versions get an ensemble of their own.


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_its_run_is_listed_and_nothing_that_it_uses_is_cleaned(folder):
    listed = command("runs", "--store", folder / "results").stdout
    assert all(text in listed for text in ("line, validate", "0.7617", "line, strict", "missed"))
    cleaned = command("clean", "--store", folder / "results", "--dry-run", "--json")
    assert json.loads(cleaned.stdout)["unused"] == []


def test_a_new_run_reuses_its_ensemble_and_keeps_every_field(folder, run):
    (old,) = (folder / "results/runs").iterdir()
    before = json.loads((old / "summary.json").read_text())
    result = run(folder / "study.toml", {"name": "line"})

    if all(metadata.version(name) == version for name, version in MADE_WITH.items()):
        assert simulated(result) == 0
    assert set(before["validate"]) <= set(result.summary["validate"])
    for field in ("results", "overall", "requirements"):
        pairs = (one["jobs"]["strict"][field] for one in (before, result.summary))
        for then, now in zip(*pairs, strict=True):
            assert {key: now[key] for key in then} == then
    stored = xr.open_zarr(old / "results.zarr", group="validate/lab")
    xr.testing.assert_equal(stored, result.data["validate/lab"].to_dataset()[list(stored)])
    jsonschema.validate(before, json.loads((folder / "results/summary.schema.json").read_text()))
