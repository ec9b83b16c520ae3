"""What `check` shows of the data, and units from the files to the results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from simcred.examples import copy_example
from simcred.models.sites import Sites
from simcred.report.terminal import show_check, show_results
from studies import LINE, csv


def test_check_shows_how_a_file_was_read_and_what_it_lacks(study, check, tmp_path, capsys):
    rows = [f"{100 * n};{'' if n == 2 else f'{n},5'};ok" for n in (0, 1, 2, 3, 7, 8)]
    path = study({"k.csv": "slope (1/s)\n10\nNaN\n"})
    text = "\r\n".join(["Rig 2", "Zeit [ms];Kraft [kN];note", *rows, ";;end"])
    (tmp_path / "test.csv").write_text(text, encoding="utf-16")
    site = {"data": "test.csv", "time": {"column": 1, "scale": 1e-3, "unit": "s"}}
    checked = check(path, {"sites.lab": site, "inputs.slope": {"samples": "k.csv"}})
    data, samples = checked["sites"]["lab"]["files"]
    assert "16" in data["encoding"]
    assert (data["separator"], data["decimal"], data["header_row"]) == (";", ",", 2)
    assert (data["rows"], data["unused"]) == (6, ["note"])
    assert data["time"] == {
        "source": "column",
        "unit": "s",
        "start": 0,
        "stop": 0.8,
        "step": pytest.approx(0.1),
        "holes": 1,
        "first_holes": [[0.3, 0.7]],
    }
    assert [(c["number"], c["use"], c["unit"], c["missing"]) for c in data["columns"]] == [
        (1, "time", "s", 0),
        (2, "output", "kN", 1),
    ]
    assert (samples["name"], samples["rows"], samples["rows_left_out"]) == ("k.csv", 1, 1)
    show_check(checked)
    shown = capsys.readouterr().out
    for words in (
        "separator ';', header row 2, decimal ','",
        "time from 0 to 0.8 s, in steps of 0.1 s",
        "1 hole(s) in time: 0.3 to 0.7",
        "time: column 1, 'Zeit [ms]', in ms, times 0.001, giving s",
        "output y: column 2, 'Kraft [kN]', in kN, first 0.5, last 8.5, 1 missing",
        "samples slope: column 1",
    ):
        assert words in shown


def test_a_change_of_rate_is_no_hole(study, check):
    t = np.r_[0:20, 20:200:10, 230:400:10].astype(float)
    (file,) = check(study({"test.csv": csv(t=t, y=t)}))["sites"]["lab"]["files"]
    assert file["time"]["first_holes"] == [[190, 230]]


def test_the_one_file_in_another_unit_is_named_with_the_remedy(study, check):
    path = study({"test2.csv": "t,y\n1,1000\n2,2100\n3,2900\n"})
    (warning,) = check(path, {"sites.lab.data": "test*.csv"})["warnings"]
    assert "in 'test2' is about 1,000 times larger" in warning
    assert "columns = { y = { scale = 0.001 } }" in warning
    assert (
        check(path, {"sites.lab": {"data": "test2.csv", "columns": {"y": {"scale": 1e-3}}}})[
            "warnings"
        ]
        == []
    )


def test_a_run_warns_of_celsius_against_kelvin(study, run):
    files = {"model.py": "def y(slope, t): return 293 + slope * t", "test.csv": "t,y\n1,21\n2,22\n"}
    (warning,) = run(study(files)).summary["warnings"]
    assert "offset = 273.15" in warning


def test_a_unit_that_the_model_states_is_held_against_the_datas(study, check, monkeypatch):
    prepare = Sites.prepare
    monkeypatch.setattr(
        Sites,
        "prepare",
        lambda *given, **named: replace(prepare(*given, **named), model_units={"y": "m"}),
    )
    assert check(study({"test.csv": "t,y (metres)\n1,1\n"}))["warnings"] == []
    (warning,) = check(study({"test.csv": "t,y (in)\n1,1\n"}))["warnings"]
    assert "gives 'y' in m, but it is measured in in" in warning
    assert 'scale = 0.0254, unit = "m"' in warning


@pytest.mark.parametrize("example", ["beam", "three-mass"])
def test_the_examples_biased_data_raise_no_alarm(example, tmp_path, check):
    assert check(copy_example(example, tmp_path).with_name("biased.toml"))["warnings"] == []


def test_units_reach_the_summary_the_arrays_the_report_and_the_terminal(study, run, capsys):
    result = run(study({"test.csv": "t [seconds],y [$<b>$]\n1,1\n2,2\n"}))
    (entry,) = result.summary["validate"]["results"]
    assert (entry["unit"], entry["time_unit"]) == ("$<b>$", "seconds")
    for group in ("overall/validate", "validate/lab"):
        stored = xr.open_zarr(
            result.summary["paths"]["results"], group=group, decode_timedelta=True
        )
        assert (stored.time.values.tolist(), stored.time.units) == ([1, 2], "s")
    assert (stored.measured.units, stored.output_units) == ("$<b>$", {"y": "$<b>$"})
    report = Path(result.summary["paths"]["report"]).read_text("utf-8")
    assert "<td>y ($&lt;b&gt;$)</td>" in report
    assert '<div class="axis">y ($&lt;b&gt;$)</div>' in report
    show_results(result.summary)
    assert "y ($<b>$)" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_study_as_windows_saves_it_in_a_folder_with_spaces_and_accents(tmp_path, check, encoding):
    folder = tmp_path / "essai à chaud [2]"
    (folder / "mesures d'été").mkdir(parents=True)
    (folder / "mesures d'été" / "éprouvette 1.csv").write_text("t,Température\n1,1.5\n", "utf-8")
    (folder / "modèle 1.py").write_text("def y(slope, t): return slope * t")
    text = LINE["study.toml"].replace("model.py", "modèle 1.py")
    text = text.replace('"test.csv"', '"mesures d\'été/é*.csv"\ncolumns = { y = "Température" }')
    (folder / "étude 1.toml").write_text(text, encoding, newline="\r\n")
    (experiment,) = check(folder / "étude 1.toml")["sites"]["lab"]["experiments"]
    assert (experiment["name"], experiment["outputs"]["y"]["sum"]) == ("éprouvette 1", 1.5)


def test_a_model_that_is_slow_only_to_compile_is_still_examined(study, check):
    model = """
        import time
        from numba import extending, njit

        def scaled(slope, t): ...

        @extending.overload(scaled)
        def slow_to_compile(slope, t):
            time.sleep(3.1)
            return lambda slope, t: slope / slope.max() * t

        kernel = njit(lambda slope, t: scaled(slope, t))

        def y(slope, t):
            return kernel(slope, t)
    """
    (warning,) = check(study({"model.py": model}))["warnings"]
    assert "mix realizations" in warning
