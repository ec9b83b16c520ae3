"""Whole studies against posteriors that are known."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats

from fits import LINE, NOISE, SLOPE_ALONE, T, Y, assert_moments, gaussian, line_posterior, warned
from studies import command, csv, shared, write

WIDE = {"low": -50.0, "high": 50.0}


def test_a_line_with_normal_priors_from_the_command_line(tmp_path, client):
    address = client.scheduler.address
    done = command("run", write(tmp_path, LINE), "--json", "--untracked", "--scheduler", address)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    job, (mean, covariance) = summary["calibrate"], line_posterior()
    assert job["converged"]
    assert summary["warnings"] == []
    assert_moments(job["parameters"], mean, covariance)
    narrowing = [one["narrowing"] for one in job["parameters"].values()]
    np.testing.assert_allclose(narrowing, 1 - np.sqrt(covariance.diagonal()) / [2, 1], atol=0.01)
    (trade,) = job["trades"]
    ranks = 6 / np.pi * np.arcsin(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) / 2)
    assert trade["correlation"] == pytest.approx(ranks, abs=0.04)
    assert (job["noise"]["y"]["mean"], job["noise"]["y"]["std"]) == (NOISE, 0)
    marginal = stats.multivariate_normal(T, 4 + np.outer(T, T) + NOISE**2 * np.eye(len(T)))
    assert job["log_evidence"] == pytest.approx(marginal.logpdf(Y), abs=0.1)

    posterior = xr.open_zarr(summary["paths"]["results"], group="calibrate/posterior")
    assert posterior.b.dims == ("chain", "draw")
    assert job["parameters"]["b"]["ess"] == pytest.approx(array_stats.ess(posterior.b.values))
    fit = xr.open_zarr(summary["paths"]["results"], group="calibrate/fit/lab/y")
    np.testing.assert_allclose(fit.residual, Y - mean[0] - mean[1] * T, atol=0.04)
    page = Path(summary["paths"]["report"]).read_text()
    assert all(part in page for part in ("Priors and posteriors", "Pairs", "Residuals"))


def test_unknowns_and_unknown_noise_give_students_t(tmp_path, run):
    result = run(
        write(tmp_path, LINE), {"inputs": {"a": WIDE, "b": WIDE}, "calibrate": {"ess": 4000}}
    )
    job, design, freedom = result.summary["calibrate"], np.c_[T**0, T], len(T) - 2
    mean, (squares,), *_ = np.linalg.lstsq(design, Y)
    assert_moments(
        job["parameters"], mean, squares / (freedom - 2) * np.linalg.inv(design.T @ design)
    )
    expected = np.sqrt(squares / stats.chi2(freedom).isf([0.05, 0.5, 0.95]))
    found = [job["noise"]["y"][name] for name in ("q05", "q50", "q95")]
    np.testing.assert_allclose(found, expected, rtol=0.05)
    assert job["log_evidence"] is None


def test_sites_of_every_shape_share_a_parameter_and_keep_their_own(tmp_path, run):
    """One in time, with a grid, a window and a gap; one static; one that fixes the parameter."""
    study = """
        model = "model.py:y"
        [inputs]
        a = { dist = "normal", mean = 0.0, std = 2.0 }
        b = { dist = "normal", mean = 1.0, std = 1.0 }
        [[correlation]]
        inputs = ["a", "b"]
        matrix = [[1, 0.6], [0.6, 1]]
        [sites.lab]
        data = "test.csv"
        validation_data = "missing.csv"
        grid = { stop = 4.2, step = 0.7 }
        window = [1, 3.5]
        [sites.bench]
        model = "model.py:static"
        data = ["x1.csv", "x2.csv"]
        inputs.x = { column = "x" }
        inputs.gain = { per_experiment = [1, 2] }
        inputs.c = { low = -50, high = 50 }
        [sites.fixed]
        data = "test.csv"
        inputs = { b = 0.4 }
        [calibrate]
        parameters = ["a", "b"]
        noise = { y = 2.0, lab.y = 0.7, z = 1.5 }
    """
    model = """
        def y(a, b, t):
            return a + b * t

        def static(b, c, gain, x):
            return {"z": gain * b * x + c, "unmeasured": x * float("nan")}
    """
    x, z, gappy = (
        np.array([3.0, 1, 2, 2, 0]),
        np.array([4.0, 3, 4, 5, 2]),
        np.where(T == 2, np.nan, Y),
    )
    files = {"study.toml": study, "model.py": model, "test.csv": csv(t=T, y=gappy)}
    files |= {"x1.csv": csv(x=x[:3], z=z[:3]), "x2.csv": csv(x=x[3:], z=z[3:])}
    job = run(write(tmp_path, files)).summary["calibrate"]

    lab, fixed = (T >= 1) & (T <= 3.5) & (T != 2), T != 2
    design = [
        *([1, t, 0] for t in T[lab]),
        *([0, own, 1] for own in x * [1, 1, 1, 2, 2]),
        *([1, 0, 0] for _ in T[fixed]),
    ]
    measured = np.r_[Y[lab], z, (Y - 0.4 * T)[fixed]]
    noise = np.repeat([0.7, 1.5, 2.0], [lab.sum(), len(z), fixed.sum()])
    across = 2 * 2 * np.sin(np.pi / 6 * 0.6)
    prior = [[4, across, 0], [across, 1, 0], [0, 0, 1e8]]
    assert list(job["parameters"]) == ["a", "b", "bench.c"]
    assert list(job["noise"]) == ["lab.y", "z", "fixed.y"]
    assert_moments(job["parameters"], *gaussian(design, measured, noise, [0, 1, 0], prior))


def test_held_inputs_stay_at_their_medians(tmp_path, run):
    model = """
        def y(a, b, coupon, load, rng, t):
            assert load.shape == (len(a), len(t)) and coupon.shape == a.shape == b.shape
            return a + b * t + coupon + load + 1e-3 * rng.standard_normal()
    """
    files = {"model.py": model, "coupons.csv": "coupon\n0.1\n0.3\n5\n"}
    inputs = {
        "inputs.a": {"dist": "lognormal", "log_mean": 0.0, "log_std": 1.0},
        "inputs.coupon": {"samples": "coupons.csv"},
        "inputs.load": {"process": "matern32", "length": 1.0, "mean": -0.5, "std": 9.0},
    }
    keys = {"calibrate.parameters": "b", "calibrate.hold": ["a", "coupon", "load", "rng"]}
    job = run(write(tmp_path, LINE | files), inputs | keys).summary["calibrate"]
    assert job["held"] == {"a": 1.0, "coupon": 0.3}
    assert_moments(job["parameters"], *gaussian(T[:, None], Y - 0.8, NOISE, [1], [[1.0]]))


def test_noise_model_and_discrepancy_can_differ_by_output(tmp_path, run):
    model = """
        import numpy as np

        def y(a, b, t):
            return {"y": b * t, "z": np.exp(b * t), "left_out": b}
    """
    files = {"model.py": model, "test.csv": csv(t=T, y=Y, z=np.exp(Y - 1), left_out=100 + Y)}
    keys = {
        "calibrate.outputs": ["y", "lab.z"],
        "calibrate.noise_model": {"z": "lognormal"},
        "calibrate.discrepancy": {"y": {"constant": [-50, 50]}},
    }
    job = run(write(tmp_path, LINE | files), SLOPE_ALONE | keys).summary["calibrate"]
    design = np.r_[np.c_[T, T**0], np.c_[T, 0 * T]]
    expected = gaussian(design, np.r_[Y, Y - 1], NOISE, [1, 0], np.diag([1, 1e8]))
    assert_moments(job["parameters"] | job["discrepancy"], *expected)


def test_a_prior_of_measured_values_is_a_choice_among_their_rows(tmp_path, run):
    rows = np.array([[1.0, 0.5], [1.2, 0.42], [0.9, 0.56], [3.0, 0.5]])
    study = write(tmp_path, LINE | {"coupons.csv": csv(a=rows[:, 0], b=rows[:, 1])})
    result = run(study, {"inputs": {name: {"samples": "coupons.csv"} for name in "ab"}})
    weights = stats.norm(rows[:, :1] + rows[:, 1:] * T, NOISE).pdf(Y).prod(axis=1)
    draws = result.data["calibrate/posterior"]
    shares = [float(((draws.a == a) & (draws.b == b)).mean()) for a, b in rows]
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.06)
    assert warned(result, "can only choose among those")


def test_what_the_data_cannot_tell_is_said(tmp_path, run):
    model = """
        def y(chain, b, c, bounded, t):
            return chain + b + c + bounded * t

        def other(spare):
            return spare
    """
    normal = {"dist": "normal", "mean": 0.0, "std": 1.0}
    inputs = dict.fromkeys(["chain", "b", "c", "spare"], normal) | {
        "bounded": {"low": 0.8, "high": 5}
    }
    keys = {"calibrate.parameters": list(inputs), "sites.system.model": "model.py:other"}
    result = run(write(tmp_path, LINE | {"model.py": model}), {"inputs": inputs} | keys)
    job = result.summary["calibrate"]
    assert len(job["unidentified"]) == 2  # Of three, only the sum is known.
    assert all(abs(sum(one["direction"].values())) < 0.15 for one in job["unidentified"])
    assert_moments({"spare": job["parameters"]["spare"]}, [0], [[1]])
    assert warned(result, "only in combination")
    assert warned(result, "'bounded' presses against its bound of 0.8")
    assert warned(result, "'spare', so these data say nothing of it")
    assert result.data["calibrate/posterior"]["chain_"].attrs["long_name"] == "chain"


def test_lynx_and_hare_agree_with_posteriordb(tmp_path, run):
    study = f"""
        model = "model.py:pelts"
        [inputs]
        a = {{ dist = "normal", mean = 1, std = 0.5, low = 0 }}
        b = {{ dist = "normal", mean = 0.05, std = 0.05, low = 0 }}
        c = {{ dist = "normal", mean = 1, std = 0.5, low = 0 }}
        d = {{ dist = "normal", mean = 0.05, std = 0.05, low = 0 }}
        hare0 = {{ dist = "lognormal", log_mean = {np.log(10)}, log_std = 1 }}
        lynx0 = {{ dist = "lognormal", log_mean = {np.log(10)}, log_std = 1 }}
        [sites.bay]
        data = '{shared("lynx-hare").as_posix()}/pelts.csv'
        [calibrate]
        parameters = ["a", "b", "c", "d", "hare0", "lynx0"]
        noise = {{ dist = "lognormal", log_mean = -1, log_std = 1 }}
        noise_model = "lognormal"
        ess = 4000
    """
    model = """
        import numpy as np

        @np.errstate(all="ignore")
        def pelts(a, b, c, d, hare0, lynx0, t):
            growth, meeting = np.array([a, -c]), np.array([-b, d])
            slope = lambda logs: growth + meeting * np.exp(logs[::-1])
            logs = [np.log([hare0, lynx0])]
            for h in np.repeat(np.diff(t) / 4, 4):
                one = slope(logs[-1])
                two = slope(logs[-1] + h / 2 * one)
                three = slope(logs[-1] + h / 2 * two)
                four = slope(logs[-1] + h * three)
                logs.append(logs[-1] + h / 6 * (one + 2 * two + 2 * three + four))
            return dict(zip(["hare", "lynx"], np.exp(np.concatenate(logs[::4], axis=2))))
    """
    job = run(write(tmp_path, {"study.toml": study, "model.py": model})).summary["calibrate"]
    found = [*job["parameters"].values(), job["noise"]["hare"], job["noise"]["lynx"]]
    means = np.array([0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.2510])
    stds = np.array([0.0631, 0.00415, 0.0894, 0.00353, 2.917, 0.531, 0.0433, 0.0436])
    assert job["converged"]
    np.testing.assert_allclose(([one["mean"] for one in found] - means) / stds, 0, atol=0.1)
    np.testing.assert_allclose([one["std"] for one in found], stds, rtol=0.1)


def test_sandias_four_experiments_are_seen_to_be_different_specimens(tmp_path, run):
    study = f"""
        model = "slab.py:temperature"
        [inputs]
        k = {{ low = 0.03, high = 0.1 }}
        rho_cp = {{ low = 2e5, high = 6e5 }}
        [sites.ensemble]
        data = '{shared("thermal").as_posix()}/ensemble_q1000_L0254.csv'
        columns = {{ temperature = "exp*" }}
        [calibrate]
    """
    model = """
        import numpy as np

        def temperature(k, rho_cp, t, flux=1000.0, thickness=0.0254):
            fourier = k / rho_cp * t / thickness**2
            series = sum(np.exp(-((n * np.pi) ** 2) * fourier) / n**2 for n in range(1, 7))
            rise = flux * thickness / k * (fourier + 1 / 3 - 2 / np.pi**2 * series)
            return 25 + np.where(t > 0, rise, 0)
    """
    result = run(write(tmp_path, {"study.toml": study, "slab.py": model}))
    assert result.summary["calibrate"]["converged"]
    assert warned(result, "the experiments differ by more than the noise")


STATIC = {
    "model.py": "def y(a, x): return a * x",
    "study.toml": """
        model = "model.py:y"
        inputs = { a = { low = 0, high = 5 }, x = { column = "x" } }
        sites.lab.data = "lab.csv"
        [calibrate]
    """,
}


def test_a_static_site_whose_noise_swallows_its_disagreement_is_doubted(tmp_path, run):
    x, noise = np.linspace(1, 5, 12), np.random.default_rng(2).normal(size=(2, 12))
    files = {"lab.csv": csv(x=x, y=2 * x + 0.03 * noise[0])}
    files["rig.csv"] = csv(x=x, y=2.5 * x + 0.1 * noise[1])
    result = run(write(tmp_path, STATIC | files), {"sites.rig.data": "rig.csv"})
    doubts = result.summary["calibrate"]["doubts"]
    assert [(one["site"], one["kind"]) for one in doubts] == [("rig", "misfit")]


def test_drift_in_a_static_models_timed_rows_is_doubted(tmp_path, run):
    random, t = np.random.default_rng(3), np.arange(60)
    x = random.uniform(1, 5, len(t))
    files = {"lab.csv": csv(t=t, x=x, y=2 * x + np.sin(t / 5) + random.normal(0, 0.1, len(t)))}
    result = run(write(tmp_path, STATIC | files))
    assert [one["kind"] for one in result.summary["calibrate"]["doubts"]] == ["correlated"]


def test_gaps_a_window_a_grid_and_correlated_priors_together(tmp_path, run):
    study = """
        model = "model.py:y"
        inputs.a = { dist = "normal", mean = 1.1, std = 0.1 }
        inputs.b = { dist = "normal", mean = 2.05, std = 0.02 }
        correlation = [{ inputs = ["b", "a"], matrix = [[1, 0.8], [0.8, 1]] }]
        [sites.lab]
        data = "e*.csv"
        window = [1, 7]
        grid = { start = 0, stop = 10, step = 0.1 }
        inputs = { q = { per_experiment = { e1 = 2.5, e0 = 1.0 } }, u = { column = "u" } }
        [calibrate]
        parameters = ["a", "b"]
        noise = 0.3
    """
    files = {"study.toml": study, "model.py": "def y(a, b, q, u, t): return a * q + b * u * t"}
    random, design, measured = np.random.default_rng(4), [], []
    for number, (q, t) in enumerate([(1, np.arange(17) / 2), (2.5, np.arange(12) * 0.7)]):
        rows = np.c_[q + 0 * t, np.sin(t) * t]
        y = rows @ [1, 2] + random.normal(0, 0.3, len(t))
        y[0], y[4 + number] = 99, np.nan
        files[f"e{number}.csv"] = csv(t=t, u=np.sin(t), y=y)
        used = (t >= 1) & (t <= 7) & ~np.isnan(y)
        design, measured = [*design, *rows[used]], [*measured, *y[used]]
    across = 2 * np.sin(np.pi / 6 * 0.8) * 0.1 * 0.02
    prior = [1.1, 2.05], [[0.1**2, across], [across, 0.02**2]]
    job = run(write(tmp_path, files)).summary["calibrate"]
    assert_moments(job["parameters"], *gaussian(design, np.array(measured), 0.3, *prior))
