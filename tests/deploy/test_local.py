"""The local script, with every service real."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import pytest
import s3fs

SCRIPT = Path(__file__).parents[2] / "deploy" / "local.py"


@pytest.fixture
def folder(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    # Not under tmp_path, which PostgreSQL's own account cannot enter when the tests run as root.
    with tempfile.TemporaryDirectory() as parent:
        os.chmod(parent, 0o711)
        yield Path(parent) / "services"


@pytest.fixture
def start(folder):
    started = []

    def start(*arguments):
        command = [sys.executable, SCRIPT, "--folder", folder, "--ui-port=0", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.communicate(timeout=120)


def still_running(processes):
    _, alive = psutil.wait_procs(processes, timeout=5)
    return [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def test_a_scheduled_study_reaches_the_store_and_ctrl_c_stops_everything(start, study, folder):
    script = start(study(), "--workers=1", '--set=schedule="10s"', '--set=name="line"')
    shown = ""
    while "Ready" not in shown:
        shown += (line := script.stdout.readline())
        assert line, script.stderr.read()
    if shutil.which("initdb") or any(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        assert "on PostgreSQL" in shown
    exports = shlex.split((folder / "client.env").read_text())
    client = dict(word.split("=", 1) for word in exports if word != "export")
    login = tuple(client["PREFECT_API_AUTH_STRING"].split(":"))

    with httpx.Client(trust_env=False, timeout=30) as http:
        deployments = f"{client['PREFECT_API_URL']}/deployments/count"
        assert http.post(deployments).status_code == 401
        assert http.post(deployments, auth=login).json() >= 1
        ui = re.search(r"Prefect UI +(\S+),", shown)[1]
        assert "<html" in http.get(ui, follow_redirects=True).text

    store = s3fs.S3FileSystem(
        key="dummy",
        secret="dummy",
        endpoint_url=client["AWS_ENDPOINT_URL"],
        use_listings_cache=False,
    )
    latest, deadline = "simcred/results/latest/line.json", time.monotonic() + 180
    while not store.exists(latest):
        assert time.monotonic() < deadline, (folder / "serve.log").read_text()
        time.sleep(0.5)
    assert json.loads(store.cat(latest))["validate"]["realizations"] == 200

    processes = psutil.Process(script.pid).children(recursive=True)
    ids = {process.pid for process in processes}
    listening = [one for one in psutil.net_connections() if one.status == psutil.CONN_LISTEN]
    assert {one.laddr.ip for one in listening if one.pid in ids} == {"127.0.0.1"}
    commands = str([process.as_dict(["cmdline"]) for process in processes if process.is_running()])
    passwords = [path.read_text() for path in folder.glob("*/password")]
    assert login[1] in passwords
    for secret in (*passwords, client["AWS_SECRET_ACCESS_KEY"]):
        assert secret not in commands + shown
    for name in ("client.env", "key.pem", "prefect/password"):
        assert (folder / name).stat().st_mode & 0o077 == 0

    script.send_signal(signal.SIGINT)
    assert script.wait(120) == 0
    assert still_running(processes) == []


def test_when_one_service_dies_it_is_named_and_the_others_stop(start, study, tmp_path):
    script = start(study(), "--sqlite", "--store", tmp_path / "results")
    parent, deadline = psutil.Process(script.pid), time.monotonic() + 60
    while len(processes := parent.children()) < 3:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    next(process for process in processes if "scheduler" in process.cmdline()).kill()
    _, said = script.communicate(timeout=120)
    assert script.returncode == 1
    assert "scheduler ended with status -9" in said
    assert still_running(processes) == []


def test_a_port_in_use_is_refused_before_anything_starts(start, study, folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        script = start(study(), f"--ui-port={port}")
        _, said = script.communicate(timeout=60)
    assert script.returncode == 1
    assert f"cannot use port {port}" in said
    assert list(folder.glob("*.log")) == []
