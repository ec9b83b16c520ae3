"""Roll-ups whose results are known independently."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from linear_levels import NOISE, Exact, files
from studies import command, csv, write

TWO = ["part", "rig"]


def assert_as_exact(job, exact):
    levels = [job["levels"][name] for name in exact.levels]
    for key, expected in (("reliability", exact.reliability), ("within_tolerance", exact.within)):
        np.testing.assert_allclose([one[key] for one in levels], expected, atol=0.02)
    assert [one["relevance"] for one in levels] == pytest.approx(exact.relevance, abs=0.025)
    weights = dict(zip(exact.names, exact.weights(), strict=True))
    assert job["weights"] == pytest.approx(weights, abs=0.025)
    predicted = exact.prediction()
    assert {key: job["prediction"][key] for key in predicted} == pytest.approx(predicted, abs=0.06)


@pytest.fixture(scope="module")
def two_levels(tmp_path_factory, client):
    study = write(tmp_path_factory.mktemp("two_levels"), files(TWO))
    done = command("run", study, "--json", "--untracked", "--scheduler", client.scheduler.address)
    assert done.returncode == 0, done.stderr
    return study, json.loads(done.stdout)


def test_two_linear_levels_roll_up_as_the_closed_forms_say(two_levels):
    summary, exact = two_levels[1], Exact(TWO)
    job = summary["rollup"]
    assert_as_exact(job, exact)
    assert list(job["weights"]) == ["prior", "part", "rig", "part+rig"]
    assert (job["passed"], summary["warnings"]) == (True, [])
    for level in job["levels"].values():
        moments = np.mean(level["reliability"]), np.var(level["reliability"], ddof=1)
        assert stats.beta(*level["beta"]).stats() == pytest.approx(moments)
    mean, covariance = exact.moments()
    for name, centre, variance in zip("ab", mean, covariance.diagonal(), strict=True):
        own = job["parameters"][name]
        assert (own["mean"], own["std"]) == pytest.approx((centre, variance**0.5), abs=0.025)
    for name, share in (("q05", 0.05), ("q95", 0.95)):
        # Each end has a quantile's sampling error, about 0.02, of which the width has little.
        found, expected = job["prediction"]["intervals"][name], exact.interval(share)
        assert found == pytest.approx(expected, abs=0.06)
        assert np.ptp(found) == pytest.approx(np.ptp(expected), rel=0.25)


def test_the_stored_results_open_with_xarray_and_keep_the_correlations(two_levels):
    summary, (_, covariance) = two_levels[1], Exact(TWO).moments()

    def group(path):
        return xr.open_zarr(summary["paths"]["results"], group=f"rollup/{path}").load()

    draws, runs, job = group("posterior"), group("prediction"), summary["rollup"]
    assert np.cov(draws.a[0], draws.b[0]) == pytest.approx(covariance, abs=0.02)
    assert (runs.value * runs.weight).sum() == pytest.approx(job["prediction"]["mean"])
    assert group("weights").weight.sel(source="rig") == job["weights"]["rig"]
    assert group("levels/rig").reliability[0].values.tolist() == job["levels"]["rig"]["reliability"]
    alone = group("calibrations/rig")
    assert [alone.a.mean(), alone.b.mean()] == pytest.approx(
        Exact(TWO).posterior(["rig"])[0], abs=0.04
    )


def test_a_rerun_reuses_everything_and_another_tolerance_the_calibrations(two_levels, run, check):
    study, first = two_levels
    assert first["rollup"]["calibrations"]["part+rig"]["reused"]  # from [calibrate]
    assert check(study)["jobs"]["rollup"]["stored"] == "result"
    again = run(study, jobs="rollup").summary["rollup"]
    assert (again["reused"], again["simulated"]) == (True, 0)
    for key in ("levels", "weights", "prediction", "model_runs"):
        assert again[key] == first["rollup"][key]

    other = run(study, {"rollup.tolerance": [0.7, 1.5]}, jobs="rollup").summary["rollup"]
    assert [one["simulated"] for one in other["calibrations"].values()] == [0, 0, 0]
    for job in (other, *other["further_tolerances"]):
        assert_as_exact(job, Exact(TWO, job["tolerance"]))
    assert [other["tolerance"], other["further_tolerances"][0]["tolerance"]] == [0.7, 1.5]


def test_a_later_job_draws_the_rolled_up_parameters_jointly(two_levels, run):
    asked = {"predict": {"inputs_from": "rollup", "sites": ["plant"], "realizations": 20_000}}
    results = run(two_levels[0], asked, jobs="predict").summary["predict"]["results"]
    found, exact = next(one for one in results if one["output"] == "y"), Exact(TWO).prediction()
    assert {key: found[key] for key in exact} == pytest.approx(exact, abs=0.06)


def test_three_levels_give_eight_weights_whatever_sites_calibrate_names(tmp_path, run):
    levels = ["rig", "frame", "part"]
    study = write(tmp_path, files(levels))
    job = run(study, {"calibrate.sites": ["part"]}, jobs="rollup").summary["rollup"]
    assert_as_exact(job, Exact(levels))
    assert len(job["weights"]) == 8


def test_one_level_is_judged_on_the_chosen_outputs_alone(tmp_path, run):
    study = write(tmp_path, files(["rig"]))
    job = run(study, {"rollup.outputs": ["y"]}, jobs="rollup").summary["rollup"]
    assert_as_exact(job, Exact(["rig"], outputs=[0]))
    assert job["levels"]["rig"]["outputs"] == ["y"]


UNIT_PRIORS = """
    [inputs]
    a = { dist = "normal", mean = 0, std = 1 }
    b = { dist = "normal", mean = 0, std = 1 }
    [sites.plant]
    model = "model.py:system"
    [sites.lab]
    model = "model.py:level"
    data = "old*.csv"
    validation_data = "new*.csv"
    [calibrate]
    parameters = ["a", "b"]
    noise = 1000
    [rollup]
    tolerance = 1000
