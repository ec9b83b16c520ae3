"""The `segments` job on measured inputs, channels, gaps, grids and sites, against SciPy's fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from segmented import RATES, ROWS, files, found, lag, record, reference, warned
from simcred.errors import StudyError
from studies import csv, write

CLOSE = {"atol": 2e-4}  # a fiftieth of a segment's own standard deviation


@pytest.mark.parametrize(
    "x0",
    [
        0.0,
        {"low": -20, "high": 20},
        {"start": 1.0},
        {"dist": "normal", "mean": 0, "std": 0.1},
        {"per_experiment": [2.0]},
    ],
)
def test_an_initial_condition_is_free_however_it_is_stated(x0, tmp_path, run):
    result = run(write(tmp_path, files(columns := record())), {"inputs.x0": x0})
    assert_allclose(found(result.summary["segments"]), reference(columns), **CLOSE)
    assert result.summary["segments"]["passed"]
    assert warned(result) == ""


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize("step", [0.025, 0.07])
def test_a_grid_starts_with_each_segment(interpolation, step, tmp_path, run):
    columns = record()
    times, loads = columns["t"].ravel(), columns["load"].ravel()

    def on_grid(rate, x0, _, t):
        grid = t[0] + step * np.arange(np.ceil(2.9 / step - 1e-6) + 1)
        before = loads[np.searchsorted(times, grid + 1e-9) - 1]
        load = before if interpolation == "previous" else np.interp(grid, times, loads)
        return np.interp(t, grid, lag(rate, x0, load, grid))

    keys = {
        "sites.lab.grid": {"start": 50, "stop": 62, "step": step},
        "inputs.load.interpolation": interpolation,
    }
    job = run(write(tmp_path, files(columns)), keys).summary["segments"]
    assert_allclose(found(job), reference(columns, on_grid), atol=3e-3)


def test_each_channel_has_its_own_noise_and_gaps(tmp_path, run):
    columns, exact = record(), record(noise=0)
    noise = np.random.default_rng(6).normal(0, 0.3, exact["x"].shape)
    columns["flow"] = RATES[:, None] * (exact["load"] - exact["x"]) + noise
    columns["flow"][0, ::2] = columns["x"][1, :7] = columns["x"][2] = np.nan
    columns["flow"][3, 2:] = np.nan

    def objective(point, k):
        x = lag(*point, columns["load"][k], columns["t"][k])
        misses = x - columns["x"][k], point[0] * (columns["load"][k] - x) - columns["flow"][k]
        kept = [own[~np.isnan(own)] for own in misses]
        return sum(len(own) / 2 * np.log(own @ own) for own in kept if len(own) > 2)

    options = {"method": "Nelder-Mead", "tol": 1e-8}
    expected = [minimize(objective, [2, 1], (k,), **options).x for k in range(4)]
    result = run(write(tmp_path, files(columns)), {"model": "model.py:both"})
    job = result.summary["segments"]
    assert_allclose(found(job), expected, atol=1e-3)
    assert [set(k["noise"]) for k in job["segments"][1:]] == [{"x", "flow"}, {"flow"}, {"x"}]
    assert job["noise"] == pytest.approx({"x": 0.01, "flow": 0.3}, rel=0.25)
    assert "'flow' is not fitted in 1 segment" in warned(result)


@pytest.mark.parametrize("rows_missing", [False, True])
def test_a_segment_that_gaps_leave_too_little_of_is_left_out(rows_missing, tmp_path, run):
    columns = record([*RATES, 2.0, 2.0])
    expected = reference(columns)[[0, 2, 4, 5]]
    columns["x"][1, 2:] = columns["x"][3] = np.nan
    kept = ~np.isnan(columns["x"]) | (not rows_missing)
    result = run(write(tmp_path, files({k: own[kept] for k, own in columns.items()})))
    job = result.summary["segments"]
    assert_allclose(found(job), expected, **CLOSE)
    assert [(k["start"], k["samples"]) for k in job["left_out"]] == [(53, 2), (59, 0)]
    assert "left out (gaps leave no more samples than unknowns)" in warned(result)


def test_rows_that_a_measured_input_lacks_are_warned_of(tmp_path, check):
    columns = {k: np.delete(own, [40, 41]) for k, own in record().items()}
    told = "\n".join(check(write(tmp_path, files(columns)))["warnings"])
    assert "rows are missing in 1 segment(s), first in 'test' from t = 53 to 55.9" in told


def test_gaps_everywhere_are_refused_for_what_they_are(tmp_path, check):
    columns = record()
    columns["x"][1:, 2:] = np.nan
    with pytest.raises(StudyError, match=r"there is 1 \(left out: gaps.*a longer `length`"):
        check(write(tmp_path, files(columns)))


def test_cutting_starts_in_the_window_and_reports_the_remainder(tmp_path, run):
    columns = record()
    job = run(write(tmp_path, files(columns)), {"sites.lab.window": [53, 60]}).summary["segments"]
    assert_allclose(found(job), reference(columns)[1:3], **CLOSE)
    assert [(k["start"], k["stop"], k["samples"]) for k in job["left_out"]] == [(59, 60, 11)]


def test_a_window_that_misses_the_record_is_named(tmp_path, check):
    with pytest.raises(StudyError, match="Widen the site's `window`"):
        check(write(tmp_path, files(record())), {"sites.lab.window": [0, 12]})


def test_noise_free_data_give_the_rates_themselves(tmp_path, run):
    result = run(write(tmp_path, files(record(noise=0))))
    job = result.summary["segments"]
    assert_allclose(found(job)[:, 0], RATES, rtol=1e-7)
    assert (job["mean"]["rate"], job["std"]["rate"]) == pytest.approx((RATES.mean(), RATES.std()))
    assert job["passed"]
    assert "fits 4 segment(s) exactly" in warned(result)


def test_a_site_may_have_an_unknown_of_its_own(tmp_path, run):
    lab, field = record(), record(RATES + 3, origin=0)
    others = {"field.csv": csv(**{k: own.ravel() for k, own in field.items()})}
    study = write(tmp_path, files(lab, **others))
    keys = {"sites.field": {"data": "field.csv", "inputs": {"rate": {"low": 1, "high": 9}}}}
    job = run(study, keys).summary["segments"]
    expected = {"rate": reference(lab)[:, 0], "field.rate": reference(field)[:, 0]}
    assert job["mean"] == pytest.approx({k: own.mean() for k, own in expected.items()}, rel=1e-3)
    assert job["std"] == pytest.approx({k: own.std() for k, own in expected.items()}, rel=2e-2)
    assert [list(k["estimate"]) for k in job["segments"]] == [["rate"]] * 4 + [["field.rate"]] * 4
    assert set(job["noise"]) == {"lab.x", "field.x"}


STATIC = """
    model = "model.py:y"
    [inputs]
    a = { low = -10, high = 10 }
    b = { start = 1.0 }
    load = { column = "load" }
    [sites.lab]
    data = "test.csv"
    experiment = "unit"
    [segments]
