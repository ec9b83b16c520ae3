"""`simcred serve`, with a real Prefect server, Dask cluster, S3 server and browser."""

import json
import re
import signal
import urllib.error
from itertools import pairwise

import fsspec
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import oracle
from rig import CHUNKS, REALIZATIONS, stored
from services import Prefect, alive, browser_page, http, wait_until
from studies import command, write


@pytest.fixture
def start_serve(processes):
    def start(*arguments, **settings):
        serve = processes.start("simcred", "serve", *arguments, env=settings)
        serve.wait_for(lambda: "Serving" in serve.said())
        return serve

    return start


@pytest.fixture
def serve(start_serve, prefect, far_cluster, s3_store):
    flags = ["--scheduler", far_cluster.address, "--store", s3_store]
    return lambda *arguments: start_serve(*arguments, *flags, PREFECT_API_URL=prefect.api)


def latest(store, name):
    try:
        files, root = fsspec.url_to_fs(str(store), use_listings_cache=False)
        return json.loads(files.cat_file(f"{root}/latest/{name}.json"))
    except FileNotFoundError:
        return None


def append(rig, text):
    rig.study.write_text(rig.study.read_text() + text)


def test_scheduled_runs_pick_up_new_data_and_never_pile_up(rig, serve, prefect, s3_store):
    rig = rig("nightly")
    rig.hold_after(4)
    served = serve(rig.study, "--set", 'schedule="3s"')
    served.wait_for(lambda: len(prefect.runs("nightly", "Skipped")) >= 2 and rig.is_held())
    assert len(prefect.runs("nightly", "Running", "Pending")) == 1
    rig.release()
    first = wait_until(lambda: latest(s3_store, "nightly"))
    wait_until(lambda: latest(s3_store, "nightly")["validate"]["reused"])

    write(rig.folder, {"second.part": "t,y\n1,1.3\n2,2.0\n3,3.2\n"})
    (rig.folder / "second.part").rename(rig.folder / "drop/second.csv")
    wait_until(
        lambda: latest(s3_store, "nightly")["validate"]["results"] != first["validate"]["results"]
    )
    results, ensemble = stored(latest(s3_store, "nightly"))
    measured = np.array([[1.0, 2.1, 2.9], [1.3, 2.0, 3.2]])
    np.testing.assert_allclose(
        results["validate/lab"].accumulated[0, 0],
        oracle.metrics(ensemble.y.values, measured, 0.25)[2],
    )
    assert (ensemble.sizes["realization"], rig.calls) == (REALIZATIONS, CHUNKS)

    family = served.family()
    served.send_signal(signal.SIGTERM)
    assert served.wait(20) == 0
    assert alive(family) == []
    assert prefect.runs("nightly", "Running", "Pending") == []
    assert http(f"{prefect.api}/deployments/name/study/nightly")["paused"]
    spans = [(one["start_time"], one["end_time"]) for one in prefect.runs("nightly", "Completed")]
    assert all(earlier[1] <= later[0] for earlier, later in pairwise(spans))

    recorded = [prefect.all(what) for what in ("deployments", "flow_runs", "logs", "artifacts")]
    files = fsspec.filesystem("s3").cat(s3_store, recursive=True, on_error="omit")
    assert not re.search("(secret|key-id)-of-the-tests", str([served.said(), recorded, files]))


def test_jobs_run_alone_follow_edits_and_a_miss_can_be_alerted_on(rig, serve, prefect, s3_store):
    rig = rig("jobs")
    served = serve(rig.study, "--set", 'timezone="Asia/Tokyo"')
    append(
        rig, '[jobs.strict]\ntolerance = 0.01\nrequire.accumulated = 0.9\nschedule = "0 2 1 1 *"\n'
    )
    served.wait_for(lambda: "validate/jobs.strict" in served.said())
    (own,) = http(f"{prefect.api}/deployments/name/validate/jobs.strict")["schedules"]
    assert (own["schedule"]["cron"], own["schedule"]["timezone"]) == ("0 2 1 1 *", "Asia/Tokyo")

    alert = http(f"{prefect.api}/deployments/name/validate/jobs")["id"]
    trigger = {"type": "event", "posture": "Reactive", "threshold": 1}
    trigger["expect"] = ["prefect.flow-run.RequirementMissed"]
    action = {"type": "run-deployment", "source": "selected", "deployment_id": alert}
    automation = http(
        f"{prefect.api}/automations/", {"name": "a", "trigger": trigger, "actions": [action]}
    )
    missed = prefect.ended(prefect.start("validate", "jobs.strict"))
    assert missed["name"] == "RequirementMissed"
    assert "below the required 0.9" in missed["message"]
    assert len(prefect.runs("jobs: strict", "RequirementMissed")) == 1
    # The job's own flow, of the same name, is completed before the run's results are stored.
    served.wait_for(lambda: "jobs: validate: Completed" in served.said())
    http(f"{prefect.api}/automations/{automation['id']}", method="DELETE")
    assert list(latest(s3_store, "jobs/strict")["jobs"]) == ["strict"]
    assert latest(s3_store, "jobs/validate")["validate"]["simulated"] == 0

    before = rig.calls
    assert prefect.ended(prefect.start("validate", "jobs", fresh=True))["name"] == "Completed"
    assert rig.calls == before + CHUNKS
    append(rig, "tolerence = 1\n")
    broken = prefect.ended(prefect.start("study", "jobs"))
    assert (broken["name"], "tolerence" in broken["message"]) == ("Failed", True)


