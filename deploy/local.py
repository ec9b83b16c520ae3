"""Start the services of compose.yaml as plain processes on loopback, until Ctrl-C.

The Prefect server uses the database in PREFECT_SERVER_DATABASE_CONNECTION_URL if that is set, else
a PostgreSQL server of its own if the programs are installed, else SQLite.
"""

import argparse
import os
import pwd
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from distributed import Security
from filelock import FileLock, Timeout

HOST = "127.0.0.1"
DATABASE_URL = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
START_SECONDS, STOP_SECONDS = 180, 60

Settings = dict[str, str]


class ServiceError(Exception):
    """A service could not start, or ended."""


@dataclass
class Services:
    """The processes started so far. Each logs to a file, and leads a process group."""

    folder: Path
    environment: Settings
    stack: ExitStack
    stopping: bool = False
    running: dict[str, subprocess.Popen[bytes]] = field(default_factory=dict)

    def start(
        self,
        name: str,
        command: list[str],
        settings: Settings,
        stop: signal.Signals = signal.SIGTERM,
        **options: Any,
    ) -> None:
        with open(write_private(self.folder / f"{name}.log", ""), "wb") as log:
            self.running[name] = subprocess.Popen(
                command,
                env=self.environment | settings,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C comes here, so that they stop in order.
                **{"cwd": self.folder} | options,
            )
        self.stack.callback(end, self.running[name], stop)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def wait(self, name: str, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            if time.monotonic() > deadline:
                self.fail(name, f"was not ready after {START_SECONDS} s")
            self.watch()

    def watch(self) -> None:
        time.sleep(0.2)
        if self.stopping:
            raise KeyboardInterrupt
        for name, process in self.running.items():
            if process.poll() is not None:
                self.fail(name, f"ended with status {process.returncode}")

    def fail(self, name: str, how: str) -> NoReturn:
        last = "\n".join(self.log(name).splitlines()[-20:])
        raise ServiceError(f"{name} {how}. The end of {self.folder / name}.log:\n{last}")


def end(process: subprocess.Popen[bytes], stop: signal.Signals) -> None:
    process.send_signal(stop)
    with suppress(subprocess.TimeoutExpired):
        process.wait(STOP_SECONDS)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def module(*arguments: object) -> list[str]:
    return [sys.executable, "-P", "-u", "-m", *map(str, arguments)]


def free_port(wanted: int = 0) -> int:
    try:
        with socket.create_server((HOST, wanted)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        raise ServiceError(f"cannot use port {wanted}; 0 takes a free one. {error}") from None


def answers(port: int, path: str, method: str = "GET") -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port, timeout=5)) as server:
        server.request(method, path)
        return server.getresponse().status == 200
    return False


def write_private(path: Path, text: str) -> str:
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)
    path.write_text(text)
    return str(path)


def password(path: Path) -> str:
    """Made at the first start, and kept."""
    if not path.exists():
        write_private(path, secrets.token_hex(24))
    return path.read_text().strip()


def postgres_programs() -> Path | None:
    debian = sorted(Path("/usr/lib/postgresql").glob("[0-9][0-9]/bin/initdb"))
    initdb = shutil.which("initdb") or (debian[-1] if debian else None)
    return Path(initdb).resolve().parent if initdb else None


