import json
import os
import socket
import time
import urllib.request

import pytest

from studies import command


def ask(api, what):
    request = urllib.request.Request(
        f"{api}/{what}/filter", b"{}", {"Content-Type": "application/json"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return json.load(response)


def states(api, what, count=0):
    """The server records task runs a moment after it is told of them."""
    deadline = time.monotonic() + 30
    while True:
        found = {one["name"]: one["state_type"] for one in ask(api, what)}
        if list(found.values()).count("COMPLETED") >= count or time.monotonic() > deadline:
            return found
        time.sleep(0.2)


@pytest.fixture
def tracked(prefect_api, client):
    environment = os.environ | {"PREFECT_API_URL": prefect_api, "no_proxy": "127.0.0.1"}
    return lambda *arguments: command(
        "run", *arguments, "--scheduler", client.scheduler.address, env=environment
    )


def test_a_run_is_a_flow_with_stages_on_the_configured_server(study, tracked, prefect_api, run):
    done = tracked(study(), "--json", "--set", 'name="rig {7}"')
    assert done.returncode == 0, done.stderr
    flows = states(prefect_api, "flow_runs")
    assert flows["rig {7}"] == flows["rig {7}: validate"] == "COMPLETED"
    assert states(prefect_api, "task_runs", 6)["simulate and score"] == "COMPLETED"
    untracked = run(study(), fresh=True).summary["validate"]
    assert json.loads(done.stdout)["validate"]["results"] == untracked["results"]


def test_a_failure_is_recorded_and_shows_only_the_models_traceback(study, tracked, prefect_api):
    model = "def y(slope, t):\n    assert slope.max() < 1.3, 'too steep'\n    return slope * t"
    path = study({"model.py": model})
    done = tracked(path, "--set", 'name="steep"', "--set", "validate.realizations=9000")
    assert done.returncode == 1
    assert states(prefect_api, "flow_runs")["steep"] == "FAILED"
    assert done.stderr.count('File "') == 1
    assert "too steep" in done.stderr
    assert not list(path.parent.rglob("summary.json"))


def test_a_configured_server_that_is_down_is_named(study, client):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        environment = os.environ | {
            "PREFECT_API_URL": f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        }
        done = command("run", study(), "--scheduler", client.scheduler.address, env=environment)
    assert done.returncode == 1
    assert "PREFECT_API_URL" in done.stderr
    assert "Traceback" not in done.stderr
