"""Jobs that draw from a calibration, whose posteriors have closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import simcred
from simcred.core.fitted import FittedRecord
from simcred.core.refitted import Seen
from simcred.errors import StudyError
from simcred.flows.predict import flow as predict_flow
from simcred.store.cleaning import Keep, find_unused
from simcred.store.files import Store
from studies import command, csv, write

NOISE, T = 0.1, np.linspace(10, 12, 21)
Y, AGAIN = 1 + 2 * T + NOISE * np.random.default_rng(1).standard_normal((2, len(T)))
LINE = {
    "study.toml": """
        model = "model.py:y"
        [inputs]
        a = { low = -20, high = 20 }
        b = { low = -20, high = 20 }
        [sites.lab]
        data = "test.csv"
        [sites.field]
        grid = { start = 9, stop = 11, step = 1 }
        [calibrate]
        noise = 0.1
        [predict]
        inputs_from = "calibrate"
    """,
    "model.py": "def y(a, b, t, c=0):\n    return a + b * t + c",
    "test.csv": csv(t=T, y=Y),
    "again.csv": csv(t=T, y=AGAIN),
}
VALIDATE = {"inputs_from": "calibrate", "tolerance": 0.3, "realizations": 500}


@pytest.fixture
def line(tmp_path):
    return lambda files=None: write(tmp_path, LINE | (files or {}))


def stored(summary, site, job="predict"):
    return xr.open_zarr(summary[job]["ensembles"][site][0]["path"], chunks=None).load()


def warned(result, words):
    return [warning for warning in result.summary["warnings"] if words in warning]


def test_the_posteriors_correlation_survives_and_its_size_bounds_the_precision(line, run):
    result = run(line(), {"predict.realizations": 100_000, "predict.exceed.y": Y.mean()})
    job, posterior = result.summary["predict"], result.data["calibrate/posterior"]
    (end,) = job["results"]  # At the data's middle, where a's and b's errors cancel.
    assert end["mean"] == pytest.approx(Y.mean(), abs=0.003)
    assert end["std"] == pytest.approx(NOISE / np.sqrt(len(T)), rel=0.1)
    rows = set(zip(posterior["a"].values.flat, posterior["b"].values.flat, strict=True))
    drawn = stored(result.summary, "field")
    assert set(zip(drawn.a.values, drawn.b.values, strict=True)) <= rows
    low, high = end["exceed_interval"]
    assert high - low > 2 * 1.95 * 0.5 / job["inputs_from"]["effective_draws"] ** 0.5
    assert result.summary["warnings"] == []
    fewer = run(line(), {"predict.realizations": 50, "predict.chunks.realizations": 7}, fresh=True)
    assert np.array_equal(stored(fewer.summary, "field").a[:50], drawn.a[:50])


def test_one_study_validates_before_and_after_and_runs_only_what_a_job_needs(line):
    further = """
        [jobs.before]
        kind = "validate"
        tolerance = 0.3
        [jobs.after]
        kind = "validate"
        tolerance = 0.3
        inputs_from = "calibrate"
    """
    text = LINE["study.toml"].replace('"test.csv"', '"test.csv"\nvalidation_data = "again.csv"')
    done = command(
        "run", line({"study.toml": text + further}), "before", "after", "--untracked", "--json"
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    before, after = (summary["jobs"][name]["results"][0] for name in ("before", "after"))
    assert before["accumulated"] < 0.01 < 0.95 < after["accumulated"]
    assert ("predict" in summary, summary["warnings"]) == (False, [])


def test_an_override_wins_a_sites_own_is_drawn_and_a_held_input_scatters_again(line, run):
    keys = {"inputs.c": {"dist": "normal", "mean": 0.0, "std": 3.0}, "calibrate.hold": ["c"]}
    keys |= {"sites.lab.inputs.a": {"low": -20, "high": 20}, "sites.field.inputs.a": 50.0}
    result = run(line(), keys | {"predict.sites": ["lab", "field"]})
    lab, field = (stored(result.summary, site) for site in ("lab", "field"))
    assert np.isin(lab.a, result.data["calibrate/posterior"]["lab.a"]).all()
    assert np.array_equal(lab.b, field.b)
    assert field.y.values[:, -1] == pytest.approx(50 + 11 * field.b.values + field.c.values)
    assert field.c.std() == pytest.approx(3, rel=0.03)
    assert abs(np.corrcoef(field.b, field.c)[0, 1]) < 0.04
    source = result.summary["predict"]["inputs_from"]
    assert (sorted(source["parameters"]), source["released"]) == (["b", "lab.a"], ["c"])


def test_a_prior_on_which_the_model_mostly_fails_does_not_refuse_it(line, run):
    model = """
        import numpy as np
        def y(a, b, t):
            return np.where(np.abs(b - 2) < 1, a + b * t, np.nan)
    """
    result = run(line({"model.py": model}), {"validate": VALIDATE})
    assert result.summary["validate"]["failed"] == result.summary["predict"]["failed"] == 0


def test_its_mistakes_are_refused_before_the_fit_runs(line, check):
    with pytest.raises(StudyError, match="no model has an output 'z'"):
        check(line(), {"validate": VALIDATE | {"tolerance": {"y": 1, "z": 1}}})
    assert check(line())["jobs"]["predict"]["inputs_from"] == "calibrate"


def test_its_ensemble_is_reused_until_the_draws_change_and_is_claimed_meanwhile(
    line, run, monkeypatch
):
    study, unused, predict = line(), [], predict_flow.predict

    def then_cleaning(plan, context):
        result = predict(plan, context)
        unused.extend(find_unused(Store.beside(study.parent, None), Keep(None, None)))
        return result

    monkeypatch.setattr(predict_flow, "predict", then_cleaning)
    once, again = run(study), run(study)
    assert unused == []
    assert again.summary["predict"]["reused"]
    assert not list((study.parent / "results" / "claims").glob("*.json"))
    changed = run(study, {"calibrate.noise": 0.2})
    assert changed.summary["predict"]["simulated"] == 10_000
    paths = [one.summary["predict"]["ensembles"]["field"][0]["path"] for one in (once, changed)]
    assert len({Path(path).name[:32] for path in paths}) == 2


@pytest.mark.parametrize("lognormal", [False, True])
def test_a_discrepancy_is_carried_at_its_own_site_alone(line, run, lognormal):
    """The model is a constant, so the discrepancy has to give all the bend."""
    bend, noise = 5 + (T - 11) ** 2, 0.01
    measured = bend + noise * np.random.default_rng(2).standard_normal(len(T))
    back = np.exp if lognormal else np.asarray
    files = {
        "model.py": "def y(a, t):\n    return a + 0 * t",
        "test.csv": csv(t=T, y=back(measured)),
    }
    keys = {"inputs": {"a": {"low": 1, "high": 2}}, "predict.sites": ["lab", "field"]}
    keys["calibrate"] = {"noise": noise, "discrepancy": {"polynomial": 2}}
    keys["calibrate.noise_model"] = "lognormal" if lognormal else "normal"
    keys["validate"] = VALIDATE | {"tolerance": "5%", "chunks": {"realizations": 77}}
    keys["jobs.bare"] = keys["validate"] | {"discrepancy": False}
    keys["jobs.noisy"] = {
        "kind": "predict",
        "inputs_from": "calibrate",
        "sites": "lab",
        "noise": True,
    }
    result = run(line(files), keys)
    powers = np.vander(T - 11, 3)
    hat = powers @ np.linalg.pinv(powers)
    for group, added in (("predict/lab", 0), ("jobs/noisy/lab", 1)):
        spread = noise * np.sqrt(hat.diagonal() + added)
        found = result.data[group]["quantiles"].sel(output="y", quantile=0.95).values
        found = np.log(found) if lognormal else found
        assert (found - hat @ measured) / spread == pytest.approx(stats.norm.ppf(0.95), abs=0.25)
    lab, field = result.summary["predict"]["results"]
    assert (lab["discrepancy"], field["discrepancy"], field["q99"] < 2) == (True, False, True)
    scores = [
        job["results"][0] for job in (result.summary["validate"], result.summary["jobs"]["bare"])
    ]
    assert [(one["discrepancy"], one["accumulated"]) for one in scores] == [(True, 1), (False, 0)]
    assert not warned(result, "extrapolated")


def test_a_discrepancy_follows_a_static_sites_input_and_warns_beyond_its_span(line, run):
    x, further = np.linspace(0, 1, 9), np.array([2.0, 0.5, 1.5])
    files = {"model.py": "def y(a, x):\n    return a + 0 * x", "test.csv": csv(x=x, y=3 * x)}
    files["again.csv"] = csv(x=further, y=3 * further)
    lab = {"data": "test.csv", "validation_data": "again.csv"}
    keys = {"inputs": {"a": {"low": 1, "high": 2}, "x": {"column": "x"}}, "sites": {"lab": lab}}
    keys |= {"calibrate": {"noise": 0.01, "discrepancy": {"polynomial": 1}}, "validate": VALIDATE}
    result = run(line(files), keys | {"predict.sites": "lab", "predict.sobol": True})
    assert result.summary["validate"]["results"][0]["accumulated"] == 1
    assert result.data["predict/lab"]["mean"].values[0] == pytest.approx(3 * further, abs=0.01)
    assert len(warned(result, "for x from 0 to 1, and is extrapolated to cover 0.5 to 2")) == 2
    (factor,) = result.summary["predict"]["results"][0]["sobol"]
    assert factor["inputs"] == ["a", "(discrepancy)"]


def test_only_the_measurements_that_were_fitted_are_warned_of(line, run):
    files = {"both.csv": csv(t=T, y=Y, z=AGAIN), "copy.csv": csv(time=T, y=Y)}
    sites = {
        "lab": {"data": "both.csv", "window": [10, 11]},
        "renamed": {"data": "copy.csv"},
        "later": {"data": "both.csv", "window": [11, 12]},
        "beside": {"data": "both.csv", "columns": {"y": "z"}},
        "other": {"data": "again.csv"},
    }
    keys = {"sites": sites, "calibrate.sites": "lab", "validate": VALIDATE}
    lab, renamed = warned(run(line(files), keys, jobs="validate"), "the same data")
    assert "11 of the 11 measurements of 'y' at sites.lab" in lab
    assert "11 of the 21 measurements of 'y' at sites.renamed" in renamed


def test_static_rows_are_recognised_in_any_order_but_coarse_readings_are_not_mistaken():
    rows, rng = np.arange(40.0), np.random.default_rng(3)
    fine, (coarse, other) = rng.normal(size=40), rng.integers(5, size=(2, 40)).astype(float)
    seen = Seen([FittedRecord("lab", "test", "y", rows, values) for values in (fine, coarse)])
    assert seen.among(rows[:10], np.sort(fine)[:10], in_time=False).all()
    partly = np.concatenate([rng.normal(size=36), fine[:4]])
    assert np.flatnonzero(seen.among(rows, partly, in_time=False)).tolist() == [36, 37, 38, 39]
    assert seen.among(rows, coarse, in_time=False).all()
    assert not seen.among(rows, other, in_time=False).any()
    old, new = rng.normal(size=(2, 40)).round(2)
    assert len(np.intersect1d(old, new)) >= 3
    assert not Seen([FittedRecord("lab", "test", "y", rows, old)]).among(rows, new, False).any()


def test_a_fit_that_did_not_converge_or_is_not_used_is_warned_of(line, run):
    keys = {"calibrate.runs": 3000, "calibrate.ess": 100_000}
    result = run(line(), keys | {"sites.field.inputs": {"a": 1.0, "b": 2.0}})
    assert warned(result, "predict: calibrate did not converge")
    assert warned(result, "none of the parameters of calibrate")
    assert result.summary["predict"]["results"][0]["mean"] == 23


def test_a_correlation_that_the_fit_breaks_is_warned_of(line, run):
    keys = {"inputs.c": {"dist": "normal", "mean": 0.0, "std": 3.0}, "calibrate.hold": ["c"]}
    keys["correlation"] = [{"inputs": ["a", "c"], "matrix": [[1, 0.5], [0.5, 1]]}]
    assert warned(run(line(), keys), "has 'c' vary together with a parameter")


def test_far_workers_give_the_same_prediction(far_cluster, unshared, run, tmp_path):
    """They repeat the trial, which drew from the priors, before they trust their copy."""
    keys = {"predict.sobol": "marginals", "predict.realizations": 256, "calibrate.ess": 200}
    study = write(unshared / tmp_path.name, LINE)
    options = {"overrides": keys | {"predict.keep": False}, "untracked": True}
    far = simcred.run(study, scheduler=far_cluster.address, **options).summary["predict"]
    (near,) = run(study, keys, store=tmp_path).summary["predict"]["results"]
    assert far["results"][0]["q95"] == near["q95"]
    totals = [[one["total"] for one in result["sobol"]] for result in (far["results"][0], near)]
    assert totals[0] == pytest.approx(totals[1])
