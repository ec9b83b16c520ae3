import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import psutil
import pytest

from cooling import INSTANTS, closed_form
from services import alive, wait_until
from simcred import RunError, StudyError
from studies import ensemble, simulated

PRELUDE = """
import math, os, subprocess, sys, time
start, rate, ambient = map(float, open("deck.txt").read().split())
def write(instants, header="t,temperature", file="out.csv"):
    rows = [f"{t!r},{ambient + (start - ambient) * math.exp(-rate * t)!r}" for t in instants]
    open(file, "w").write("\\n".join([header, *rows]) + "\\n")
WHOLE = [k / 4 for k in range(17)]
"""
PYTHON = [sys.executable, "-S"]
MODEL = {"command": [*PYTHON, "solve.py"], "templates": ["deck.txt"], "output": "out.csv"}


@pytest.fixture
def program(cooling):
    def program(body, files=None):
        return cooling({"solve.py": PRELUDE + textwrap.dedent(body), **(files or {})})

    return program


def model(**keys):
    return {"model": MODEL | keys, "validate.realizations": 8}


def kept_folder(message):
    return Path(re.search(r"are kept in (.*?-[0-9a-f]{8})", message)[1])


def test_only_so_many_failed_runs_are_kept(study, run):
    script = 'case "$1" in 0.9*|1.0*) printf "t,y\\n1,1\\n3,3\\n";; *) exit 1;; esac'
    path = study({"solve.sh": script})
    settings = {"model": {"command": ["sh", "solve.sh", "{{slope}}"]}, "validate.max_failed": 0.9}
    summary = run(path, settings | {"validate.realizations": 500}).summary["validate"]
    assert 50 <= len(list((path.parent / "results/failed").iterdir())) <= 103 < summary["failed"]


def test_each_runs_own_instants_are_interpolated(program, run):
    stored = ensemble(run(program("write([k * rate for k in range(30)])"), model()))
    for one in (stored.isel(realization=row) for row in range(8)):
        own = np.arange(30) * float(one.rate)
        expected = np.interp(INSTANTS, own, closed_form(float(one.start), float(one.rate), own))
        np.testing.assert_allclose(one.temperature, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("fault", "cause", "said"),
    [
        ("sys.exit(3)", "raised", "exited with status 3"),
        ("os.abort()", "crashed", "ended by SIGABRT"),
        ("sys.exit()", "malformed", "wrote no out.csv"),
        ("write(WHOLE[:9]); sys.exit()", "malformed", "runs from t = 0 to 2, but"),
        ("write(WHOLE[1:]); sys.exit()", "malformed", "runs from t = 0.25 to 4, but"),
        ("start = math.nan", "not finite", "no number for 'temperature' at t = 0"),
        (
            "write(WHOLE); print('5,*****', file=open('out.csv', 'a')); sys.exit()",
            "malformed",
            "19",
        ),
    ],
)
def test_a_failed_run_keeps_its_folder_and_log(fault, cause, said, program, run):
    body = f"if start > 92:\n    print('too hot', flush=True); {fault}\nwrite(WHOLE)"
    # The output of an earlier run by hand must not stand in for a missing one.
    study = program(body, {"out.csv": "t,temperature\n0,1\n9,1\n"})
    result = run(study, model(files=["*.csv"]) | {"validate.max_failed": 0.5})
    failures, hot = result.summary["validate"]["failures"], ensemble(result).start > 92
    assert [one["realization"] for one in failures] == np.flatnonzero(hot).tolist() != []
    for failure in failures:
        folder = kept_folder(failure["error"])
        assert (failure["cause"], folder.parent) == (cause, study.parent / "results/failed")
        assert said in failure["error"]
        assert failure["error"].endswith("too hot")
        assert (folder / "simcred.log").read_text() == "too hot\n"
        assert float((folder / "deck.txt").read_text().split()[0]) == failure["inputs"]["start"]
    assert len(list(folder.parent.iterdir())) == len(failures)


def test_a_run_need_only_cover_what_is_scored(program, check):
    study = program("write(WHOLE[:11])")
    with pytest.raises(RunError, match=r"to 2\.5, but .* to 4.*window") as error:
        check(study, model())
    assert (kept_folder(str(error.value)) / "out.csv").exists()
    assert check(study, model() | {"sites.lab.window": [0, 2.5]})["warnings"] == []
    # The second test's last row is empty.
    assert check(study, model() | {"sites.lab.data": "test_2.csv"})["warnings"] == []


STRAYS = """
    stray = "import os, time; print(os.getpid(), file=open({notes!r}, 'a'), flush=True)"
    stray += "; time.sleep(600)"
    subprocess.Popen([sys.executable, "-S", "-c", stray])
    subprocess.Popen([sys.executable, "-S", "-c", "import os; os.fork() and os._exit(0); " + stray])
"""


def noted(notes, count):
    """Those of the processes that are still there."""
    wait_until(lambda: notes.exists() and len(notes.read_text().split()) >= count)
    pids = set(map(int, notes.read_text().split()))
    return [process for process in psutil.process_iter() if process.pid in pids]


