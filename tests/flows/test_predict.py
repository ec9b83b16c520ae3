import json
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from simcred.core.quantiles import LEVELS
from simcred.errors import RunError, StudyError
from simcred.flows.predict import plan
from simcred.flows.tracking import Tracker
from studies import command, shared, write

ARCH = {
    "study.toml": """
        model = { python = "model.py:y", pointwise = true }
        [inputs]
        a = { dist = "normal", mean = 10.0, std = 2.0 }
        [sites.lab]
        data = "test.csv"
        [sites.field]
        grid = { stop = 1.5, step = 0.1 }
        [predict]
        realizations = 4000
        exceed = { y = 12 }
    """,
    "model.py": """
        def y(a, t):
            return a * t * (2 - t)  # a at t = 1, and 0.75 a at the end
    """,
    "test.csv": "t,y\n0.5,7\n1,10\n",
}
FAILING = """
    import numpy as np
    def y(a, t):
        return np.where((a > 13) & (t > 1.25), np.inf, a * t * (2 - t))
"""


@pytest.fixture
def arch(tmp_path):
    return lambda files=None: write(tmp_path, ARCH | (files or {}))


def first(result):
    return result.summary["predict"]["results"][0]


def stored(result, site="field"):
    return xr.open_zarr(result.summary["predict"]["ensembles"][site][0]["path"], chunks=None).load()


def assert_same(one, other):
    ours, theirs = (result.data["predict/field"].to_dataset() for result in (one, other))
    xr.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)
    counted = [
        "band",
        "band_interval",
        "quantiles",
        "quantiles_interval",
        "exceed",
        "exceed_interval",
    ]
    xr.testing.assert_equal(ours[counted], theirs[counted])


def test_a_normal_output_has_its_closed_form_and_is_exceeded_at_its_peak(arch):
    done = command("run", arch(), "--untracked", "--json", "--set", "predict.realizations=40000")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    (result,) = summary["predict"]["results"]
    assert (result["site"], result["output"], summary["warnings"]) == ("field", "y", [])
    truth = {f"q{100 * p:02.0f}": stats.norm.ppf(p, 7.5, 1.5) for p in LEVELS}
    for name, value in (truth | {"mean": 7.5, "std": 1.5}).items():
        low, high = result["intervals"][name]
        assert abs(result[name] - value) < high - low < 0.15
    low, high = result["exceed_interval"]
    assert abs(result["exceed"] - stats.norm.sf(1)) < high - low < 0.008
    group = xr.open_zarr(summary["paths"]["results"], group="predict/field")
    assert group["mean"].dims == group["std"].dims == ("output", "time")
    assert group["std"].sel(output="y").values == pytest.approx(
        2 * group.time * (2 - group.time), rel=0.02
    )


def test_its_statistics_are_those_of_the_stored_ensemble(arch, run):
    result = run(arch(), {"predict.exceed.y": {"above": 12, "below": -1e-9}})
    y, group = stored(result).y.values, result.data["predict/field"].sel(output="y")
    assert group["mean"].values == pytest.approx(y.mean(axis=0))
    assert group["std"].values == pytest.approx(y.std(axis=0, ddof=1))
    assert group["quantiles"].values == pytest.approx(np.quantile(y, LEVELS, axis=0))
    assert group["exceed"].values == pytest.approx((np.maximum.accumulate(y, 1) > 12).mean(axis=0))
    below = first(result)["exceed_sides"]["below"]
    assert below["exceed"] == 0
    assert below["interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 4000)])


@pytest.mark.parametrize("sorted_values", [2**23, 5000])
def test_no_chunks_change_it_whether_quantiles_are_sorted_or_counted(
    arch, run, monkeypatch, sorted_values
):
    monkeypatch.setattr(plan, "_SORTED_VALUES", sorted_values)
    study, keys = arch({"model.py": FAILING}), {"predict.max_failed": 0.1, "predict.noise": 0.1}
    whole = run(study, keys)
    assert whole.summary["predict"]["exact_quantiles"] == (sorted_values > 5000)
    cut = keys | {"predict.chunks": {"realizations": 137, "steps": 5}}
    assert_same(whole, run(study, cut | {"predict.keep": False}))
    assert_same(whole, run(study, cut, fresh=True))
    assert_same(whole, run(study, keys))


@pytest.mark.parametrize("parts_done", [1, 4])
def test_an_interrupted_run_that_keeps_nothing_resumes(
    arch, run, monkeypatch, tmp_path, parts_done
):
    monkeypatch.setattr(plan, "_SORTED_VALUES", 16 * 900)
    monkeypatch.setattr("simcred.tasks.fan_out._TASK_SECONDS", 0)
    study = arch({"model.py": "def y(a, t):\n    return {'y': a * t, 'z': a * a - t}"})
    keys = {"predict.keep": False, "predict.chunks.realizations": 400, "predict.beta": 0.5}
    advances = iter(range(1, 100))

    def advance(_):
        if next(advances) == parts_done:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Tracker, "progress", lambda *_: nullcontext(advance))
        run(study, keys)
    resumed = run(study, keys | {"predict.chunks.realizations": 300})
    assert resumed.summary["predict"]["simulated"] == 4000 - 400 * parts_done
    assert_same(resumed, run(study, {"predict.beta": 0.5}, store=tmp_path / "other"))


