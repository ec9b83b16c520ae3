"""Calibration on a surrogate, from the study file to the store."""

import numpy as np
import pytest
import xarray as xr

import fits
import slab
from simcred.errors import RunError, StudyError
from simcred.store.cleaning import Keep, find_unused, free
from simcred.store.files import Store
from studies import csv, shared, write

NEAR_TABLE_1 = (0.0505, 0.0535), (3.70e5, 3.81e5)  # over 15 deviations either side
LINE = fits.LINE | {"study.toml": fits.LINE["study.toml"] + 'surrogate = "gp"\nruns = 30\n'}


def assert_near(job, mean, std):
    means, stds = np.array([[one["mean"], one["std"]] for one in job["parameters"].values()]).T
    assert job["converged"]
    np.testing.assert_allclose((means - mean) / std, 0, atol=0.2)
    np.testing.assert_allclose(stds / std, 1, atol=0.15)


def test_200_runs_find_a_posterior_a_ten_thousandth_as_wide_as_the_prior(tmp_path, run):
    tally = tmp_path / "tally"
    result = run(write(tmp_path / "slab", slab.files(tally)))
    job = result.summary["calibrate"]
    assert_near(job, *slab.moments(*NEAR_TABLE_1))
    assert job["model_runs"] < tally.stat().st_size <= 200
    assert job["surrogate"]["error_over_noise"] < 0.01
    runs = xr.open_zarr(result.summary["paths"]["results"], group="calibrate/surrogate/lab/T")
    k, rho_cp = runs["parameters"].values.T[..., None]
    assert len(k) == job["model_runs"]
    np.testing.assert_allclose(runs["model"], slab.temperature(k, rho_cp, 0.0127, slab.TIMES))


def test_its_error_does_not_stand_in_for_the_scatter_of_the_sandia_specimens(tmp_path, run):
    table = np.loadtxt(shared("thermal/ensemble_q1000_L0254.csv"), delimiter=",", skiprows=1)
    t, measured = np.tile(table[:, 0], 4), table[:, 1:].T.ravel()
    files = slab.files(tally := tmp_path / "tally")
    files["test.csv"] = csv(time=t, specimen=np.repeat(np.arange(4), len(table)), T=measured)
    changes = {"inputs.thickness": 0.0254, "sites.lab.experiment": "specimen"}
    job = run(write(tmp_path / "slab", files), changes).summary["calibrate"]
    assert_near(job, *slab.moments((0.02, 0.15), (1e5, 9e5), 0.0254, t, measured))
    assert tally.stat().st_size <= 200


def test_the_posterior_stops_where_the_model_fails(tmp_path, run):
    files = slab.files(tmp_path / "tally", "values = np.where(k > 0.0518, np.nan, values)")
    changes = {"inputs.k.low": 0.04, "inputs.k.high": 0.08, "inputs.rho_cp.high": 1e6}
    result = run(write(tmp_path / "slab", files), changes)
    job = result.summary["calibrate"]
    assert_near(job, *slab.moments((NEAR_TABLE_1[0][0], 0.0518), NEAR_TABLE_1[1]))
    assert 0 < job["failed"] < job["model_runs"]
    assert job["failures"][0]["inputs"]["k"] > 0.0518
    assert fits.warned(result, "border the posterior")


def test_a_response_too_rough_for_its_runs_is_not_converged(tmp_path, run):
    files = slab.files(tmp_path / "tally", "values = values + 5 * np.sin(1e7 * k + rho_cp + t)")
    changes = {"calibrate.runs": 30, "calibrate.noise": 0.2, "inputs.k.high": 0.1}
    job = run(write(tmp_path / "slab", files), changes).summary["calibrate"]
    assert not job["converged"]
    assert "surrogate is too poor" in job["reasons"][0]
    assert job["surrogate"]["error_over_noise"] > 1


def test_stored_runs_serve_a_rerun_and_another_noise_but_not_a_fresh_run(tmp_path, run):
    study = write(tmp_path, LINE)
    first = run(study).summary["calibrate"]
    fits.assert_moments(first["parameters"], *fits.line_posterior())
    again = run(study).summary["calibrate"]
    assert (again["reused"], again["parameters"]) == (True, first["parameters"])
    other = run(study, {"calibrate.noise": 0.3}).summary["calibrate"]
    assert other["simulated"] == other["model_runs"] - other["surrogate"]["design"]
    assert run(study, fresh=True).summary["calibrate"]["simulated"] == first["model_runs"]


def test_an_interrupted_design_loses_no_run_and_ends_the_same(tmp_path, run, monkeypatch):
    from simcred.store.designs import Design

    whole = run(write(tmp_path / "whole", LINE)).summary["calibrate"]
    study, save, saved = write(tmp_path / "cut", LINE), Design.save, []

    def interrupting(design, values, made):
        if len(saved) == 10:
            raise RunError("cut short")
        saved.append(save(design, values, made))

    with monkeypatch.context() as patch:
        patch.setattr(Design, "save", interrupting)
        with pytest.raises(RunError, match="cut short"):
            run(study)
    resumed = run(study).summary["calibrate"]
    assert resumed["simulated"] == whole["simulated"] - 10
    assert resumed["parameters"] == whole["parameters"]


def test_cleaning_frees_only_the_runs_of_a_model_that_was_changed(tmp_path, run):
    run(study := write(tmp_path, LINE))
    write(tmp_path, {"model.py": "def y(a, b, t):\n    return b * t + a + 0.1\n"})
    run(study)
    store, keep = Store.at(tmp_path / "results"), Keep(1, None)
    freed = free(store, find_unused(store, keep), keep)
    (design,) = [one for one in freed if one.kind == "design"]
    assert design.bytes > 0
    assert not store.entries(design.key)
    assert run(study).summary["calibrate"]["reused"]


def test_a_model_that_nearly_always_fails_is_told_of_with_its_error(tmp_path, run):
    model = "import numpy as np\ndef y(a, b, t):\n    return np.where(a > 3, b * t, np.nan)\n"
    with pytest.raises(RunError, match=r"(?s)too few for a surrogate.*It gave nan"):
        run(write(tmp_path, LINE | {"model.py": model}))


def test_the_fewest_runs_that_the_refusal_names_are_enough(tmp_path, run, check):
    study = write(tmp_path, LINE)
    with pytest.raises(StudyError, match=r"calibrate.runs: 12 are too few") as refusal:
        check(study, {"calibrate.runs": 12})
    least = int(str(refusal.value).split("at least ")[1].split(",")[0])
    job = run(study, {"calibrate.runs": least}).summary["calibrate"]
    assert job["model_runs"] <= least
    fits.assert_moments(job["parameters"], *fits.line_posterior())
