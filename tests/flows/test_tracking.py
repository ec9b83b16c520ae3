import json
import signal

import pytest

from services import Switch, free_port, wait_until
from studies import command


@pytest.fixture(autouse=True)
def _configured(prefect, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", prefect.api)


@pytest.fixture
def tracked(client):
    return lambda *arguments: command("run", *arguments, "--scheduler", client.scheduler.address)


def test_a_run_is_a_flow_with_stages_logs_and_artifacts(study, tracked, prefect, run):
    done = tracked(study(), "--json", "--set", 'name="rig {7}"')
    assert done.returncode == 0, done.stderr
    summary, untracked = json.loads(done.stdout), run(study(), fresh=True).summary
    assert summary["validate"]["results"] == untracked["validate"]["results"]
    (whole,), (job,) = (
        prefect.runs(name, "Completed") for name in ("rig {7}", "rig {7}: validate")
    )

    def stages():
        found = prefect.all("task_runs", flow_runs={"id": {"any_": [job["id"]]}})
        return {one["name"] for one in found if one["state_type"] == "COMPLETED"}

    wait_until(lambda: "simulate and score" in stages())
    logs = prefect.all("logs", logs={"flow_run_id": {"any_": [whole["id"]]}})
    assert any("200 of 200 realizations" in one["message"] for one in logs)
    artifacts = prefect.artifacts(whole["id"])
    accumulated = summary["validate"]["results"][0]["accumulated"]
    assert json.loads(artifacts["table"]["data"])[0]["Accumulated"] == f"{accumulated:.4f}"
    assert summary["paths"]["report"] in artifacts["markdown"]["data"]
    assert artifacts["progress"]["data"] == 100


def test_a_failure_is_recorded_with_the_models_traceback_and_no_credential(study, tracked, prefect):
    model = """
        import os
        def y(slope, t):
            assert slope.max() < 1.3, "too steep for " + os.environ["AWS_SECRET_ACCESS_KEY"]
            return slope * t
    """
    path = study({"model.py": model})
    done = tracked(path, "--set", 'name="steep"', "--set", "validate.realizations=9000")
    assert done.returncode == 1
    (failed,) = prefect.runs("steep", "Failed")
    logs = prefect.all("logs", logs={"flow_run_id": {"any_": [failed["id"]]}})
    assert done.stderr.count('File "') == 1
    for text in (done.stderr, failed["state"]["message"], str(logs)):
        assert "too steep for ***" in text
        assert "secret-of-the-tests" not in text
    assert not list(path.parent.rglob("summary.json"))


def test_a_configured_server_that_is_down_is_named(study, tracked, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    done = tracked(study())
    assert done.returncode == 1
    assert "PREFECT_API_URL" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("how", ["cancel", "ctrl-c"])
def test_stopping_a_run_stops_the_clusters_work(
    rig, start_run, far_cluster, s3_store, prefect, how
):
    rig = rig(how)
    rig.hold_after(4)
    run = start_run(rig, "--scheduler", far_cluster.address, "--store", s3_store)
    run.wait_for(rig.is_held)
    (running,) = prefect.runs(how, "Running")
    prefect.cancel(running["id"]) if how == "cancel" else run.send_signal(signal.SIGINT)
    assert run.wait(20) == {"cancel": 1, "ctrl-c": 130}[how]
    assert "Traceback" not in run.said()
    rig.wait_until_idle()
    assert rig.calls <= 6
    for name in (how, f"{how}: validate"):
        assert prefect.runs(name, {"cancel": "Cancelled", "ctrl-c": "Crashed"}[how])


def test_a_run_outlives_its_prefect_server(rig, start_run, prefect, client):
    rig, switch = rig(), Switch(free_port(), int(prefect.ui.rpartition(":")[2]))
    rig.hold_after(4)
    settings = {"PREFECT_API_URL": f"http://127.0.0.1:{switch.port}/api"}
    settings["PREFECT_CLIENT_MAX_RETRIES"] = "0"
    run = start_run(rig, "--scheduler", client.scheduler.address, env=settings)
    run.wait_for(rig.is_held)
    switch.off()
    rig.release()
    assert run.summary()["validate"]["simulated"] == 768
    assert "lost the Prefect server" in run.said()
