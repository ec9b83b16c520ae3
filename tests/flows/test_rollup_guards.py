"""What a roll-up refuses, warns of, and survives."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from simcred import RunError, StudyError
from simcred.core.rollup import relevance
from simcred.flows.rollup.runs import Runs
from studies import csv

FILES = {
    "study.toml": """
        [inputs]
        a = { low = 0, high = 2 }
        [sites.plant]
        model = "model.py:system"
        [sites.lab]
        model = "model.py:level"
        data = "old.csv"
        validation_data = "new.csv"
        [calibrate]
        noise = { y = 0.005, u = 0.05 }
        [rollup]
        levels = ["lab"]
        system = "plant"
        output = "y"
        tolerance = "15%"
        realizations = 1000
    """,
    "model.py": """
        import numpy as np
        from pathlib import Path

        def level(a): return {"y": a, "u": 2 * a}
        def system(a): return {"y": 3 * a, "fixed": 5 + 0 * a}
        def idle(): return {"y": 1.0, "u": 2.0}
        def flat(a): return {"y": 1 + 0 * a, "u": 2 * a}
        def twins(a, x): return {"y": 1 + a * x, "u": 2 + 2 * a * x}
        def fragile(a): return {"y": np.where(a > 1.5, np.nan, 3 * a)}
        def loaded(a, x): return {"y": a * x}
        def drifting(a, t): return {"y": a * t, "u": a + t}
    """,
    "old.csv": "y,u\n1.002,2.03\n0.998,1.98\n",
    "new.csv": "y,u\n1.0,2.1\n1.149,2.0\n1.19,2.0\n",
}
TESTED = {"model": "model.py:level", "data": "old.csv", "validation_data": "new.csv"}
BEFORE_ZERO = {"start": -2, "stop": 0, "step": 1}


@pytest.fixture
def rolled_up(study, run):
    def rolled_up(overrides=None, files=None, **options):
        return run(study(FILES | (files or {})), overrides, jobs="rollup", **options).summary

    return rolled_up


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sites.lab.validation_data": []}, r"levels: sites.lab has no validation data"),
        ({"sites.lab.data": []}, r"levels: sites.lab has no `data` to be calibrated on"),
        ({"rollup.levels": ["lob"]}, r"rollup.levels: no site 'lob'. Did you mean 'lab'"),
        ({"rollup.levels": ["lab", "lab"]}, r"'lab' is listed twice"),
        ({"rollup.levels": list("abcdefg")}, r"the limit is 6 levels"),
        ({"rollup.system": "plan"}, r"rollup.system: no site 'plan'. Did you mean 'plant'"),
        ({"rollup.output": "fix"}, r"rollup.output: .* no output 'fix'. Did you mean 'fixed'"),
        ({"rollup.outputs": ["y", "uu"]}, r"rollup.outputs: no level's data has 'uu'"),
        ({"rollup.outputs": ["uu"]}, r"rollup.outputs: 'uu' is measured at none"),
        ({"rollup.noise": 0.1}, r"calibrates as \[calibrate\] says. Move 'noise' there"),
        ({"rollup.counterparts.lab": "v"}, r"counterparts.lab: its model has no output 'v'"),
        ({"rollup.counterparts.rig": "y"}, r"counterparts: no level 'rig'"),
        ({"rollup.tolerance": {"y": 1}}, r"the output 'u' has measurements but no tolerance"),
        ({"rollup.tolerance": {"y": 1, "u": 1, "w": 1}}, r"no level has an output 'w'"),
        ({"rollup.tolerance": "wide"}, r"rollup.tolerance: 'wide' is not a tolerance"),
        ({"sites.plant.model": "model.py:idle"}, r"given none of the parameters.* is constant"),
        ({"sites.prior": TESTED, "rollup.levels": ["prior"]}, r"both be called 'prior'"),
        (
            {"sites.rig": TESTED | {"model": "model.py:idle"}, "rollup.levels": ["lab", "rig"]},
            r"sites.rig is given none of the parameters",
        ),
        (
            {"sites.plant": {"model": "model.py:loaded", "data": "new.csv"}}
            | {"sites.plant.inputs.x.column": "u"},
            r"a roll-up predicts one case",
        ),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(overrides, message, study, check):
    text = FILES["study.toml"].replace("[calibrate]", "").replace("noise =", "# noise =")
    with pytest.raises(StudyError, match=message):
        check(study(FILES | {"study.toml": text}), overrides)


def test_an_experiment_too_long_for_one_covariance_is_refused(study, check):
    t = np.arange(1001.0)
    files = {"old.csv": csv(t=t, y=t, u=t + 1), "new.csv": csv(t=t, y=t + 0.1, u=t + 2)}
    with pytest.raises(StudyError, match=r"'new' has 2,002 values.*window"):
        check(study(FILES | files), {"sites.lab.model": "model.py:drifting"})


def test_a_gross_error_that_the_one_distance_hides_gets_a_warning(rolled_up):
    """The deviations are 0.5% and 5%, and the model's second output is twice the measured one."""
    summary = rolled_up(files={"new.csv": "y,u\n1.0,1.0\n"})
    level = summary["rollup"]["levels"]["lab"]
    assert (level["reliability"], level["within_tolerance"]) == ([pytest.approx(1, abs=0.01)], [0])
    hidden, no_beta = summary["warnings"]
    assert "within its own tolerance (15%) is 0.000" in hidden
    assert "no Beta distribution" in no_beta
    assert level["beta"] is None
    assert summary["rollup"]["weights"]["lab"] == level["reliability"][0] * level["relevance"]