"""


def static(count, rows=ROWS):
    random = np.random.default_rng(7)
    load, (a, b) = random.uniform(0, 5, (count, rows)), random.normal(2, 0.5, (2, count, 1))
    y = a + b * load + random.normal(0, 0.1, load.shape)
    table = csv(unit=np.repeat(np.arange(count), rows), load=load.ravel(), y=y.ravel())
    model = "def y(a, b, load): return a + b * load"
    return {"study.toml": STATIC, "model.py": model, "test.csv": table}, load, y


@pytest.mark.parametrize("count", [2, 6])
def test_each_experiment_of_a_static_model_is_a_regression(count, tmp_path, run):
    study, load, y = static(count)
    result = run(write(tmp_path, study))
    stored = result.data["segments/segments"].sel(parameter=["b", "a"], other_parameter=["b", "a"])
    for k in range(count):
        line, covariance = np.polyfit(load[k], y[k], 1, cov=True)
        assert_allclose(stored.estimate[k], line, **CLOSE)
        assert_allclose(stored.covariance[k], covariance * (ROWS - 2) / ROWS, rtol=1e-3)
    assert not result.summary["segments"]["timed"]
    assert warned(result).count("needs at least 3 segments") == (count == 2)


def test_what_a_static_model_cannot_have_is_refused(tmp_path, check):
    with pytest.raises(StudyError, match="length is a time"):
        check(write(tmp_path, static(3)[0]), {"segments.length": 5})
    with pytest.raises(StudyError, match=r"2 sample.*2 unknown.*only longer experiments"):
        check(write(tmp_path, static(3, rows=2)[0]))
