"""What the `interval` job finds: accuracies, groups, scales, ranges and the power law."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from intervals import T, by_linear_program, files, of_groups, parabola, warned
from studies import csv, write

LINE = np.column_stack([np.ones(len(T)), T])


def test_chebyshevs_lines_with_their_nominal_errors_ranges_and_chance(tmp_path, run):
    study = write(tmp_path, files(parabola(2, 3, 0.25), parabola(2.5, 6, 0.5), parabola(0, 0, 2)))
    result = run(study, {"interval.ranges.accuracy": 1, "interval.require.accuracy": 2.001})
    job = result.summary["interval"]
    assert of_groups(job, "accuracy") == pytest.approx([0.25, 0.5, 2])
    assert job["groups"][1]["parameters"] == pytest.approx({"a": 2.5, "b": 6})
    assert (job["accuracy"], job["worst_group"]["experiment"]) == (pytest.approx(2), "test_3")
    attained = [(one["time"], one["residual"]) for one in job["groups"][0]["attained"]]
    assert_allclose(attained, [(-1, 0.25), (0, -0.25), (1, 0.25)], atol=1e-7)
    assert job["nominal"] == {"a": 1, "b": 0}
    assert of_groups(job, "nominal_error") == pytest.approx([4.25, 8, 3])
    assert (job["passed"], set(of_groups(job, "status")), warned(result)) == (True, {"optimal"}, "")
    # At the parabola's ends and its vertex, the intercept has 1 - bend of room either way.
    ranges = of_groups(job, "ranges")
    assert_allclose([one["a"] for one in ranges[:2]], [[1.25, 2.75], [2, 3]], rtol=1e-3)
    assert ranges[2] is None
    a, b = job["ranges"]["parameters"].values()
    assert (a["overlap"], a["common"]) == (True, pytest.approx([2, 2.75], rel=1e-3))
    assert (b["overlap"], b["apart"]) == (False, [0, 1])
    assert job["exceedance"]["chance"] == 1 / 4
    assert (1 - job["exceedance"]["upper"]) ** 3 == pytest.approx(0.05)
    stored = xr.open_zarr(result.summary["paths"]["results"], group="interval/residuals").load()
    assert_allclose(stored.model[stored.group == 1], 2.5 + 6 * T, atol=1e-7)
    assert stored.time[stored.attains].values.tolist() == [-1, 0, 1] * 3
    assert (
        result.data["interval/groups"].ranges.sel(group=0, parameter="a").values.tolist()
        == ranges[0]["a"]
    )


def test_a_static_model_of_measured_inputs_equals_a_direct_linear_program(tmp_path, run):
    random = np.random.default_rng(1)
    terms, specimen = random.normal(size=(60, 3)), np.arange(60) % 2
    y = terms @ [1, -2, 3] + random.uniform(-1, 1, 60)
    y[[4, 7]] = np.nan
    study = {
        "model.py": "def y(a, b, c, u, v, w): return a * u + b * v + c * w",
        "test_1.csv": csv(specimen=specimen, **dict(zip("uvw", terms.T, strict=True)), y=y),
    }
    inputs = {k: {"column": k} for k in "uvw"} | {"a": {"start": 0}, "b": {"high": 0}}
    inputs |= {"c": {"dist": "lognormal", "log_mean": 0, "log_std": 0.1}}
    keys = {"inputs": inputs, "sites.lab.experiment": "specimen", "interval.parameters": [*"abc"]}
    result = run(write(tmp_path, files() | study), keys)
    job = result.summary["interval"]
    for number, group in enumerate(job["groups"]):
        rows = (specimen == number) & ~np.isnan(y)
        accuracy, best = by_linear_program(terms[rows], y[rows])
        assert (group["accuracy"], group["measurements"]) == (pytest.approx(accuracy), 29)
        assert_allclose([*group["parameters"].values()], best, rtol=1e-6)
        misses = y[number::2] - terms[number::2] @ best
        assert_allclose(abs(misses[[one["row"] - 1 for one in group["attained"]]]), [accuracy] * 4)
    assert job["nominal"] == {"a": 0, "b": -1, "c": 1}
    assert "nominal error is taken at b = -1" in warned(result)


@pytest.mark.parametrize(
    ("keys", "scales"),
    [
        ({"error": "relative"}, abs),
        ({"scale": {"y": 0.5, "z": "10 + 5%"}}, lambda v: np.r_[[0.5] * 9, 10 + abs(v[9:]) / 20]),
    ],
)
def test_each_output_has_its_own_scale(keys, scales, tmp_path, run):
    y, z = parabola(9, 3, 0.25), 100 * parabola(9.5, 2, -0.5)
    model = "\n    def both(a, b, t): return {'y': y(a, b, t), 'z': 100 * y(a, b, t)}"
    study = write(tmp_path, files(model=model) | {"test_1.csv": csv(t=T, y=y, z=z)})
    result = run(study, {"model": "model.py:both", "interval": keys})
    job, terms, measured = result.summary["interval"], np.vstack([LINE, 100 * LINE]), np.r_[y, z]
    assert job["accuracy"] == pytest.approx(by_linear_program(terms, measured, scales(measured))[0])
    misses = abs(terms @ [*job["groups"][0]["parameters"].values()] - measured).reshape(2, -1)
    assert [one["error"] for one in job["outputs"]] == pytest.approx(misses.max(axis=1))
    assert warned(result) == ""


def test_a_window_a_grid_and_a_held_input(tmp_path, run):
    record = parabola(2, 3, 1)
    record[0] = 99
    keys = {
        "model": "model.py:shifted",
        "inputs.shift": {"dist": "normal", "mean": 4, "std": 1},
        "sites.lab": {
            "data": "test_1.csv",
            "window": [-0.5, 0.5],
            "grid": {"start": -1, "stop": 1, "step": 0.4},
        },
        "interval.hold": "shift",
    }
    model = "\n    def shifted(a, b, shift, t): return {'y': y(a, b, t) + shift}"
    job = run(write(tmp_path, files(record, model=model)), keys).summary["interval"]
    assert (job["accuracy"], job["held"]) == (pytest.approx(0.25), {"shift": 4})
    assert job["groups"][0]["parameters"] == pytest.approx({"a": 2 - 0.75 - 4, "b": 3})


def test_an_exact_power_law_is_recovered_through_each_values_worst_group(tmp_path, run):
    fluxes, shares = [10, 10, 20, 40, 40], [0.3, 1, 1, 1, 0.9]
    records = [parabola(1, 2, own * 0.01 * q**1.5) for q, own in zip(fluxes, shares, strict=True)]
    keys = {
        "model": "model.py:heated",
        "inputs.flux": {"per_experiment": fluxes},
        "interval.extrapolate": {"input": "flux", "to": 100},
    }
    model = "\n    def heated(a, b, flux, t): return {'y': y(a, b, t) + flux / 10}"
    job = run(write(tmp_path, files(*records, model=model)), keys).summary["interval"]
    law = job["extrapolation"]
    assert [law[k] for k in ("a0", "alpha", "accuracy", "reach")] == pytest.approx(
        [0.01, 1.5, 10, 2.5]
    )
    assert [one["group"] for one in law["tested"]] == [1, 2, 3]
    assert [one["a"] for one in of_groups(job, "parameters")] == pytest.approx(
        [0, 0, -1, -3, -3], abs=1e-6
    )
    assert job["exceedance"]["chance_at_a_setting"] == 1 / 2


def test_a_specimen_at_two_sites_shares_all_but_each_sites_own_unknown(tmp_path, run):
    low, high = parabola(1, 2, 0.1), parabola(5, 2.4, 0.4)
    keys = {
        "sites": {
            "low": {"data": "test_1.csv", "inputs": {"flux": 1}},
            "high": {"data": "test_[23].csv", "inputs": {"flux": 2, "a": {"start": 0}}},
        },
        "interval.groups": {"A": ["low", "high.test_2"]},
        "interval.extrapolate": {"input": "flux", "to": 3},
    }
    result = run(write(tmp_path, files(low, high, parabola(0, 0, 0.01))), keys)
    job = result.summary["interval"]
    joined, alone = job["groups"]
    terms = np.column_stack([np.repeat([1, 0], 9), np.r_[T, T], np.repeat([0, 1], 9)])
    assert joined["accuracy"] == pytest.approx(by_linear_program(terms, np.r_[low, high])[0])
    assert (joined["name"], joined["site"]) == ("A", "low + high")
    assert ([*joined["parameters"]], [*alone["parameters"]]) == (
        ["a", "b", "high.a"],
        ["b", "high.a"],
    )
    misses = abs(terms @ [*joined["parameters"].values()] - np.r_[low, high]).reshape(2, -1)
    assert [one["accuracy"] for one in job["extrapolation"]["tested"]] == pytest.approx(
        misses.max(axis=1)
    )
    assert "1 group(s) span several values of 'flux'" in warned(result)


@pytest.mark.parametrize(
    ("rule", "members"),
    [("name", ["p.test_1 q.test_1", "p.test_2"]), ("site", ["p.test_1 p.test_2", "q.test_1"])],
)
def test_groups_by_a_rule(rule, members, tmp_path, check):
    study = write(tmp_path, files(parabola(1, 2, 3), parabola(1, 2, 4)))
    sites = {"p": {"data": "test_*.csv"}, "q": {"data": "test_1.csv"}}
    job = check(study, {"sites": sites, "interval.groups": rule})["jobs"]["interval"]
    found = [
        " ".join("{site}.{experiment}".format(**k) for k in own)
        for own in of_groups(job, "members")
    ]
    assert found == members


def test_groups_that_show_nothing_flatter_no_figure_and_buy_no_pass(tmp_path, run):
    """The third has three rows, but no parameter moves its first. The last is a copy."""
    short = {"test_2.csv": "t,y\n1,3\n2,7\n", "test_3.csv": "t,y\n0,0\n1,3\n2,7\n"}
    full = {f"test_{k}.csv": csv(t=T, y=bend * T**3) for k, bend in ((1, 1), (4, 8), (5, 8))}
    keys = {
        "model": "model.py:bent",
        "inputs.flux": {"per_experiment": [1, 4, 5, 2, 2]},
        "interval": {"require": {"accuracy": 9}, "extrapolate": {"input": "flux", "to": 4}},
    }
    model = "\n    def bent(a, b, t): return {'y': a * t + b * t**2}"
    result = run(write(tmp_path, files(model=model) | short | full), keys)
    job = result.summary["interval"]
    assert of_groups(job, "informative") == [True, False, False, True, True]
    assert (job["accuracy"], job["extrapolation"]["accuracy"]) == pytest.approx((2, 16))
    assert (job["exceedance"]["groups"], job["passed"]) == (2, False)
    assert "too few measurements" in job["reasons"][0]
    for text in (
        "'test_2' has 2 measurements for 2 parameters",
        "in 'test_3', no more",
        "same measurements",
    ):
        assert text in warned(result)


def test_an_exact_model_has_no_power_law(tmp_path, run):
    study = write(tmp_path, files(parabola(1.1, 2.3, 0), parabola(0.7, 0.3, 0)))
    keys = {"inputs.q": {"per_experiment": [1, 2]}, "interval.extrapolate": {"input": "q", "to": 3}}
    result = run(study, keys)
    job = result.summary["interval"]
    assert (job["accuracy"], job["extrapolation"]["accuracy"]) == (pytest.approx(0, abs=1e-9), None)
    assert "no extrapolation: a power law needs positive accuracies" in warned(result)
