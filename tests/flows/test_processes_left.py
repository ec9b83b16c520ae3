"""A run with nothing configured starts its own services on loopback, and takes them with it."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from services import alive, wait_until
from studies import write

WAITS_ON_WORKERS = """
    import pathlib, subprocess, time

    def y(slope, t):
        if len(slope) > 10:
            solver = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
            pathlib.Path("started").touch()
            while not pathlib.Path("go").exists():
                time.sleep(0.05)
            solver.communicate()
        print("chatter from the model")
        return slope * t
"""


@pytest.fixture
def midway(study):
    """Starts a run, and returns it with its processes once a worker is in the model."""
    started = []

    def start(*flags):
        path = study({"model.py": WAITS_ON_WORKERS})
        line = [sys.executable, "-m", "simcred", "run", path, "--json", *flags]
        run = psutil.Popen(
            line,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell starts background jobs with Ctrl-C ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(run)
        wait_until(lambda: (path.parent / "started").exists() or run.poll() is not None, 200)
        assert run.poll() is None, run.communicate()
        started.extend(run.children(recursive=True))
        return run, started[1:]

    yield start
    for process in alive(started):
        process.kill()


def test_a_default_run_stays_on_loopback_and_leaves_nothing(midway, tmp_path):
    run, children = midway()
    (server,) = [child for child in children if "server_process" in str(child.cmdline())]
    sockets = [one for process in (run, *children) for one in process.net_connections("inet")]
    assert server.net_connections("inet")
    assert {end.ip for one in sockets for end in (one.laddr, one.raddr) if end} == {"127.0.0.1"}
    (tmp_path / "go").touch()
    run.wait(120)
    assert alive(children) == []
    output, errors = run.communicate()
    assert run.returncode == 0, errors
    assert json.loads(output)["validate"]["simulated"] == 200
    assert "chatter from the model" in errors


def test_ctrl_c_stops_everything_and_completes_no_run(midway, tmp_path):
    run, children = midway()
    os.killpg(run.pid, signal.SIGINT)
    time.sleep(0.05)
    os.killpg(run.pid, signal.SIGINT)  # People press it twice.
    _, errors = run.communicate(timeout=60)
    assert run.returncode == 130
    assert "Traceback" not in errors
    assert alive(children) == []
    assert not list(tmp_path.rglob("summary.json"))


def test_even_a_killed_run_leaves_no_process(midway):
    run, children = midway()
    run.kill()
    assert wait_until(lambda: not alive(children), 30)


def test_a_script_or_event_loop_needs_no_guard_and_is_left_with_no_child(study):
    script = """
        import asyncio, psutil, simcred
        print("started")
        async def as_in_a_notebook():
            return simcred.run(".")
        result = asyncio.run(as_in_a_notebook())
        print(result.summary["validate"]["simulated"], psutil.Process().children(), __file__[-9:])
    """
    folder = write(study().parent, {"script.py": script}).parent
    line = [sys.executable, "script.py"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.stdout == "started\n200 [] script.py\n"
    assert "Warning" not in done.stderr
