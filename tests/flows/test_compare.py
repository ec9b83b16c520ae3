"""Comparing two runs, and exporting one, as a user would."""

import csv as spreadsheet
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from simcred import StudyError
from simcred.flows.compare import compare
from studies import command, csv, shared, write

FORMULA = "=cmd|' /C calc'!A0"
ESCAPE = "../../out"


def folder(result):
    return str(Path(result.summary["paths"]["report"]).parent)


@pytest.fixture
def scattered(study):
    """Forty specimens of the model itself."""
    t, slopes = np.arange(1.0, 4), np.random.default_rng(1).normal(1, 0.1, 40)
    data = csv(t=t, **{f"e{k}": slope * t for k, slope in enumerate(slopes)})
    return study({"test.csv": data}), {
        "sites.lab.columns": {"y": "e*"},
        "validate.realizations": 4000,
    }


def test_a_right_model_beats_itself_with_no_scatter_although_that_is_more_reliable(scattered, run):
    path, keys = scattered
    right, bare = run(path, keys), run(path, keys | {"inputs.slope": 1.0})
    shown = command("compare", bare.summary["run"], folder(right), cwd=path.parent)
    assert shown.returncode == 0
    assert "The second is better" in shown.stdout
    assert "rewards a model that understates its scatter" in shown.stderr
    found = json.loads(command("compare", folder(right), folder(bare), "--json").stdout)
    assert found["better"] == "first"
    assert 0 < found["results"][0]["interval"][0] < 0.2 * (2 / np.pi) ** 0.5 - 0.2 * np.pi**-0.5


def test_another_seed_or_a_lucky_few_experiments_are_not_better(scattered, run):
    path, keys = scattered
    first, second = (folder(run(path, keys | {"seed": seed})) for seed in (1, 3))
    assert compare([first, second], (), None)["results"][0]["lower"] is None
    few = keys | {"sites.lab.columns": {"y": ["e0", "e1", "e3"]}, "inputs.slope.mean": 1.04}
    found = compare([first, folder(run(path, few))], (), None)
    assert (found["better"], found["results"][0]["experiments"]) == (None, 3)
    assert "only the 3" in found["warnings"][0]


def test_jobs_of_one_run_are_compared_by_name_and_other_data_are_refused(study, run):
    keys = {"jobs.other": {"kind": "validate", "tolerance": 1, "realizations": 200}}
    both = folder(run(study(), keys))
    assert compare([both, both], ["validate", "other"], None)["results"][0]["difference"] == 0
    other = folder(run(study({"test.csv": "t,y\n1,5\n2,6\n3,7\n"})))
    for runs, jobs, words in (
        ([both, both], [], "with --job"),
        ([both, other], ["validate"], "no experiment in common"),
        ([both, "nowhere"], [], "no complete run at 'nowhere'"),
    ):
        with pytest.raises(StudyError, match=words):
            compare(runs, jobs, None)


def test_the_fire_institutes_calibrated_curves_are_preferred(tmp_path, run):
    data = shared("gasification").as_posix()
    model = """
        import numpy as np
        def mass(curve, t): return np.interp(t, *np.loadtxt(curve, delimiter=",", skiprows=2).T)
    """
    study = f"""model = "fds.py:mass"
        sites.lab.data = '{data}/measured/MaCFP-PMMA_Gasification_q50_Mass_R3.csv'
        validate = {{ realizations = 1, tolerance = 1 }}
    """
    path = write(tmp_path, {"study.toml": study, "fds.py": model})
    runs = [
        folder(run(path, {"inputs.curve": f"{data}/simulated/{k}_Gasification_q50_Mass_R3.csv"}))
        for k in ("DBI-1", "DBI-cal")
    ]
    shown = command("compare", *runs).stdout
    assert "The second is better" in shown
    assert "rests on one experiment" in shown


def test_an_export_keeps_names_as_text_and_inside_its_folder(study, run, tmp_path):
    path = study({"test.csv": f"t,{FORMULA},-b\ns,mm,mm\n1,1,-1\n2,2.1,2\n"})
    site = {"data": "test.csv", "columns": {"y": [FORMULA, "-b"]}}
    keys = {"sites": {ESCAPE: site}, "jobs": {ESCAPE: {"kind": "predict", "sites": [ESCAPE]}}}
    result, out = run(path, keys), tmp_path / "a" / "b" / "csv"
    shutil.move(tmp_path / "results", tmp_path / "moved")
    before = set(tmp_path.rglob("*"))
    done = command("export", result.summary["run"], out, "--store", tmp_path / "moved")
    assert done.returncode == 0, done.stderr
    assert all(out in one.parents for one in set(tmp_path.rglob("*.csv")) - before)

    def rows(pattern):
        (file,) = out.glob(pattern)
        return list(spreadsheet.DictReader(file.read_text("utf-8-sig").splitlines()))

    (one,) = result.summary["validate"]["results"]
    assert float(rows("validate/results.csv")[0]["crps"]) == one["crps"]
    each = rows("validate/results/experiments.csv")
    assert [(row["site"], row["experiment"]) for row in each] == [
        (ESCAPE, f"'{FORMULA}"),
        (ESCAPE, "'-b"),
    ]
    measured = rows("curves/validate/*/output-experiment-time.csv")
    assert [row["measured (mm)"] for row in measured] == ["1.0", "2.1", "-1.0", "2.0"]
    assert [row["time (s)"] for row in measured] == ["1.0", "2.0"] * 2
    assert (
        "not empty"
        in command("export", tmp_path / "moved/runs" / result.summary["run"], out).stderr
    )
