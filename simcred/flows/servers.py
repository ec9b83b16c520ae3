"""The Prefect servers that simcred starts: a temporary one for a run, and `serve`'s lasting one."""

import ipaddress
import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simcred.errors import RunError, StudyError, redacted
from simcred.store.layout import FORMAT
from simcred.store.processes import is_running_here, this_process

NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
LOOPBACK = "127.0.0.1"

_USUAL_PORT = 4200


class Server:
    def __init__(self, process: "subprocess.Popen[str]", said: Callable[[], str], api: str) -> None:
        self._process, self._said, self._api = process, said, api

    def address(self) -> str:
        """Of its API, once it is up."""
        assert self._process.stdout is not None
        if not self._process.stdout.readline():
            raise RunError(f"the Prefect server did not start. It said:\n{self._said()}")
        return self._api

    def is_running(self) -> bool:
        return self._process.poll() is None


@contextmanager
def temporary_server() -> Iterator[Callable[[], str]]:
    """Start it, and yield a function that waits until it is up and returns its API's address."""
    with _started(_listener(LOOPBACK, 0), "", {}) as server:
        yield server.address


@contextmanager
def lasting_server(host: str, port: int | None, preferred: int | None) -> Iterator[Server | None]:
    """With the UI, and a database that is kept. None if another process is running it."""
    from prefect.settings import PREFECT_SERVER_API_AUTH_STRING

    home, login = _home(), PREFECT_SERVER_API_AUTH_STRING.value()
    try:
        home.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = FileLock(home / "server.lock").acquire(timeout=0)
    except Timeout:
        yield None
        return
    except OSError as error:
        raise RunError(f"cannot use {home}: {error.strerror}. Set PREFECT_HOME.") from None
    settings = {"PREFECT_SERVER_API_AUTH_STRING": login} if login else {}
    with lock, _started(_listener(host, port, preferred), str(home), settings) as server:
        yield server


def refuse_if_open(host: str) -> None:
    from prefect.settings import PREFECT_SERVER_API_AUTH_STRING

    if ipaddress.ip_address(_resolved(host, 0)[1][0]).is_loopback:
        return
    if not (PREFECT_SERVER_API_AUTH_STRING.value() or "").partition(":")[2]:
        raise StudyError(
            f"--host {host}: beyond loopback the server needs authentication, or anyone could "
            "start and cancel runs. Set PREFECT_SERVER_API_AUTH_STRING to user:password, or leave "
            "out --host and use an SSH tunnel."
        )


@contextmanager
def announced(api: str) -> Iterator[None]:
    """So that other commands on this machine use the lasting server."""
    record, draft = _home() / "server.json", _home() / "server.draft"
    draft.write_text(json.dumps({"format": FORMAT, "api": api, "process": this_process()}))
    draft.replace(record)
    try:
        yield
    finally:
        record.unlink(missing_ok=True)


def served_here() -> str | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((_home() / "server.json").read_text())
        if is_running_here(record["process"]):
            return str(record["api"])
    return None


def _home() -> Path:
    from prefect.settings import PREFECT_HOME

    return Path(PREFECT_HOME.value(), "simcred").absolute()


def _resolved(host: str, port: int) -> tuple[socket.AddressFamily, tuple[str, int]]:
    try:
        found = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise StudyError(f"--host {host}: this is not an address ({error}).") from None
    family, _, _, _, address = min(found, key=lambda one: one[0])
    return family, (str(address[0]), port)


def _listener(host: str, port: int | None, preferred: int | None = None) -> socket.socket:
    """Unless a port is asked for, the preferred one or Prefect's usual one, if that is free."""
    first = port or preferred or (_USUAL_PORT if port is None else 0)
    family, address = _resolved(host, first)
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if first and not port:
            return _listener(host, 0)
        raise StudyError(f"cannot listen on {host}, port {port}: {error.strerror}.") from None


@contextmanager
def _started(listener: socket.socket, home: str, settings: Mapping[str, str]) -> Iterator[Server]:
    host, port = listener.getsockname()[:2]
    # Windows cannot pass a socket on, so there the server binds the port again.
    passed = [] if sys.platform == "win32" else [listener.fileno()]
    if not passed:
        listener.close()
    arguments = map(str, [home, host, port, *passed])
    reached = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    api = f"http://{f'[{reached}]' if ':' in reached else reached}:{port}/api"
    # None of the user's other Prefect settings apply: they could name a real database.
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")}
    with (
        listener,
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**environment, **NO_USAGE_REPORTS, **settings},
            text=True,
            pass_fds=passed,
            start_new_session=True,  # Ctrl-C is for the run, which has to record that it ended.
        ) as process,
    ):
        listener.close()

        def said() -> str:
            log.seek(0)
            return redacted(log.read()[-2000:])

        yield Server(process, said, api)
