import pytest

from cooling import FILES, SOURCES, build_fmu, build_program
from services import HOST, answers, free_port
from studies import write


@pytest.fixture
def cooling(tmp_path):
    """Writes the cooling study, with any of its files replaced or added."""
    return lambda files=None: write(tmp_path, FILES | (files or {}))


@pytest.fixture(scope="session")
def solver(tmp_path_factory):
    return build_program(tmp_path_factory.mktemp("program") / "solver")


@pytest.fixture(scope="session")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmus")
    return {version: build_fmu(folder / f"fmi{version}.fmu", version) for version in (2, 3)}


@pytest.fixture(scope="session")
def umbridge_url(lasting_processes):
    port = free_port()
    server = lasting_processes.start("server", port, env={"PYTHONPATH": str(SOURCES)})
    server.wait_for(lambda: answers(f"http://{HOST}:{port}/Info"))
    return f"http://{HOST}:{port}"
