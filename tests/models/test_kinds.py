"""One physical model gives the same scores in every form that a model can take."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import simcred
from cooling import FILES, INSTANTS, closed_form
from studies import command, csv, curves, ensemble, write

KINDS = [
    "scalar",
    "program",
    "fmi2",
    "fmi3",
    "model exchange",
    "umbridge",
    "zarr",
    "netcdf",
    "tables",
]


@pytest.fixture(scope="module")
def vectorised(tmp_path_factory, client):
    study = write(tmp_path_factory.mktemp("vectorised"), FILES)
    return simcred.run(study, scheduler=client, untracked=True)


@pytest.fixture
def model_of(vectorised, request):
    def model_of(kind, folder):
        """Its keys, once its files are in the folder."""
        drawn, fixture = ensemble(vectorised), request.getfixturevalue
        time = xr.DataArray(INSTANTS, coords={"time": INSTANTS})
        runs = closed_form(drawn.start, drawn.rate, time).to_dataset(name="temperature")
        match kind:
            case "scalar":
                return {"python": "cooling.py:scalar", "vectorized": False}
            case "program":
                shutil.copy(fixture("solver"), folder)
                deck = {"templates": ["deck.txt"], "output": "out.dat"}
                return {"command": ["./solver", "deck.txt"], **deck}
            case "fmi2" | "fmi3":
                shutil.copy(fixture("fmus")[int(kind[-1])], folder / "plant.fmu")
                return {"fmu": "plant.fmu"}
            case "model exchange":
                return model_of("fmi2", folder) | {"interface": kind.replace(" ", "-")}
            case "umbridge":
                asked = {"inputs": ["start", "rate", "ambient"], "config": {"t": "{{t}}"}}
                return {"umbridge": fixture("umbridge_url"), "version": "1", **asked}
            case "zarr":
                runs.to_zarr(folder / "runs.zarr", consolidated=False)
                return {"ensemble": "runs.zarr"}
            case "netcdf":
                runs.transpose().to_netcdf(folder / "runs.nc", engine="h5netcdf")
                return {"ensemble": "runs.nc"}
        tables = {
            f"runs/run_{number}.csv": csv(t=INSTANTS, temperature=values)
            for number, values in enumerate(runs.temperature.values)
        }
        write(folder, tables)
        return {"ensemble": "runs/*.csv"}

    return model_of


def test_the_reference_is_the_closed_form_counted_by_hand(vectorised):
    drawn = ensemble(vectorised)
    first = closed_form(drawn.start.values, drawn.rate.values, 1.25)
    at = curves(vectorised, output="temperature", time=1.25)[0, 0]
    assert 0 < at < 1
    assert at == np.mean(abs(first - 69) < 1.5)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_scores_as_the_vectorised_function(kind, cooling, model_of, vectorised, run):
    study = cooling()
    result = run(study, {"model": model_of(kind, study.parent), "validate.keep": True})
    np.testing.assert_allclose(curves(result), curves(vectorised), rtol=1e-12)
    exact = 1e-5 if kind == "model exchange" else 1e-13
    expected = ensemble(vectorised).temperature
    np.testing.assert_allclose(ensemble(result).temperature, expected, rtol=exact)


@pytest.mark.parametrize("kind", ["program", "fmi2", "zarr", "tables"])
def test_its_files_reach_workers_that_cannot_see_them(
    kind, model_of, vectorised, far_cluster, unshared, tmp_path
):
    study = write(unshared / tmp_path.name, FILES)
    overrides = {"model": model_of(kind, study.parent), "validate.keep": False}
    result = simcred.run(study, overrides=overrides, scheduler=far_cluster.address, untracked=True)
    np.testing.assert_allclose(curves(result), curves(vectorised), rtol=1e-12)


def test_a_program_runs_from_the_command_line(model_of, vectorised, tmp_path):
    folder = tmp_path / "essai à froid"
    folder.mkdir()
    model_of("program", folder)
    model = '{ command = ["./solver", "deck.txt"], templates = ["deck.txt"], output = "out.dat" }'
    text = FILES["study.toml"].replace('"cooling.py:temperature"', model)
    done = command("run", write(folder, FILES | {"study.toml": text}), "--json", "--untracked")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["validate"]["overall"] == vectorised.summary["validate"]["overall"]
    assert summary["warnings"] == []


@pytest.mark.parametrize("kind", ["scalar", "program", "fmi3", "umbridge"])
def test_every_runnable_kind_has_the_same_interval_accuracy(kind, model_of, tmp_path, run):
    study, t = write(tmp_path, FILES), np.array([0, 1, 2.5])
    job = {"parameters": "rate", "hold": "start", "starts": 1}
    keys = {"model": model_of(kind, tmp_path), "sites.lab.data": "test_2.csv", "interval": job}
    found = run(study, keys | {"inputs.start.mean": 89}, jobs="interval").summary["interval"]
    rates = np.linspace(0.25, 0.35, 100_001)[:, None]
    least = np.abs(closed_form(89, rates, t) - [89, 71, 54]).max(axis=1).min()
    assert (found["accuracy"], found["passed"]) == (pytest.approx(least, abs=1e-3), True)