def test_a_timeout_ends_children_orphans_and_daemons(program, check, tmp_path):
    notes = tmp_path / "pids"
    daemon = """
    leave = "import os; os.setsid(); os.fork() and os._exit(0); "
    subprocess.Popen([sys.executable, "-S", "-c", leave + stray])
    print("iterating", flush=True)
    time.sleep(600)
    """
    with pytest.raises(RunError, match=r"(?s)still running after 3 s.*iterating") as error:
        check(program(STRAYS.format(notes=str(notes)) + daemon), model(timeout=3))
    assert kept_folder(str(error.value)).is_dir()
    strays = noted(notes, 3)
    wait_until(lambda: not alive(strays), 10)


def test_a_program_does_not_outlive_a_killed_client(program, processes, tmp_path):
    notes = tmp_path / "pids"
    study = program(STRAYS.format(notes=str(notes)) + "    time.sleep(600)")
    command = ", ".join(f"'{word}'" for word in MODEL["command"])
    setting = f"model = {{ command = [{command}], templates = 'deck.txt' }}"
    client = processes.start("simcred", "check", study, "--set", setting)
    strays = noted(notes, 2)
    assert len(strays) == 2
    client.kill()
    wait_until(lambda: not alive(strays), 10)


def test_histories_come_as_a_table_and_text_stays_text(cooling, run):
    script = """
        import csv, sys
        assert sys.argv[1:] == ["a; touch $HOME/x `b` *", "--n=3"], sys.argv
        gain = float(input().split()[0])
        print("Time (s)\\tsum (N)")
        for row in csv.DictReader(open("inputs.csv")):
            print(row["t"], gain * float(row["base"]) + float(row["gust"]), sep="\\t")
    """
    data = "t,base,sum\n0,1,90\n1,3,270\n2,-1,-90\n"
    twin = "def sum(start, base, gust):\n    return start * base + gust"
    study = cooling({"sum.py": script, "a.csv": data, "twin.py": twin})
    settings = {
        "inputs.label": "a; touch $HOME/x `b` *",
        "inputs.n": 3,
        "inputs.base": {"column": "base"},
        "inputs.gust": {"process": "exponential", "length": 1, "std": 2},
        "sites.lab.data": "a.csv",
        "validate.realizations": 6,
    }
    keys = {"command": [*PYTHON, "sum.py", "{{label}}", "--n={{n}}"], "stdin": "deck.txt"}
    got = ensemble(run(study, settings | {"model": keys | {"templates": "deck.txt"}}))
    expected = ensemble(run(study, settings | {"model": "twin.py:sum"}))
    np.testing.assert_allclose(got["sum"], expected["sum"], rtol=1e-13)


def test_a_static_program_needs_no_time(cooling, run):
    study = cooling({"a.csv": "rise\n70\n69\n75\n"})
    script = "print('rise'); print({{start}} - {{ambient}})"
    settings = {"model": {"command": [*PYTHON, "-c", script]}, "validate.realizations": 6}
    stored = ensemble(run(study, settings | {"sites.lab.data": "a.csv"}))
    np.testing.assert_array_equal(stored.rise.T, [stored.start - 20] * 3)


def test_a_static_output_cut_to_one_row_is_a_failure(cooling, run):
    script = "print('rise', *[70, 69, 75][: 3 if {{start}} > 90 else 1], sep='\\n')"
    settings = {"model": {"command": [*PYTHON, "-c", script]}, "sites.lab.data": "a.csv"}
    with pytest.raises(RunError, match="has one row, but the first run had several"):
        run(cooling({"a.csv": "rise\n70\n69\n75\n"}), settings)


def test_a_solver_that_is_rebuilt_during_a_run_stops_it(program, run, tmp_path):
    study = program("if start < 90: open(__file__, 'a').write('#')\nwrite(WHOLE)")
    with pytest.raises(RunError, match=r"solve\.py, which the model reads, changed during"):
        run(study, model(command=[*PYTHON, str(tmp_path / "solve.py")]))


def test_a_folder_that_is_not_watched_and_a_file_not_copied_are_named(program, check, tmp_path):
    study = program("write(WHOLE)", {"case/mesh": "", "run.sh": "cat solve.py"})
    line = [*PYTHON, "solve.py", f"--case={tmp_path}/case"]
    (warning,) = check(study, model(command=line))["warnings"]
    assert "case would not be noticed" in warning
    assert check(study, model(command=line, files=str(tmp_path / "case")))["warnings"] == []
    with pytest.raises(RunError, match=r"List 'solve\.py' in `files`"):
        check(study, model(command=["sh", "run.sh"]))


def test_the_table_of_inputs_replaces_no_file_unasked(program, check):
    study = program("write(WHOLE)", {"inputs.csv": "mine"})
    with pytest.raises(StudyError, match="also one of the model's files"):
        check(study, model(files="inputs.csv") | {"inputs.gust": {"process": "white", "std": 1}})