def test_a_cancel_stops_even_a_trial_and_a_dead_serves_run_is_closed(rig, serve, prefect):
    rig = rig("stuck")
    served, model = serve(rig.study), (rig.folder / "model.py").read_text()
    rig.hold_after(0)
    write(rig.folder, {"model.py": model.replace("len(slope) > 4", "True")})
    run = prefect.start("study", "stuck")
    served.wait_for(rig.is_held)
    prefect.cancel(run)
    assert prefect.ended(run)["name"] == "Cancelled"
    rig.wait_until_idle()

    write(rig.folder, {"model.py": model})
    run = prefect.start("study", "stuck")
    served.wait_for(rig.is_held)
    family = served.family()
    served.kill()
    served.wait()
    wait_until(lambda: not alive(family), 10)
    rig.wait_until_idle()
    serve(rig.study)
    assert prefect.ended(run)["name"] == "Crashed"
    assert prefect.runs("stuck: validate", "Crashed")


def test_its_own_server_shows_progress_and_results_in_a_browser(
    rig, start_serve, start_run, browser_path, tmp_path
):
    rig, home = rig(), {"PREFECT_HOME": str(tmp_path / "prefect")}
    rig.hold_after(CHUNKS // 2)
    served = start_serve(rig.study, "--port=0", "--workers=1", **home)
    prefect = Prefect(re.search(r"Prefect UI: (\S+)", served.said())[1] + "/api")
    expect.set_options(timeout=60_000)
    with browser_page(browser_path) as page:
        deployment = http(f"{prefect.api}/deployments/name/study/rig")["id"]
        page.goto(f"{prefect.ui}/v2/deployments/deployment/{deployment}")
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Quick run").click()
        run = wait_until(lambda: prefect.runs("rig", "Running"))[0]["id"]

        def show(kind):
            page.goto(f"{prefect.ui}/v2/artifacts/artifact/{prefect.artifacts(run)[kind]['id']}")

        wait_until(lambda: prefect.artifacts(run).get("progress", {}).get("data", 0) > 0)
        page.goto(f"{prefect.ui}/v2/runs/flow-run/{run}?tab=Artifacts")
        expect(page.get_by_text(re.compile(r"^[1-3]?\d\d of 768 real"))).to_be_visible()
        page.screenshot(path=tmp_path / "running.png", full_page=True)
        listening = {
            one.laddr.ip
            for process in served.family()
            for one in process.net_connections()
            if one.status == psutil.CONN_LISTEN
        }
        assert listening == {"127.0.0.1"}
        rig.release()
        assert prefect.ended(run)["name"] == "Completed"
        summary = latest(rig.folder / "results", "rig")
        page.reload()
        expect(page.get_by_text(summary["paths"]["report"])).to_be_visible()
        page.screenshot(path=tmp_path / "done.png", full_page=True)
        show("table")
        score = summary["validate"]["results"][0]["accumulated"]
        expect(page.get_by_role("cell", name=f"{score:.4f}")).to_be_visible()
        show("image")
        page.wait_for_function("[...document.images].some(one => one.naturalWidth > 500)")

    start_run(rig, "--set", 'name="by hand"', env=home).summary()
    assert prefect.runs("by hand", "Completed")
    family = served.family()
    served.send_signal(signal.SIGINT)
    assert served.wait(20) == 0
    assert alive(family) == []


def test_deployments_outlast_another_serve_and_deletion_and_keep_a_users_pause(rig, serve, prefect):
    def deployment(flow):
        found = prefect.all("deployments", flows={"name": {"any_": [flow]}})
        return next((one for one in found if one["name"] == "kept"), None)

    rig = rig("kept")
    serve(rig.study)
    http(f"{prefect.api}/deployments/{deployment('validate')['id']}/pause_deployment", {})
    second = serve(rig.study)
    second.terminate()
    assert second.wait(20) == 0
    wait_until(lambda: not deployment("study")["paused"])
    http(f"{prefect.api}/deployments/{deployment('study')['id']}", method="DELETE")
    wait_until(lambda: deployment("study"))
    assert deployment("validate")["paused"]


def test_with_a_login_set_its_own_server_wants_it_and_is_restarted_if_it_dies(
    study, start_serve, tmp_path
):
    login = {
        "PREFECT_SERVER_API_AUTH_STRING": "team:open-sesame",
        "PREFECT_HOME": str(tmp_path / "p"),
    }
    served = start_serve(study(), "--port=0", "--set", 'schedule="2s"', **login)
    with pytest.raises(urllib.error.HTTPError, match="401"):
        Prefect(re.search(r"Prefect UI: (\S+)", served.said())[1] + "/api").all("flow_runs")
    served.wait_for(lambda: "Completed" in served.said())
    next(one for one in served.family() if "server_process" in str(one.cmdline())).kill()
    served.wait_for(lambda: served.said().count("Serving") == 2)
    assert len(set(re.findall(r"Prefect UI: (\S+)", served.said()))) == 1
    served.wait_for(lambda: "Completed" in served.said().rpartition("Serving")[2])
    assert "sesame" not in served.said()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--host", "0.0.0.0"], "needs authentication"),
        (["--store", "s3://key:hush-hush@bucket/x"], "hold a credential"),
        (["--set", 'schedule="0 0 LW * *"'], "Prefect does not take"),
        (["."], "a `name` of its own"),
    ],
)
def test_it_refuses_before_it_starts_anything(study, more, message):
    done = command("serve", study(), *more, cwd=study().parent)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert "hush" not in done.stderr