def test_it_reuses_its_result_and_shares_ensembles_with_validate(arch, run):
    study = arch()
    keys = {"predict.sites": "lab", "validate": {"tolerance": 1, "realizations": 4000}}
    once, again = run(study, keys), run(study, keys)
    assert [once.summary[job]["simulated"] for job in ("validate", "predict")] == [4000, 0]
    assert again.summary["predict"]["reused"]
    assert first(again) == first(once)
    other = run(study, keys | {"predict.exceed.y": 8})
    assert first(other)["exceed"] == np.mean(stored(other, "lab").y.max("time") > 8)


def test_failures_are_left_out_everywhere_but_cannot_hide_an_exceedance(arch, run):
    study = arch({"model.py": FAILING})
    with pytest.raises(RunError, match=r"It gave inf for 'y' at t = 1\.3"):
        run(study)
    result = run(
        study, {"predict.max_failed": 0.1, "predict.exceed.y": 13, "predict.chunks.steps": 4}
    )
    a, job = stored(result).a.values, result.summary["predict"]
    assert [one["realization"] for one in job["failures"]] == np.flatnonzero(a > 13).tolist()
    assert result.data["predict/field"]["mean"].values[0, 10] == pytest.approx(a[a <= 13].mean())
    assert first(result)["exceed_interval"][1] > np.mean(a > 13) > first(result)["exceed"] == 0
    assert "realizations failed" in result.summary["warnings"][0]


def test_noise_is_added_only_when_asked_and_no_limit_gives_null(arch, run):
    result = run(arch(), {"predict.noise": {"y": 2.0}, "predict.exceed": {}})
    assert first(result)["std"] == pytest.approx(np.hypot(1.5, 2), rel=0.04)
    assert (first(result)["noise"], first(result)["exceed"]) == (True, None)


def test_experiments_with_inputs_of_their_own_are_predicted_apart(arch, run):
    study = arch({"other.csv": "t,y\n1,7\n1.5,10\n"})
    lab = {"data": ["test.csv", "other.csv"], "inputs": {"a": {"per_experiment": [4.0, 16.0]}}}
    result = run(study, {"sites.lab": lab, "predict.sites": ["lab"]})
    found = [
        [one[k] for k in ("experiment", "mean", "exceed")]
        for one in result.summary["predict"]["results"]
    ]
    assert found == [["test", 4, 0], ["other", 12, 1]]
    means = result.data["predict/lab"]["mean"].sel(output="y", experiment=["test", "other"])
    np.testing.assert_equal(means.values, [[3, 4, np.nan], [np.nan, 16, 12]])


def test_a_very_long_history_has_quantiles_at_some_instants_and_exceeds_at_any(arch, run):
    model = "def y(a, t):\n    return a + 100 * (t == 7)"
    keys = {"sites.field.grid": {"stop": 200_000, "step": 1}, "predict.realizations": 9}
    result = run(arch({"model.py": model}), keys | {"predict.exceed.y": 50})
    assert first(result)["exceed"] == 1
    assert first(result)["q50"] == np.median(stored(result).a)
    assert "evenly spaced" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"predict.exceed": {"Y": 1}}, "predict.exceed: no model .* Did you mean 'y'"),
        ({"predict.exceed": 900}, "name each output"),
        ({"predict.exceed": {"above": 900}}, "name each output"),
        ({"predict.exceed.y": {"above": 0, "below": 5}}, "swap them"),
        ({"predict.exceed.y": {}}, "give a limit"),
        ({"predict.outputs": ["z"]}, "predict.outputs: no model"),
        ({"predict.noise": True}, "needs inputs_from"),
        ({"predict.noise": -1}, "not a noise"),
        ({"predict.inputs_from": "calibrate"}, "no job 'calibrate'"),
        ({"sites.field.data": "test.csv"}, "every site has some"),
        ({"predict.sobol": True, "inputs.a": 1.0}, "predict.sobol: .* 'y' is constant"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arch, check, keys, message):
    with pytest.raises(StudyError, match=message):
        check(arch(), keys)


def test_check_tells_what_it_will_cost(arch):
    done = command("check", arch(), "--set", "predict.sobol=true")
    assert f"up to {3 * 2048:,} runs for Sobol" in " ".join(done.stdout.split())


def test_seven_of_sandias_thirty_coupons_exceed_900_degrees(tmp_path, run):
    """Dowding, Pilch and Hills (2008), at the regulatory flux and thickness."""
    coupons = shared("thermal/material.csv").as_posix()
    study = f"""
        model = "slab.py:T"
        inputs.k = {{ samples = '{coupons}', column = "k_W_mC" }}
        inputs.rho_cp = {{ samples = '{coupons}', column = "rhoCp_J_m3C" }}
        sites.regulatory.grid = {{ stop = 1000, step = 100 }}
        predict = {{ realizations = 200_000, keep = false, exceed = {{ T = 900 }} }}
    """
    model = """
        import numpy as np
        def T(k, rho_cp, t, q=3500, L=0.019):
            s = k * t / (rho_cp * L * L)
            modes = sum(np.exp(-s * (np.pi * n) ** 2) / (np.pi * n) ** 2 for n in range(1, 7))
            return 25 + (t > 0) * q * L / k * (s + 1 / 3 - 2 * modes)
    """
    result = first(run(write(tmp_path, {"study.toml": study, "slab.py": model})))
    low, high = result["exceed_interval"]
    assert abs(result["exceed"] - 7 / 30) < high - low < 0.004
