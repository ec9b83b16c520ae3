"""What a `validate` job adds to its scores, against closed forms and the whole ensemble."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binomtest, norm
from scores.probability import crps_for_ensemble

import oracle
from simcred import StudyError
from simcred.flows.validate import sampling
from simcred.report.jobs import digest
from studies import csv, ensemble, simulated

LEVEL = {"model.py": "def y(slope, t): return slope + 0 * t"}
STANDARD = {"inputs.slope": {"dist": "normal", "mean": 0, "std": 1}, "validate.tolerance": 1}
METRICS = ("first_passage", "accumulated")


def levels(study, *values):
    """A model that is one standard normal level, and an experiment at each of these."""
    columns = {f"e{k}": [value] * 3 for k, value in enumerate(values)}
    path = study(LEVEL | {"test.csv": csv(t=[0, 1, 2], **columns)})
    return path, STANDARD | {"sites.lab.columns": {"y": "e*"}, "validate.realizations": 10_000}


def first(result):
    return result.summary["validate"]["results"][0]


def within(y, width=1):
    return norm.cdf(y + width) - norm.cdf(y - width)


def test_a_normal_level_has_its_closed_forms(study, run):
    path, keys = levels(study, 1.0)
    one = first(run(path, keys | {"validate.realizations": 40_000, "validate.keep": False}))
    expected = binomtest(round(one["accumulated"] * 40_000), 40_000).proportion_ci()
    for metric in METRICS:
        assert one["sampling_interval"][metric] == pytest.approx(list(expected), abs=1e-7)
        assert one["perfect_model"][metric] == pytest.approx(within(0, 0.5**0.5), abs=0.01)
        assert one["perfect_model_rank"][metric] == pytest.approx(2 * norm.sf(1), abs=0.03)
        assert within(1, one["tolerance_needed"][metric]) == pytest.approx(0.95, abs=0.007)
    distance = 2 * norm.pdf(1) + 2 * norm.cdf(1) - 1
    assert one["area"] == pytest.approx(distance, abs=0.02)
    assert one["crps"] == pytest.approx(distance - np.pi**-0.5, abs=0.02)
    below = norm.cdf(1)
    assert one["u_pooling"]["area"] == pytest.approx((below**2 + (1 - below) ** 2) / 2, abs=0.01)
    assert one["sample"] == {"realizations": 10_000, "instants": 3, "of_instants": 3}
    assert one["experiment_interval"] is None
    assert "One experiment" in one["experiment_interval_reason"]


def test_experiments_that_share_realizations_are_not_independent_trials(study, run):
    alone, twins, opposed = (
        np.diff(first(run(*levels(study, *values)))["sampling_interval"]["accumulated"])[0]
        for values in ([1.0], [1.0] * 4, [1.0, -1.0])
    )
    assert twins == pytest.approx(alone)
    assert opposed == pytest.approx(3.92 * (within(0, 2) * 2 * norm.sf(2) / 4e4) ** 0.5, rel=0.1)


def test_stated_noise_lowers_the_perfect_score_and_excuses_an_exact_model(study, run):
    path, keys = levels(study, 1.3, -0.2, 0.4)
    keys |= {"inputs.slope": 0.0, "validate.realizations": 1}
    bare, noisy = (first(run(path, keys | {"validate.noise": {"y": k}})) for k in (0, 1))
    assert bare["perfect_model"] == {"first_passage": 1, "accumulated": 1}
    expected = {"first_passage": within(0) ** 3, "accumulated": within(0)}
    assert noisy["perfect_model"] == pytest.approx(expected, abs=0.015)
    assert (bare["consistent"], noisy["consistent"]) == (False, True)
    assert [one["accumulated"] for one in bare["experiments"]] == [0, 1, 1]
    assert bare["sampling_interval"]["accumulated"][1] > 0.9


@pytest.mark.parametrize("keep", [True, False])
def test_with_gaps_failures_and_own_ensembles_they_are_the_whole_ensembles(study, run, keep):
    random, t = np.random.default_rng(3), np.linspace(0.1, 2, 150)
    measured = t * np.array([[1.0], [1.05], [2.1]]) + random.normal(0, 0.03, (3, 150))
    measured[random.random((3, 150)) < 0.2] = np.nan
    model = """
        import numpy as np
        def y(slope, gain, t): return np.where((slope > 1.2) & (t > 1), np.nan, gain * slope * t)
    """
    files = {f"e{k}.csv": csv(t=t, y=own) for k, own in enumerate(measured)} | {"model.py": model}
    keys = {
        "model": {"python": "model.py:y", "pointwise": True},
        "inputs.gain": {"per_experiment": [1, 1, 2]},
        "sites.lab.data": "e*.csv",
        "validate": {"realizations": 500, "tolerance": "0.02 + 10%", "max_failed": 0.1},
        "validate.require": {"accumulated": 0.8},
    }
    whole = run(study(files), keys)
    chunks = {"validate.chunks": {"realizations": 37, "steps": 41}, "validate.keep": keep}
    one = first(run(study(files), keys | chunks, fresh=True))
    assert one == first(whole)
    assert one == first(run(study(files), keys | chunks))  # which tries the failed ones again
    runs = [ensemble(whole, index=k).y.dropna("realization").values for k in (0, 0, 1)]
    assert 0 < one["failed"] == 500 - one["sample"]["realizations"] == 500 - len(runs[0])
    crps = [
        crps_for_ensemble(xr.DataArray(own, dims=["k", "t"]), xr.DataArray(row, dims="t"), "k")
        for own, row in zip(runs, measured, strict=True)
    ]
    assert [own["crps"] for own in one["experiments"]] == pytest.approx(np.array(crps))
    assert one["crps"] == pytest.approx(np.mean(crps))

    def scored(metric, multiple):
        widths = multiple * (0.02 + 0.1 * abs(measured))
        each = [oracle.metrics(runs[k], measured[[k]], widths[[k]]) for k in range(3)]
        return np.array(each)[:, 1 + METRICS.index(metric), -1]

    assert one["tolerance_needed_for"] == {"first_passage": 0.95, "accumulated": 0.8}
    for metric, level in one["tolerance_needed_for"].items():
        multiple = one["tolerance_needed"][metric]
        assert scored(metric, 0.998 * multiple).mean() < level <= scored(metric, multiple).mean()
        assert [own[metric] for own in one["experiments"]] == pytest.approx(scored(metric, 1))


def test_the_first_disagreement_has_its_times_and_the_input_that_drives_it(study, run):
    t = np.arange(1.0, 401)
    files = {"model.py": "def y(slope, idle, t): return slope * t + 0 * idle"}
    keys = {"validate": {"tolerance": 1, "realizations": 10_000}, "inputs.idle.process": "white"}
    result = run(study(files | {"test.csv": csv(t=t, y=t)}), keys | {"inputs.idle.std": 1})
    found = first(result)["first_disagreement"]
    expected = 10 / norm.isf([0.025, 0.25, 0.475])
    assert [found[key] for key in ("q05", "q50", "q95")] == pytest.approx(expected, rel=0.08, abs=1)
    driver, idle = found["drivers"]
    assert (driver["input"], driver["explains"] > 0.5, idle["explains"] < 0.02) == ("slope", 1, 1)
    chances = result.data["validate/lab"]["first_disagreement"]
    assert chances.sum() == pytest.approx(1 - first(result)["first_passage"])


def test_a_long_record_is_thinned_and_says_so_but_one_spike_still_counts(study, run, monkeypatch):
    monkeypatch.setattr(sampling, "_VALUES", 200 * 300)
    t = np.arange(5000.0)
    path = study(LEVEL | {"test.csv": csv(t=t, y=np.where(t == 3217, 50, 0))})
    job = run(path, STANDARD).summary["validate"]
    (one,) = job["results"]
    assert one["sample"] == {"realizations": 200, "instants": 240, "of_instants": 5000}
    assert 50 < one["tolerance_needed"]["first_passage"] < 53
    assert one["crps"] == pytest.approx(0.2337, abs=0.04)
    assert one["departure"]["start"] == one["departure"]["stop"] == 3217
    assert "240 of the 5,000 instants" in " ".join(digest(job).notes)


def test_runs_stored_in_order_are_sampled_throughout(study, run, tmp_path):
    values = norm.ppf((np.arange(30_000) + 0.5) / 30_000)[:, None].repeat(3, axis=1)
    runs = xr.Dataset({"y": (("realization", "time"), values)}, {"time": [0.0, 1, 2]})
    runs.to_zarr(tmp_path / "runs.zarr", consolidated=False)
    keys = {"model": {"ensemble": "runs.zarr"}, "inputs": {}, "validate": {"tolerance": 1}}
    one = first(run(study({"test.csv": csv(t=[0, 1, 2], y=[0, 0, 0])}), keys))
    assert one["crps"] == pytest.approx(2 * norm.pdf(0) - np.pi**-0.5, abs=0.001)


@pytest.mark.parametrize("keep", [True, False])
def test_a_precision_is_reached_with_no_realization_simulated_twice(study, run, keep):
    path, keys = levels(study, 1.5, 2.0)
    keys = {k: v for k, v in keys.items() if not k.startswith("validate")}
    keys["validate"] = {"tolerance": 1, "precision": 0.005, "keep": keep}
    result = run(path, keys)
    count, (low, high) = simulated(result), first(result)["sampling_interval"]["accumulated"]
    assert 0.0044 < (high - low) / 2 <= 0.005
    assert count == result.summary["validate"]["realizations"]
    again = run(path, keys)
    assert (simulated(again), first(again)) == (0, first(result))
    keys["validate"] = {"tolerance": 1, "realizations": count, "chunks": {"realizations": 700}}
    assert first(run(path, keys)) == first(result)


def test_realizations_beside_a_precision_are_the_most_that_it_may_use(study, run):
    summary = run(study(), {"validate.precision": 0.005}).summary
    assert summary["validate"]["realizations"] == 200
    assert "half-width is still" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("values", "least", "verdict", "words"),
    [
        ([0.0, 0.1, -0.1] * 5, 0.5, "passed", "Passed"),
        ([0.0, 0.1, 0.9], 0.5, "too uncertain", "experiments like these in all would settle it"),
        ([0.0], 0.5, "too uncertain", "rests on one experiment"),
        ([0.0, 0.1, -0.1] * 5, 0.9, "failed", "Even a perfect model"),
        ([3.0, 3.5, 4.0], 0.5, "failed", "inconsistent with the model"),
    ],
)
def test_the_verdict_weighs_the_evidence(study, run, values, least, verdict, words):
    path, keys = levels(study, *values)
    job = run(path, keys | {"validate.require.accumulated": least}).summary["validate"]
    assert (job["verdict"], job["passed"]) == (verdict, verdict != "failed")
    assert words in " ".join(digest(job).verdict)


def late_pulses(study, *lags):
    t = np.linspace(0, 10, 501)
    noise = np.random.default_rng(0).normal(0, 0.01, (len(lags), len(t)))
    tests = {f"e{k}": np.exp(-((t - 4 - lag) ** 2) / 0.1) + noise[k] for k, lag in enumerate(lags)}
    model = "import numpy as np\ndef y(slope, t): return slope * np.exp(-((t - 4) ** 2) / 0.1)"
    return study({"model.py": model, "test.csv": csv(t=t, **tests)})


@pytest.mark.parametrize("keep", [True, False])
def test_known_shifts_are_recovered_and_the_unaligned_scores_kept(study, run, keep):
    keys = {"sites.lab.columns": {"y": "e*"}, "validate.keep": keep}
    on_time = run(late_pulses(study, 0, 0, 0), keys)
    path = late_pulses(study, 0.2, -0.36, 0)
    plain, aligned = run(path, keys), run(path, keys | {"validate.align": 0.5})
    assert [one["shift"] for one in first(aligned)["experiments"]] == [0.2, -0.36, 0]
    assert first(aligned)["unaligned"] == {metric: first(plain)[metric] for metric in METRICS}
    for key in (*METRICS, "crps"):
        assert first(aligned)[key] == pytest.approx(first(on_time)[key], rel=0.04)
    assert "`align`" in plain.summary["warnings"][0]
    assert on_time.summary["warnings"] == aligned.summary["warnings"] == []
    assert "at its bound" in run(path, keys | {"validate.align": 0.3}).summary["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"validate.align": -1}, "largest shift"),
        ({"validate.precision": 0}, "precision"),
        ({"validate.noise": {"z": 1}}, "no model has an output 'z'"),
        ({"validate.noise": True}, "needs inputs_from"),
    ],
)
def test_a_wrong_key_is_refused(study, check, keys, words):
    with pytest.raises(StudyError, match=words):
        check(study(), keys)


def test_values_near_the_limits_of_a_float_give_strict_json(study, run):
    files = {"model.py": "def y(slope, t): return 1e200 * slope * t"}
    json.dumps(run(study(files)).summary, allow_nan=False)
