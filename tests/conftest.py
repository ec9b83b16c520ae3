"""One real Dask cluster and one real Prefect server, on loopback, for all the tests."""

import os

import pytest
from distributed import Client
from hypothesis import HealthCheck, settings

import simcred
from simcred.flows.check import check as check_study
from simcred.flows.temporary_server import NO_USAGE_REPORTS, temporary_server
from simcred.tasks.local_cluster import local_cluster
from studies import LINE, write

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_settings(tmp_path_factory):
    """A developer's own Prefect profile and server are none of the tests' business."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        for name, value in NO_USAGE_REPORTS.items():
            patch.setenv(name, value)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@pytest.fixture(scope="session")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="session")
def prefect_api():
    with temporary_server() as address:
        yield address()


@pytest.fixture
def study(tmp_path):
    """Writes the straight-line study, with any of its files replaced or added."""
    return lambda files=None: write(tmp_path, LINE | (files or {}))


@pytest.fixture
def run(client):
    def run(study, overrides=None, **options):
        return simcred.run(study, overrides=overrides, scheduler=client, untracked=True, **options)

    return run


@pytest.fixture
def check():
    return lambda study, overrides=None: check_study(study, overrides or {}, None)
