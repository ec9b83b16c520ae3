"""The command line, as a user meets it."""

import json
import os
import pty
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from studies import LINE, command


@pytest.fixture
def quickly(client):
    return "--untracked", "--scheduler", client.scheduler.address


def edited(old, new):
    assert old in LINE["study.toml"]
    return {"study.toml": LINE["study.toml"].replace(old, new)}


def test_an_example_is_listed_copied_checked_and_run(tmp_path, quickly):
    assert [line.split()[0] for line in command("example").stdout.splitlines()] == [
        "beam",
        "three-mass",
        "three-level",
        "oscillator",
        "three-storey",
        "springs",
        "busbar",
        "thermal",
        "vlbi",
    ]
    assert command("example", "beam", cwd=tmp_path).returncode == 0
    checked = command("check", "beam/study.toml", cwd=tmp_path)
    assert "good_3" in checked.stdout
    assert "of disk" in checked.stdout
    assert not (tmp_path / "beam/results").exists()
    done = command(
        "run", "beam/study.toml", "--set", "validate.realizations=3000", *quickly, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "beam/results/runs").iterdir()
    assert sorted(os.listdir(folder)) == [
        "report.html",
        "results.zarr",
        "study.toml",
        "summary.json",
    ]
    assert tomllib.loads((folder / "study.toml").read_text())["validate"]["realizations"] == 3000
    for result in json.loads((folder / "summary.json").read_text())["validate"]["results"]:
        assert f"{result['accumulated']:.4f}" in done.stdout


def test_json_is_the_stored_summary_and_nothing_else_even_when_the_model_prints(study, quickly):
    model = """
        import atexit, ctypes, os
        atexit.register(print, "at exit")
        print("on import")
        def y(slope, t):
            print("from Python"); os.write(1, b"raw"); ctypes.CDLL(None).printf(b"buffered by C")
            return slope * t
    """
    done = command(
        "run",
        study({"model.py": model}),
        "--json",
        "--set",
        "validate.require.accumulated=0.999",
        *quickly,
    )
    summary = json.loads(done.stdout)
    assert summary == json.loads(
        Path(summary["paths"]["report"]).with_name("summary.json").read_text()
    )
    assert (done.returncode, summary["format"], summary["validate"]["passed"]) == (3, 1, False)
    assert "buffered by C" in done.stderr


def test_check_gives_what_it_read_as_json_and_warns_of_an_unused_input(study):
    done = command(
        "check", study({"test.csv": "t,y\n1,1.5\n2,\n4,2\n"}), "--json", "--set", "inputs.slop=1"
    )
    (experiment,) = json.loads(done.stdout)["sites"]["lab"]["experiments"]
    assert [experiment[key] for key in ("name", "rows", "start", "stop")] == ["test", 3, 1, 4]
    assert experiment["outputs"] == {"y": {"column": "y", "count": 2, "sum": 3.5}}
    assert done.returncode == 0
    assert "inputs.slop: no model uses this input" in done.stderr


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (edited("realizations", "realisations"), ["validate", "'realisations'", "'realizations'"]),
        (edited("std = 0.1", "std = -0.1"), ["inputs.slope.std", "-0.1"]),
        (edited("slope =", "slop ="), ["model.py:y needs 'slope'", "[inputs]"]),
        (edited('"test.csv"', '"test.csv"\ncolumns.y = "TC9"'), ["test.csv", "no column 'TC9'"]),
        (edited('"test.csv"', '"run_*.csv"'), ["sites.lab.data", "'run_*.csv' matches no file"]),
        (edited("= 0.25", "= 5%"), ["not valid TOML", "line 9"]),
        ({"test.csv": "t,y\n1,1\n3,1\n2,1\n"}, ["test.csv, row 4", "runs backwards"]),
        ({"test.csv": "t,y\n1,1\n\n1,2\n"}, ["test.csv, row 4", "repeats"]),
        ({"model.py": "def y(slope, t): return slope * t[1:]"}, ["model.py:y", "(4, 2)", "(4, 3)"]),
    ],
)
def test_bad_input_exits_with_2_names_the_place_and_writes_nothing(study, files, expected):
    path = study(files)
    done = command("run", path, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    for text in ["study.toml", *expected]:
        assert text in done.stderr
    assert "Traceback" not in done.stderr
    assert set(os.listdir(path.parent)) == set(LINE)


@pytest.mark.parametrize(
    ("settings", "cause", "remedy"),
    [
        ([], "of disk", "keep = false"),
        (
            ["validate.keep=false", "validate.chunks.realizations=1e9"],
            "of memory",
            "chunks.realizations",
        ),
        (["sites.lab.grid.step=1e-12"], "memory", "longer step"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_with_the_remedy(study, settings, cause, remedy):
    path, huge = study(), ["validate.realizations=2e9", "sites.lab.grid={stop=3, step=1e-5}"]
    done = command("run", path, *(word for one in huge + settings for word in ("--set", one)))
    assert done.returncode == 2
    assert cause in done.stderr
    assert remedy in done.stderr
    assert set(os.listdir(path.parent)) == set(LINE)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("def y(slope, t):\n    return 1 / 0", ["line 2, in y", "ZeroDivisionError", "slope = "]),
        ("import absent_library", ["line 1, in <module>", "ModuleNotFoundError"]),
        ("def y(:", ["line 1", "SyntaxError"]),
    ],
)
def test_a_broken_model_fails_at_its_trial_with_its_own_traceback(study, model, expected):
    path = study({"model.py": model})
    done = command("run", path)
    assert done.returncode == 1
    assert done.stderr.count('File "') == done.stderr.count('model.py", line') == 1
    for text in expected:
        assert text in done.stderr
    assert set(os.listdir(path.parent)) == set(LINE)


def test_a_terminal_gets_a_bar_with_the_time_remaining_and_names_as_text(study, quickly):
    screen, terminal = pty.openpty()
    line = [
        sys.executable,
        "-m",
        "simcred",
        "run",
        study(),
        *quickly,
        "--set",
        'name="[/b]\\u001b[2J"',
    ]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TTY_")} | {
        "TERM": "xterm"
    }
    with subprocess.Popen(line, stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    for text in ("━", "200 of 200 realizations", "0:00:00", "remaining", r"[/b]\x1b[2J"):
        assert text in shown.decode()