def postgres_account(folder: Path) -> dict[str, Any] | None:
    """Popen's arguments for running PostgreSQL, which refuses to be root. None if it cannot run."""
    if os.geteuid() != 0:
        return {}
    with suppress(KeyError, OSError):
        owner = pwd.getpwnam("postgres")
        account: dict[str, Any] = {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        if subprocess.run(["test", "-x", folder], **account).returncode == 0:
            return account
    return None


def start_database(services: Services, sqlite: bool) -> tuple[str, Settings]:
    """What it is, and the Prefect server's settings for it."""
    if sqlite:
        return "SQLite", {}
    if url := os.environ.get(DATABASE_URL):
        return f"the database in {DATABASE_URL}", {DATABASE_URL: url}
    if (programs := postgres_programs()) is None:
        return "SQLite, as PostgreSQL is not installed", {}
    if (account := postgres_account(services.folder)) is None:
        return "SQLite, as PostgreSQL cannot run as root, nor as `postgres` in this folder", {}

    home = services.folder / "postgres"
    home.mkdir(mode=0o700, exist_ok=True)
    secret, data, port = password(home / "password"), home / "data", free_port()
    for path in (home, home / "password") if account else ():
        os.chown(path, account["user"], account["group"])
    if not data.exists():
        initdb = [programs / "initdb", "--pgdata", data, "--encoding=UTF8", "--no-locale"]
        initdb += ["--username=prefect", "--auth=scram-sha-256", "--pwfile", home / "password"]
        made = subprocess.run(initdb, cwd=home, capture_output=True, text=True, **account)
        if made.returncode != 0:
            raise ServiceError(f"initdb failed; --sqlite does without it.\n{made.stderr}")
    address = ["-h", HOST, "-p", str(port)]
    server = [str(programs / "postgres"), "-D", str(data), *address, "-k", ""]
    services.start("postgres", server, {}, signal.SIGINT, **account)
    probe = [str(programs / "pg_isready"), *address, "-q", "-U", "prefect", "-d", "postgres"]
    services.wait("postgres", lambda: subprocess.run(probe).returncode == 0)
    url = f"postgresql+asyncpg://prefect:{secret}@{HOST}:{port}/postgres"
    return "PostgreSQL", {DATABASE_URL: url}


def start_prefect(services: Services, port: int, database: Settings) -> Settings:
    """Returns a client's settings, as do the next two."""
    home = services.folder / "prefect"
    home.mkdir(mode=0o700, exist_ok=True)
    login = f"simcred:{password(home / 'password')}"
    services.environment["PREFECT_HOME"] = str(home)
    settings = database | {
        "PREFECT_SERVER_API_AUTH_STRING": login,
        "PREFECT_SERVER_UI_API_URL": "/api",  # relative, so that the UI works through any tunnel
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
    }
    command = module("prefect", "server", "start", "--host", HOST, "--port", port)
    services.start("prefect", command, settings)
    return {"PREFECT_API_URL": f"http://{HOST}:{port}/api", "PREFECT_API_AUTH_STRING": login}


def start_s3(services: Services, port: int) -> Settings:
    for name in [name for name in services.environment if name.startswith("AWS_")]:
        del services.environment[name]  # The user's real account has no part in this.
    services.start("s3", module("moto.server", "--host", HOST, "--port", port), {})
    services.wait("s3", lambda: answers(port, "/simcred", "PUT"))  # which creates the bucket
    return {
        "AWS_ENDPOINT_URL": f"http://{HOST}:{port}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "simcred",
        "AWS_SECRET_ACCESS_KEY": secrets.token_hex(24),
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def start_dask(services: Services, port: int, workers: int, store: Settings) -> Settings:
    """With TLS and a new key, as this machine's other users can reach loopback too."""
    made = Security.temporary()
    certificate = write_private(services.folder / "certificate.pem", made.tls_ca_file)
    key = write_private(services.folder / "key.pem", made.tls_client_key)
    tls = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": certificate}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls |= {f"TLS__{role}__CERT": certificate, f"TLS__{role}__KEY": key}
    tls = {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in tls.items()}

    listen = ["--protocol=tls", "--host", HOST, "--no-dashboard", f"--dashboard-address={HOST}:0"]
    services.start("scheduler", module("dask", "scheduler", *listen, "--port", port), tls)
    size = ["--nworkers", workers, "--nthreads=1", "--memory-limit=0"]
    command = module("dask", "worker", f"tls://{HOST}:{port}", *listen, *size)
    services.start("workers", command, tls | store)
    services.wait("workers", lambda: services.log("workers").count("Registered to") >= workers)
    return tls


def start_all(services: Services, options: argparse.Namespace) -> None:
    ui, s3, dask = map(free_port, (options.ui_port, options.s3_port, options.scheduler_port))
    kind, database = start_database(services, options.sqlite)
    prefect = start_prefect(services, ui, database)
    keys = {} if options.store else start_s3(services, s3)
    client = prefect | keys | start_dask(services, dask, options.workers, keys) | NO_USAGE_REPORTS
    services.wait("prefect", lambda: answers(ui, "/api/ready"))

    store, scheduler = options.store or "s3://simcred/results", f"tls://{HOST}:{dask}"
    exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in client.items())
    settings = write_private(services.folder / "client.env", exports)
    where = ["--store", store, "--scheduler", scheduler]
    changes = [f"--set={change}" for change in options.set]
    command = module("simcred", "serve", *options.studies, *where, *changes)
    services.start("serve", command, client, cwd=Path.cwd())
    services.wait("serve", lambda: "\nServing" in "\n" + services.log("serve"))

    if keys:
        store += f" at http://{HOST}:{s3}. It is moto, for trying only: in memory, and open to all"
    print(
        f"Prefect UI  http://{HOST}:{ui}, on {kind}\n"
        f"Its login   PREFECT_API_AUTH_STRING in {settings}\n"
        f"Scheduler   {scheduler}\n"
        f"Store       {store}\n"
        f"Logs        {services.folder}\n"
        f"To run a study on these from another shell:\n"
        f"  . {shlex.quote(settings)} && simcred run STUDY {shlex.join(where)}\n"
        f"Ready. Ctrl-C stops everything.",
        flush=True,
    )


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("studies", nargs="+", type=Path, metavar="STUDY", help="a study file, or its folder")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="as for `simcred serve`")
    add("--store", help="a folder or URL (default: moto, an S3 server that forgets when it stops)")
    add("--workers", type=int, default=2, help="Dask workers of one thread (default: 2)")
    add("--sqlite", action="store_true", help="use no PostgreSQL")
    add(
        "--folder",
        type=lambda text: Path(text).resolve(),
        default="simcred-services",
        help="for the database, passwords and logs (default: simcred-services)",
    )
    for name, port in {"ui": 4200, "s3": 0, "scheduler": 0}.items():
        add(f"--{name}-port", type=int, default=port, help=f"0 takes a free one (default: {port})")
    options = parser.parse_args()
    if options.workers < 1:
        parser.error("--workers must be at least 1")
    for study in options.studies:
        if not study.exists():
            parser.error(f"there is no study at {study}")
    if not options.store and not all(map(find_spec, ("moto", "flask", "flask_cors", "s3fs"))):
        parser.error("give a --store, or run: pip install s3fs 'moto[s3]' flask flask-cors")
    return options


def main() -> int:
    options = parse()
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(("PREFECT_", "DASK_"))  # They may name other servers.
    }
    services = Services(options.folder, inherited | NO_USAGE_REPORTS, ExitStack())
    for stop in STOP_SIGNALS:
        # Only noted, so that nothing is interrupted while half started or half stopped.
        if stop != signal.SIGHUP or signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, lambda *_: setattr(services, "stopping", True))
    try:
        if not options.folder.exists():
            options.folder.mkdir(mode=0o711, parents=True)  # `postgres` may have to pass through.
            (options.folder / ".gitignore").write_text("*\n")
        with FileLock(options.folder / "lock", timeout=0), services.stack:
            print("Starting. The first time takes up to a minute.", file=sys.stderr)
            start_all(services, options)
            while True:
                services.watch()
    except KeyboardInterrupt:
        return 0
    except Timeout:
        print(f"{options.folder} is in use: stop that, or give another --folder.", file=sys.stderr)
    except (ServiceError, OSError) as error:
        print(error, file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
