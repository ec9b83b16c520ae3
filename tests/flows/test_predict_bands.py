"""Bands, covariances and Student's t noise, against closed forms and quadrature."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

from simcred.errors import StudyError
from simcred.flows.predict import plan
from studies import write

T = np.arange(5) / 2
LINES = {
    "study.toml": """
        model = { python = "model.py:lines", pointwise = true }
        [inputs]
        a = { dist = "normal", mean = 1.0, std = 1.0 }
        b = { dist = "normal", mean = 2.0, std = 0.5 }
        [sites.field]
        grid = { stop = 2, step = 0.5 }
        [predict]
        realizations = 40_000
    """,
    "model.py": """
        def lines(a, b, t):
            return {"up": a + b * t, "down": a - b * t, "still": 3.0 + 0 * t}
    """,
}
FEW = {"predict.realizations": 500}


@pytest.fixture
def lines(tmp_path):
    return lambda files=None: write(tmp_path, LINES | (files or {}))


def results(result):
    return {one["output"]: one for one in result.summary["predict"]["results"]}


def field(result):
    return result.data["predict/field"].to_dataset()


def ensemble(result):
    path = result.summary["predict"]["ensembles"]["field"][0]["path"]
    return xr.open_zarr(path, chunks=None).load()


def assert_near(found, interval, truth, widest):
    """Within four standard errors, by an interval that is not idly wide."""
    assert abs(found - truth) < interval[1] - interval[0] < widest


def assert_bands(result, quantile, widest):
    assert [band["coverage"] for band in result["bands"]] == [0.9, 0.99]
    for band in result["bands"]:
        for side, sign in (("low", -1), ("high", 1)):
            truth = quantile(0.5 + sign * band["coverage"] / 2)
            assert_near(band[side], band[f"{side}_interval"], truth, widest)


def test_a_linear_model_has_its_covariances_and_bands_at_every_instant(lines, run):
    result = run(lines())
    group, (entry,) = field(result), result.summary["predict"]["covariances"]
    slopes = np.array([[[1, t], [1, -t], [0, 0]] for t in T])
    truth = slopes @ np.diag([1, 0.25]) @ slopes.transpose(0, 2, 1)
    assert group.covariance.dims == ("output", "other_output", "time")
    np.testing.assert_allclose(group.covariance.transpose("time", ...), truth, atol=0.05)
    assert (group.covariance.sel(output="still") == 0).all()
    assert entry["outputs"] == ["up", "down", "still"]
    assert entry["covariance"] == group.covariance[..., -1].values.tolist()
    assert entry["correlation"][0] == [1, pytest.approx(0, abs=0.02), None]

    assert_bands(results(result)["up"], stats.norm(5, 2**0.5).ppf, 0.2)
    expected = np.quantile(ensemble(result).up, [[0.05, 0.95], [0.005, 0.995]], axis=0)
    np.testing.assert_allclose(group.band.sel(output="up"), expected)
    assert group["quantile"].values.tolist() == [0.01, 0.05, 0.5, 0.95, 0.99]

    assert result.summary["predict"]["pointwise"] is group.band.attrs["pointwise"] is True
    page = Path(result.summary["paths"]["report"]).read_text("utf-8")
    assert "Bands are pointwise" in page
    assert "99% band, high end" in page


def test_a_constant_with_a_prior_on_its_noise_is_a_single_t(lines, run):
    keys = {"predict.alpha": 1.5, "predict.beta": {"still": 6.0}, "predict.exceed.still": 9}
    result = run(lines(), keys)
    still, single = results(result)["still"], stats.t(3, loc=3, scale=2)
    assert (still["mean"], still["std"] ** 2) == (3, pytest.approx(single.var(), rel=1e-12))
    assert still["intervals"]["std"] == [still["std"]] * 2
    assert still["noise_prior"] == {"alpha": 1.5, "beta": 6, "variance": 12}
    assert_bands(still, single.ppf, 1.8)
    assert not results(result)["up"]["noise"]

    def ever(variance):  # A history has one variance for all its instants.
        inside = stats.norm.cdf(6 / variance**0.5) ** len(T)
        return (1 - inside) * stats.invgamma.pdf(variance, 1.5, scale=6)

    assert_near(still["exceed"], still["exceed_interval"], integrate.quad(ever, 0, np.inf)[0], 0.01)


@pytest.mark.parametrize("sorted_values", [2**23, 1])
def test_the_prior_adds_exactly_its_variance_and_bands_are_the_mixtures(
    lines, run, monkeypatch, sorted_values
):
    monkeypatch.setattr(plan, "_SORTED_VALUES", sorted_values)
    bare = field(run(lines()))
    result = run(lines(), {"predict.beta": 3.0, "predict.exceed.up": 4})
    group = field(result)
    np.testing.assert_allclose(group["mean"], bare["mean"], rtol=1e-12, atol=1e-12)
    added = (group.covariance - bare.covariance).transpose("time", ...)
    np.testing.assert_allclose(added, np.tile(3 * np.eye(3), (len(T), 1, 1)), atol=1e-11)

    def below(value, model):
        scores, weights = np.polynomial.hermite_e.hermegauss(80)
        chances = stats.t.cdf(value, 4, model.mean() + model.std() * scores, 1.5**0.5)
        return chances @ weights / weights.sum()

    last = stats.norm(5, 2**0.5)
    assert_bands(
        results(result)["up"],
        lambda level: optimize.brentq(lambda value: below(value, last) - level, -50, 50),
        widest=1.5,
    )
    start = group.sel(output="up", time=0)
    assert_near(start.exceed, start.exceed_interval, 1 - below(4, stats.norm(1, 1)), 0.01)


def test_covariances_leave_out_the_failed_and_no_chunks_change_anything(lines, run, monkeypatch):
    monkeypatch.setattr(plan, "_SORTED_VALUES", 1)
    model = """
        import numpy as np
        def lines(a, b, t):
            return {"up": 1e6 + a + b * t, "down": np.where(a * t > 5, np.nan, a * b - t)}
    """
    study = lines({"model.py": model})
    keys = {"predict.realizations": 2000, "predict.max_failed": 0.2, "predict.beta.up": 1.0}
    whole = run(study, keys)
    a, b = (ensemble(whole)[name].values for name in "ab")
    expected = np.cov([(a + 2 * b)[a <= 2.5], (a * b)[a <= 2.5]]) + np.diag([1, 0])
    np.testing.assert_allclose(field(whole).covariance[..., -1], expected, rtol=1e-8)
    cut = {"predict.chunks": {"realizations": 137, "steps": 2}, "predict.keep": False}
    other = run(study, keys | cut)
    xr.testing.assert_allclose(field(whole), field(other), rtol=1e-8)
    xr.testing.assert_equal(field(whole).band_interval, field(other).band_interval)


def test_each_experiment_has_covariances_of_its_own(lines, run):
    study = lines({"one.csv": "t,up\n0,1\n1,3\n", "two.csv": "t,up\n1,3\n2,5\n"})
    lab = {"data": ["one.csv", "two.csv"], "inputs": {"b": {"per_experiment": [1.0, 2.0]}}}
    result = run(study, FEW | {"sites.lab": lab, "predict.sites": "lab"})
    group = result.data["predict/lab"]
    shared = group.covariance.sel(output="up", other_output="down")
    assert shared.isnull().values.tolist() == [[False, False, True], [True, False, False]]
    np.testing.assert_allclose(shared, group["std"].sel(output="up") ** 2)
    assert [one["experiment"] for one in result.summary["predict"]["covariances"]] == ["one", "two"]


def test_too_many_covariances_are_thinned_and_then_left_out(lines, run, monkeypatch):
    whole = field(run(lines(), FEW)).covariance
    monkeypatch.setattr(plan, "_COVARIANCES", 27)
    result = run(lines(), FEW)
    thinned = field(result).covariance.rename(covariance_time="time")
    xr.testing.assert_allclose(thinned, whole.sel(time=[0, 1, 2]))
    assert "only at evenly spaced instants" in result.summary["warnings"][0]
    monkeypatch.setattr(plan, "_COVARIANCES_AT_AN_INSTANT", 8)
    result = run(lines(), FEW)
    assert (result.summary["predict"]["covariances"], "covariance" in field(result)) == ([], False)
    assert "covariances are left out" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("cycles", "shown"),
    [(1, set()), (12, {"Close-up"}), (300, {"Close-up", "this is the envelope"})],
)
def test_a_band_that_oscillates_fast_gets_a_close_up_and_an_envelope(lines, run, cycles, shown):
    model = (
        f"import numpy as np\ndef lines(a, b, t):\n    return np.sin({cycles} * np.pi * t + a/9)"
    )
    result = run(lines({"model.py": model}), FEW | {"sites.field.grid.step": 0.001})
    page = Path(result.summary["paths"]["report"]).read_text("utf-8")
    assert {words for words in ("Close-up", "this is the envelope") if words in page} == shown


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": 1, "beta": 0.1}, "alpha: with beta above 0 it must be above 1"),
        ({"alpha": 0}, "alpha: must be greater than 0"),
        ({"beta": -1}, "cannot be a beta"),
        ({"beta": {"up": True}}, "up: True cannot be a beta"),
        ({"beta": {"Up": 1}}, "predict.beta: no model .* Did you mean 'up'"),
        ({"beta": 1, "noise": 0.1}, "every output also has `noise`"),
        ({"beta": 1, "noise": {"up": 0.1}}, "'up' also has `noise`"),
    ],
)
def test_an_unusable_prior_is_refused(lines, check, keys, message):
    with pytest.raises(StudyError, match=message):
        check(lines(), {"predict": keys})


def test_noise_and_a_prior_may_serve_different_outputs_and_an_idle_alpha_is_told_of(lines, check):
    assert check(lines(), {"predict": {"beta": {"up": 1}, "noise": {"down": 1}}})["warnings"] == []
    assert "no effect" in check(lines(), {"predict.alpha": 0.5})["warnings"][0]