def test_a_run_that_succeeds_leaves_no_process_in_another_group(program, check, tmp_path):
    body = f"""
        stray = subprocess.Popen(["sleep", "600"], process_group=0)
        print(stray.pid, file=open({str(tmp_path / "pids")!r}, "a"))
        write(WHOLE)
    """
    check(program(body), model())
    wait_until(lambda: not alive(noted(tmp_path / "pids", 1)), 10)


def test_a_history_is_never_compared_with_row_numbers(program, check):
    study = program("write(WHOLE)", {"a.csv": "temperature\n90\n70\n"})
    with pytest.raises(RunError, match="the site has no time"):
        check(study, model() | {"sites.lab.data": "a.csv"})


def test_any_file_that_it_runs_on_decides_reuse(program, run):
    files = {"helper.py": "", "tables/k.txt": "1", "unrelated.txt": ""}
    study = program("import helper; open('tables/k.txt', 'a').write('0'); write(WHOLE)", files)
    settings = model(files=["tables"]) | {"validate.realizations": 2}
    assert simulated(run(study, settings)) == 2
    assert (study.parent / "tables/k.txt").read_text() == "1"
    for name, again in [
        ("unrelated.txt", 0),
        ("helper.py", 2),
        ("tables/k.txt", 2),
        ("deck.txt", 2),
    ]:
        (study.parent / name).write_text((study.parent / name).read_text() + "\n")
        assert simulated(run(study, settings | {"model.timeout": 99})) == again, name


def test_a_file_that_a_deck_names_in_full_decides_reuse(program, run, tmp_path):
    files = {"lib/a b.inp": "1", "include.txt": f"*INCLUDE, INPUT='{tmp_path}/lib/a b.inp'"}
    study = program("write(WHOLE)", files)
    settings = model(templates=["deck.txt", "include.txt"]) | {"validate.realizations": 2}
    run(study, settings)
    (tmp_path / "lib/a b.inp").write_text("2")
    assert simulated(run(study, settings)) == 2


def test_a_library_arrives_under_each_of_its_names(program, check, tmp_path):
    study = program(
        "assert open('lib/a.so').read() == open('lib/a.so.1').read(); write(WHOLE)",
        {"lib/a.so.1": "1"},
    )
    (tmp_path / "lib/a.so").symlink_to("a.so.1")
    assert check(study, model(files="lib"))["sites"]["lab"]["outputs"] == ["temperature"]


def test_files_above_the_study_keep_their_places(program, check, tmp_path):
    study = program("write(WHOLE)")
    (inner := tmp_path / "inner").mkdir()
    for file in [study, *tmp_path.glob("test_*"), tmp_path / "deck.txt"]:
        file.rename(inner / file.name)
    found = check(inner, model(command=[*PYTHON, "../solve.py"]))
    assert found["sites"]["lab"]["outputs"] == ["temperature"]


def test_a_format_that_loses_the_input_is_warned_of(program, check):
    study = program("write(WHOLE)", {"deck.txt": "{{start:12.6f}} {{rate:5.1f}} {{ambient:5.1f}}"})
    line = [*PYTHON, "solve.py", "{{t:4.1f}}", "{{n:8}}"]
    warning, history, whole = check(study, model(command=line) | {"inputs.n": 210})["warnings"]
    assert "writes 1.25 as 1.2," in history
    assert "a whole number with no point" in whole
    assert re.search(r"\{\{rate:5.1f\}\} writes 0.\d{6,} as 0.\d,", warning)


def test_its_outputs_unit_and_the_readers_doubts_are_warned_of(program, check):
    body = "write(WHOLE, 't,temperature (C)'); print('5,-9999', file=open('out.csv', 'a'))"
    study = program(body, {"a.csv": "t,temperature (K)\n0,363\n3,321\n"})
    doubt, unit = check(study, model() | {"sites.lab.data": "a.csv"})["warnings"]
    assert "-9999" in doubt
    assert re.search(r"gives 'temperature' in C, .* measured in K.*offset = -273\.15", unit)


def test_time_in_another_unit_is_refused(program, check):
    study = program(
        "write(WHOLE, 't (min),temperature')", {"a.csv": "t (s),temperature\n0,90\n3,80\n"}
    )
    with pytest.raises(StudyError, match=r"time in min, and a\.csv in s.*scale = 0\.01666"):
        check(study, model() | {"sites.lab.data": "a.csv"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "python solve.py"}, "no program 'python solve.py'.*There is no shell"),
        ({"command": ["./nowhere"]}, "no program './nowhere'"),
        ({"command": [*PYTHON, "{{strat}}"]}, "needs 'strat'"),
        ({"templates": ["absent.txt"]}, "absent.txt: cannot be read"),
        ({"output": "../out.csv"}, "inside the folder of a run"),
        ({"fmu": "a.fmu"}, "exactly one of"),
        ({"stdin": "in.txt"}, "stdin: there is no file 'in.txt'"),
        ({"command": [*PYTHON, "{{start * 2}}"]}, "is not a field"),
        ({"ouput": "a"}, "Did you mean 'output'"),
    ],
)
def test_a_mistake_in_its_table_is_named(keys, message, program, check):
    with pytest.raises(StudyError, match=message):
        check(program("write(WHOLE)"), model(**keys))
