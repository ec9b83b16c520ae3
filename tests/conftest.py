"""Real Dask clusters, Prefect servers and an S3 server, on loopback, that the tests share."""

import json
import os
import shutil
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import simcred
from rig import Rig
from services import HOST, DaskCluster, Prefect, Processes, Switch, answers, browser_page, free_port
from simcred.flows.check import check as check_study
from simcred.flows.servers import NO_USAGE_REPORTS
from simcred.tasks.local_cluster import local_cluster
from studies import LINE, write
from summary_schema import CLOSED_SCHEMA

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
# It would also draw the literals of whichever modules happen to be loaded, which no seed fixes.
providers._get_local_constants = lambda: providers._local_constants

S3_SETTINGS = {
    "AWS_ENDPOINT_URL": f"http://{HOST}:{free_port()}",
    "AWS_ACCESS_KEY_ID": "key-id-of-the-tests",
    "AWS_SECRET_ACCESS_KEY": "secret-of-the-tests",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "no_proxy": HOST,
}


LONG_FILES = {"serve", "faults", "surrogate", "local", "slurm", "processes_left"}
LONG_FILES |= {"three_level", "segmented", "oscillator_band", "couplings"}  # whole examples
LONG_FIXTURES = {"prefect", "far_cluster", "s3", "start_run"}


def pytest_collection_modifyitems(items):
    """These take minutes, or slow all the others by keeping a server up."""
    for item in items:
        if item.path.stem.removeprefix("test_") in LONG_FILES or LONG_FIXTURES & set(
            item.fixturenames
        ):
            item.add_marker("long")


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """A developer's own Prefect server and AWS account are none of the tests' business."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_"))]:
            patch.delenv(name)
        for name, value in (NO_USAGE_REPORTS | S3_SETTINGS).items():
            patch.setenv(name, value)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@pytest.fixture(scope="session")
def client(_own_settings):
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def lasting_processes(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("services"))) as processes:
        yield processes


@pytest.fixture
def processes(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("processes"))) as processes:
        yield processes


@pytest.fixture(scope="session")
def prefect(lasting_processes):
    """As `prefect server start` gives it, with its scheduler and UI."""
    port, ui = free_port(), str(lasting_processes.folder / "ui")
    settings = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_STATIC_DIRECTORY": ui}
    line = ["prefect", "server", "start", "--host", HOST, "--port", port]
    server = lasting_processes.start(*line, env=settings)
    server.wait_for(lambda: answers(f"http://{HOST}:{port}/api/ready"))
    return Prefect(f"http://{HOST}:{port}/api")


@pytest.fixture(scope="session")
def s3(lasting_processes):
    """The switch in front of moto."""
    port, endpoint = free_port(), S3_SETTINGS["AWS_ENDPOINT_URL"]
    server = lasting_processes.start("moto.server", "--host", HOST, "--port", port)
    server.wait_for(lambda: answers(f"http://{HOST}:{port}/bucket", "PUT"))
    switch = Switch(int(endpoint.rpartition(":")[2]), port)
    yield switch
    switch.off()


@pytest.fixture
def s3_store(s3):
    return f"s3://bucket/{uuid.uuid4().hex}"


@pytest.fixture(scope="session")
def unshared(tmp_path_factory):
    """The folder that the far cluster's workers cannot see."""
    return tmp_path_factory.mktemp("unshared")


@pytest.fixture(scope="session")
def far_cluster(lasting_processes, unshared):
    return DaskCluster(lasting_processes, workers=2, hidden=unshared)


@pytest.fixture
def rig(unshared, tmp_path):
    def rig(name="rig", **options):
        return Rig(unshared / tmp_path.name / name, tmp_path / f"{name}-notes", name, **options)

    return rig


@pytest.fixture
def start_run(processes):
    return lambda rig, *flags, **options: processes.start(
        "simcred", "run", rig.study, "--json", *flags, **options
    )


@pytest.fixture(scope="session")
def browser_path():
    return shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("no chromium")


@pytest.fixture
def opened(browser_path):
    """A run's report, which must make no request and log nothing, now or as it is used."""
    seen = []
    with ExitStack() as stack:

        def opened(summary):
            page = stack.enter_context(browser_page(browser_path))
            address = Path(summary["paths"]["report"]).as_uri()
            page.on("request", lambda request: request.url == address or seen.append(request.url))
            page.on("console", lambda message: seen.append(message.text))
            page.on("pageerror", lambda error: seen.append(error))
            page.goto(address)
            assert page.locator(".verdict").count()
            assert page.locator(".drawn path").count()
            return page

        yield opened
    assert seen == []


@pytest.fixture
def study(tmp_path):
    """Writes the straight-line study, with any of its files replaced or added."""
    return lambda files=None: write(tmp_path, LINE | (files or {}))


@pytest.fixture
def run(client):
    def run(study, overrides=None, **options):
        result = simcred.run(
            study, overrides=overrides, scheduler=client, untracked=True, **options
        )
        CLOSED_SCHEMA.validate(json.loads(json.dumps(result.summary)))
        return result

    return run


@pytest.fixture
def check():
    return lambda study, overrides=None: check_study(study, overrides or {}, None)
