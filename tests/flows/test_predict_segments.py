"""Jobs that draw from the spread between segments, of a model that is linear in its gain."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from fits import warned
from simcred.errors import StudyError
from studies import csv, write

SEGMENTS, SAMPLES, NOISE = 40, 20, 0.01
RANDOM = np.random.default_rng(1)
GAINS, LOAD = RANDOM.normal(2, 0.2, SEGMENTS), RANDOM.standard_normal(SEGMENTS * SAMPLES)
Y = GAINS.repeat(SAMPLES) * LOAD + NOISE * RANDOM.standard_normal(len(LOAD))
NEW = np.array([1.0, -2.0, 3.0])
GAIN = {
    "study.toml": f"""
        model = "model.py:y"
        inputs = {{ gain = {{ low = 0, high = 9 }}, start = 0.0, load = {{ column = "load" }} }}
        sites.record.data = "record.csv"
        sites.new.data = "new.csv"
        segments = {{ length = {SAMPLES}, initial_conditions = ["start"] }}
        predict = {{ inputs_from = "segments", realizations = 20_000 }}
    """,
    "model.py": "def y(gain, start, load, t):\n    return start * 0.5 ** (t - t[0]) + gain * load",
    "record.csv": csv(t=np.arange(len(Y)), load=LOAD, y=Y),
    "new.csv": csv(t=np.arange(3), load=NEW),
}


@pytest.fixture
def gain(tmp_path):
    return write(tmp_path, GAIN)


def test_under_a_new_load_or_a_random_one_it_has_the_closed_form(gain, run):
    shaken = {"process": "white", "mean": 0, "std": 1}
    random = {"grid": {"stop": 2, "step": 1}, "inputs": {"load": shaken}}
    keys = {"sites.random": random, "predict.sites": ["new", "random"], "predict.beta": 0.04}
    result = run(gain, keys)
    new, mean, variance = result.data["predict/new"].sel(output="y"), GAINS.mean(), GAINS.var()
    assert new["mean"].values == pytest.approx(mean * NEW, rel=0.005)
    assert new["std"].values ** 2 == pytest.approx(variance * NEW**2 + 0.04, rel=0.04)
    expected = np.full((1, 3), mean**2 + variance + 0.04)
    assert result.data["predict/random"]["std"].values ** 2 == pytest.approx(expected, rel=0.04)
    assert result.summary["predict"]["inputs_from"]["segments"] == SEGMENTS
    assert f"rest on {SEGMENTS} segments" in new.attrs["intervals"]


def test_a_gain_with_one_bound_is_drawn_within_it_and_the_noise_is_the_fitted_one(gain, run):
    low = GAINS.min() - 0.02
    result = run(gain, {"inputs.gain": {"low": low}})
    drawn = xr.open_zarr(result.summary["predict"]["ensembles"]["new"][0]["path"]).gain.values
    assert stats.norm.cdf(low, GAINS.mean(), GAINS.std()) * len(drawn) > 10
    assert drawn.min() >= low
    quiet = {"grid": {"stop": 2, "step": 1}, "inputs": {"load": 0.0}}
    noisy = run(gain, {"inputs.gain": {}, "sites.quiet": quiet, "predict.noise": True})
    assert noisy.summary["predict"]["results"][0]["std"] == pytest.approx(NOISE, rel=0.12)


def test_an_unknown_initial_condition_is_warned_of_or_refused_in_planning(gain, check):
    bounded = {"inputs.start": {"low": -5, "high": 5}}
    assert any("draws it uniformly from -5 to 5" in one for one in check(gain, bounded)["warnings"])
    assert check(gain, bounded | {"sites.new.inputs.start": 0.0})["warnings"] == []
    with pytest.raises(StudyError, match=r"inputs\.start: an initial condition .* start = 0\.0"):
        check(gain, {"inputs.start": {"start": 0}})


def test_validating_the_fitted_record_and_few_segments_are_warned_of(gain, run):
    validate = {"inputs_from": "segments", "tolerance": 1, "realizations": 100}
    result = run(gain, {"validate": validate, "sites.record.window": [0, 10 * SAMPLES - 1]})
    assert warned(result, "same data that segments fitted: 200 of the 200")
    assert warned(result, "too narrow. The draws rest on 10 segments")
