"""A Prefect server on loopback for one run, with a database of its own.

It is a child process that ends when its standard input closes, so it cannot outlive the run
even if that is killed. Running this module is that process.
"""

import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from pathlib import Path

from simcred.errors import RunError

NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


@contextmanager
def temporary_server() -> Iterator[Callable[[], str]]:
    """Start it, and yield a function that waits until it is up and returns its API's address."""
    # None of the user's Prefect settings apply: they could name a real database.
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")}
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            text=True,
            start_new_session=True,  # Ctrl-C is for the run, which has to record that it ended.
        ) as process,
    ):

        def address() -> str:
            assert process.stdout is not None
            if line := process.stdout.readline().strip():
                return line
            log.seek(0)
            raise RunError(
                "the temporary Prefect server did not start. --untracked runs without one. It "
                f"said:\n{log.read()[-2000:]}"
            )

        yield address


def _serve() -> None:
    home = Path(tempfile.mkdtemp(prefix="simcred-prefect-"))

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        shutil.rmtree(home, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        _run_server(home)
    finally:
        shutil.rmtree(home, ignore_errors=True)


def _run_server(home: Path) -> None:
    announce, sys.stdout = sys.stdout, sys.stderr
    os.chdir(home)  # Prefect also reads settings from files in the working directory.
    database, template = home / "prefect.db", _empty_database()
    with suppress(OSError):
        shutil.copyfile(template, database)
    migrated = database.exists()
    os.environ.update(
        NO_USAGE_REPORTS,
        PREFECT_HOME=str(home),
        PREFECT_SERVER_UI_ENABLED="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START=str(not migrated),
    )
    import uvicorn
    from prefect.server.api.server import create_app

    listener = socket.create_server(("127.0.0.1", 0))

    class Server(uvicorn.Server):
        async def main_loop(self) -> None:
            if not migrated:
                _save(database, template)
            print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", file=announce, flush=True)
            await super().main_loop()

    Server(uvicorn.Config(create_app(ephemeral=True), log_level="error")).run([listener])


def _empty_database() -> Path:
    """Where a migrated database is kept, as migrating takes longer than all else in a small run."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return cache / "simcred" / f"empty-prefect-{metadata.version('prefect')}.db"


def _save(database: Path, template: Path) -> None:
    draft = template.with_suffix(f".{os.getpid()}")
    with suppress(OSError, sqlite3.Error):
        template.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(database)) as source:
            source.execute("VACUUM INTO ?", [str(draft)])
        draft.replace(template)


if __name__ == "__main__":
    _serve()