"""


def uninformative(study, model, **measured):
    """The noise is so large that the posterior is the prior, whose total effects are plain."""
    old, new = ({k: [v + shift] for k, v in measured.items()} for shift in (0, 1))
    return study(
        {"study.toml": UNIT_PRIORS, "model.py": model, "old.csv": csv(**old), "new.csv": csv(**new)}
    )


def squared_cosine(level, system):
    return np.dot(level, system) ** 2 / np.dot(level, level) / np.dot(system, system)


def test_outputs_named_otherwise_than_the_systems_count_alike_unless_one_is_chosen(study, run):
    model = """
        def level(a, b): return {"u": 3 * a + b, "v": 0.1 * a}
        def system(a, b): return a + 2 * b
    """
    path = uninformative(study, model, u=0, v=0)
    both = run(path, jobs="rollup").summary
    one = run(path, {"rollup.counterparts.lab": "u"}, jobs="rollup").summary
    for summary, effects in ((both, [0.95, 0.05]), (one, [0.9, 0.1])):
        level = summary["rollup"]["levels"]["lab"]
        assert [*level["total_effects"].values()] == pytest.approx(effects, abs=0.02)
        assert level["relevance"] == pytest.approx(squared_cosine(effects, [1, 4]), abs=0.02)
    assert ['counterparts = { lab = "u" }' in str(own["warnings"]) for own in (both, one)] == [
        True,
        False,
    ]


def test_a_levels_own_parameter_and_the_systems_own_unknown_lower_the_relevance(study, run):
    model = """
        def level(a, b, offset): return a + b + offset
        def system(a, b, shared, own, gust): return a + b + shared + own + gust
    """
    unit_variance = {"low": -(3**0.5), "high": 3**0.5}
    inputs = {
        "inputs.shared": unit_variance,
        "sites.lab.inputs.offset": unit_variance,
        "sites.plant.inputs": {"own": unit_variance, "gust": {"process": "white", "std": 2}},
        "calibrate.parameters": ["a", "b", "shared"],
    }
    job = run(uninformative(study, model, level=0), inputs, jobs="rollup").summary["rollup"]
    effects = {"a": 1 / 8, "b": 1 / 8, "shared": 1 / 8, "lab.offset": 0, "plant.own": 1 / 8}
    assert job["total_effects"] == pytest.approx(effects, abs=0.015)
    assert job["levels"]["lab"]["relevance"] == pytest.approx(2**2 / (3 * 4), abs=0.03)
    assert job["prediction"]["std"] == pytest.approx(8**0.5, rel=0.03)


def test_a_history_is_one_experiment_and_the_system_is_read_at_its_last_instant(study, run):
    t, random = np.array([0.5, 1.0, 1.5, 2.0]), np.random.default_rng(3)
    old, *new = 1 + 0.5 * t**2 + random.normal(0, NOISE, (3, 4))
    new[1][2] = np.nan
    model = "def level(a, b, t): return a + b * t**2\nsystem = level"
    written = {
        "old.csv": csv(t=t, y=old),
        "new1.csv": csv(t=t, y=new[0]),
        "new2.csv": csv(t=t, y=new[1]),
    }
    keys = {
        "sites.plant.grid": {"stop": 3, "step": 1},
        "calibrate.noise": NOISE,
        "calibrate.discrepancy": {"constant": [-1e-6, 1e-6]},
        "rollup.tolerance": "30% of peak",
    }
    path = study({"study.toml": UNIT_PRIORS, "model.py": model} | written)
    job = run(path, keys, jobs="rollup").summary["rollup"]

    slopes = np.c_[np.ones(4), t**2]
    covariance = np.linalg.inv(np.eye(2) + slopes.T @ slopes / NOISE**2)
    mean, expected = covariance @ slopes.T @ old / NOISE**2, []
    for measured in new:
        own, values = slopes[~np.isnan(measured)], measured[~np.isnan(measured)]
        inverse = np.linalg.inv(own @ covariance @ own.T + NOISE**2 * np.eye(len(own)))
        offset, widths = own @ mean - values, np.full(len(own), 0.3 * abs(values).max())
        expected.append(
            stats.ncx2(len(own), offset @ inverse @ offset).cdf(widths @ inverse @ widths)
        )
    level = job["levels"]["lab"]
    assert (level["experiments"], job["instant"]) == (["new1", "new2"], 3)
    assert level["reliability"] == pytest.approx(expected, abs=0.025)
    variances = [job["parameters"][name]["std"] ** 2 for name in "ab"]
    effects = (slopes**2).sum(axis=0) * variances, np.array([1, 81]) * variances
    assert level["relevance"] == pytest.approx(squared_cosine(*effects), abs=0.01)
    assert job["by_source"]["lab"]["mean"] == pytest.approx(mean @ [1, 9], abs=0.1)


def test_the_predictive_has_the_fitted_discrepancy_and_the_unknown_noise(study, run):
    """A wide constant takes up the model's bias, which leaves Student's t about the data's mean."""
    old, new = 20 + np.random.default_rng(0).normal(0, 1, 8), np.array([19.0, 20.5, 22.5])
    model = "def level(a, b): return a + b\nsystem = level"
    written = {"model.py": model, "old.csv": csv(level=old), "new.csv": csv(level=new)}
    path = study(written | {"study.toml": UNIT_PRIORS.replace("noise = 1000", "")})
    keys = {"calibrate.discrepancy": {"constant": [-100, 100]}, "rollup.tolerance": "5%"}
    job = run(path, keys, jobs="rollup").summary["rollup"]
    exact = stats.t(7, old.mean(), old.std(ddof=1) * (1 + 1 / 8) ** 0.5)
    expected = exact.cdf(1.05 * new) - exact.cdf(0.95 * new)
    assert job["levels"]["lab"]["reliability"] == pytest.approx(expected, abs=0.025)
