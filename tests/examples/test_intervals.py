"""The `thermal` and `vlbi` examples, and Sandia's four experiments."""

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import slab
from intervals import of_groups
from simcred.examples import copy_example
from studies import shared


def test_table_1_has_its_reference_accuracy_from_any_start(tmp_path, run):
    study = copy_example("thermal", tmp_path)
    summary = run(study).summary
    job, linear = summary["interval"], summary["jobs"]["linear"]
    assert (summary["passed"], summary["warnings"]) == (True, [])
    assert job["nominal_error"] == pytest.approx(23.5, abs=0.05)
    far = run(study, {"inputs.k.start": 0.156, "inputs.rho_cp.start": 125_000}, jobs="interval")
    for (group,) in (job["groups"], far.summary["interval"]["groups"]):
        assert group["accuracy"] == pytest.approx(0.19036, abs=5e-6)
        assert group["parameters"] == pytest.approx({"k": 0.0520859, "rho_cp": 375445.5}, rel=1e-6)
        assert [one["time"] for one in group["attained"]] == [100, 400, 1000]
    # With one more parameter, the optimum alternates at one more instant.
    signs = np.sign([one["residual"] for one in linear["groups"][0]["attained"]])
    assert linear["accuracy"] < job["accuracy"]
    assert np.abs(np.diff(signs)).tolist() == [2, 2, 2]


def test_the_error_of_the_synthetic_specimens_grows_with_the_flux(tmp_path, run, opened):
    summary = run(copy_example("thermal", tmp_path).with_name("fluxes.toml")).summary
    job = summary["interval"]
    worst = np.reshape(of_groups(job, "accuracy"), (3, 4)).max(axis=1)
    alpha, log_a0 = np.polyfit(np.log([1000, 2000, 3000]), np.log(worst), 1)
    assert job["extrapolation"]["accuracy"] == pytest.approx(np.exp(log_a0) * 3500**alpha)
    assert (alpha > 1, summary["passed"], summary["warnings"]) == (True, True, [])
    opened(summary)


def test_no_global_search_improves_the_bounds_of_sandias_experiments(tmp_path, run):
    table = np.loadtxt(
        file := shared("thermal/ensemble_q1000_L0254.csv"), delimiter=",", skiprows=2
    )
    site = {"data": str(file), "columns": {"temperature": "exp*"}, "window": [100, 1000]}
    keys = {"inputs.thickness": 0.0254, "sites.constant": site, "interval": {"sites": "constant"}}
    job = run(copy_example("thermal", tmp_path), keys, jobs="interval").summary["interval"]
    for group, measured in zip(job["groups"], table.T[1:], strict=True):

        def worst(point, measured=measured):
            k, rho_cp = np.reshape(point, (2, -1, 1))
            return abs(slab.temperature(k, rho_cp, 0.0254, table[:, 0]) - measured).max(axis=1)

        options = {"tol": 1e-8, "polish": False, "vectorized": True, "updating": "deferred"}
        found = differential_evolution(worst, [(0.01, 0.3), (1e5, 1.5e6)], rng=1, **options)
        assert group["accuracy"] == pytest.approx(worst([*group["parameters"].values()])[0])
        assert group["accuracy"] <= found.fun * (1 + 1e-6)


def test_vlbi_is_within_its_noise_though_five_combinations_are_free(tmp_path, run, opened):
    summary = run(copy_example("vlbi", tmp_path)).summary
    job = summary["interval"]
    assert 0.04 < job["accuracy"] <= 0.05
    assert of_groups(job, "rank") == [22 - 5] * 4
    assert {"clock1", "x1", "ascension1"} <= set(job["groups"][0]["undetermined"])
    assert (summary["passed"], summary["warnings"]) == (True, [])
    opened(summary)