def test_check_shows_both_the_fitted_and_the_validating_data(study, check):
    site = check(study(FILES))["sites"]["lab"]
    assert {one["file"] for one in site["fitted_experiments"]} == {"old.csv"}
    assert {one["file"] for one in site["experiments"]} == {"new.csv"}
    assert [one["name"] for one in site["files"]] == ["new.csv", "old.csv"]


def test_a_named_calibration_is_not_passed_over_in_silence(study, check):
    text = FILES["study.toml"].replace("[calibrate]", '[jobs.fit]\nkind = "calibrate"')
    (warning,) = check(study(FILES | {"study.toml": text}))["warnings"]
    assert (
        "takes the defaults, and not the noise, discrepancy or parameters of 'jobs.fit'" in warning
    )


def test_validating_on_the_calibration_data_gets_a_warning(study, check):
    warnings = check(study(FILES), {"sites.lab.validation_data": "old.csv"})["warnings"]
    assert ["repeat data that it is calibrated on" in one for one in warnings] == [True]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"rollup.output": "fixed"}, r"'fixed' at sites.plant is constant"),
        (
            {"sites.plant": {"model": "model.py:drifting", "grid": BEFORE_ZERO}},
            r"'y' at sites.plant is constant at its last instant, t = 0:.*grid",
        ),
        ({"sites.lab.model": "model.py:flat"}, r"'y' at sites.lab is constant.*counterparts"),
    ],
)
def test_a_constant_output_has_no_sobol_indices(overrides, message, rolled_up):
    with pytest.raises(StudyError, match=message):
        rolled_up(overrides)


def test_outputs_that_follow_from_each_other_have_a_singular_covariance(rolled_up):
    files = {"old.csv": "x,y,u\n0,1,2\n", "new.csv": "x,y,u\n1,2,4\n"}
    keys = {"sites.lab.model": "model.py:twins", "sites.lab.inputs.x.column": "x"}
    with pytest.raises(StudyError, match=r"sites.lab, experiment 'new': .* singular.*'y', 'u'"):
        rolled_up(keys | {"calibrate.noise": 1e-9}, files)


def test_failures_over_the_prior_fail_the_run_unless_allowed_and_are_then_counted(rolled_up):
    keys = {"sites.plant.model": "model.py:fragile", "rollup.realizations": 10_000}
    with pytest.raises(RunError, match=r"(?s)failed at sites.plant.*a = 1\.[5-9].*max_failed"):
        rolled_up(keys)
    with pytest.raises(RunError, match=r"the share of 0.01 that max_failed allows"):
        rolled_up(keys | {"rollup.max_failed": 0.01})
    summary = rolled_up(keys | {"rollup.max_failed": 0.3})
    job = summary["rollup"]
    (failure,) = [one for one in job["failures"] if one["purpose"] == "prediction"]
    assert failure["share"] == pytest.approx(job["weights"]["prior"] / 4, rel=0.1)
    assert failure["inputs"]["a"] > 1.5
    assert job["by_source"]["prior"]["std"] == pytest.approx(stats.uniform(0, 4.5).std(), rel=0.03)
    assert any("holds only where the model works" in one for one in summary["warnings"])


def test_a_calibration_that_is_cut_short_fails_the_roll_up(rolled_up):
    summary = rolled_up({"calibrate.runs": 3000, "calibrate.ess": 100_000})
    job = summary["rollup"]
    assert (summary["passed"], job["passed"], job["converged"]) == (False, False, False)
    assert "The calibration on lab did not converge" in job["reasons"][0]


def test_relevances_that_do_not_settle_fail_the_roll_up(rolled_up, monkeypatch):
    monkeypatch.setattr(relevance, "SETTLED", -1.0)
    monkeypatch.setattr(relevance, "MOST_ROUNDS", 2)
    job = rolled_up()["rollup"]
    assert not job["passed"]
    assert "The relevances did not converge" in job["reasons"][0]


def test_a_stopped_roll_up_resumes_to_the_same_result(rolled_up, monkeypatch):
    def numbers(job):
        return [job[key] for key in ("levels", "weights", "parameters", "prediction")]

    def stopping(runs, step, *others):
        if step.purpose == "prediction" and (tiles.append(step) or len(tiles) == 4):
            raise KeyboardInterrupt
        record(runs, step, *others)

    record, tiles = Runs._record, []
    with monkeypatch.context() as patch:
        patch.setattr(Runs, "_record", stopping)
        with pytest.raises(KeyboardInterrupt):
            rolled_up()
    resumed, whole = rolled_up()["rollup"], rolled_up(fresh=True)["rollup"]
    assert numbers(resumed) == numbers(whole)
    assert 0 < resumed["simulated"] < len(tiles[0].points)
    assert whole["simulated"] >= whole["model_runs"]


def test_users_names_stay_text_in_the_store_and_the_report(study, run):
    name = "<b>/.."
    files = {
        k: v.replace("sites.lab", f'sites."{name}"').replace('"lab"', f'"{name}"')
        for k, v in FILES.items()
    }
    files["model.py"] = """
        def level(draw): return {"y": draw, "u": 2 * draw}
        def system(draw): return {"y": draw}
    """
    files["study.toml"] = files["study.toml"].replace("a = { low", "draw = { low")
    result = run(study(files), jobs="rollup")
    assert result.data["rollup/weights"].source.values.tolist() == ["prior", name]
    assert [one.long_name for one in result.data["rollup/posterior"].data_vars.values()] == ["draw"]
    page = Path(result.summary["paths"]["report"]).read_text(encoding="utf-8")
    assert name not in page
    assert "&lt;b&gt;/..: each experiment" in page
