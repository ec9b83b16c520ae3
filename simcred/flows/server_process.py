"""A Prefect server, as the process that `servers` starts.

It ends when its standard input closes, so it cannot outlive its parent even if that is killed.
"""

import os
import shutil
import socket
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path


def _serve(kept_home: str, host: str, port: str, descriptor: str | None = None) -> None:
    """With no home to keep, it is temporary: it has no UI, and schedules nothing."""
    home = Path(kept_home or tempfile.mkdtemp(prefix="simcred-prefect-"))

    def tidy_up() -> None:
        if not kept_home:
            shutil.rmtree(home, ignore_errors=True)

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        tidy_up()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        if descriptor:
            listener = socket.socket(fileno=int(descriptor))
        else:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, int(port)), family=family)
        _run_server(home, listener, lasting=bool(kept_home))
    finally:
        tidy_up()


def _run_server(home: Path, listener: socket.socket, lasting: bool) -> None:
    announce, sys.stdout = sys.stdout, sys.stderr
    os.chdir(home)  # Prefect also reads settings from files in the working directory.
    database, template = home / "prefect.db", _empty_database()
    if is_new := not database.exists():
        with suppress(OSError):
            shutil.copyfile(template, home / "draft.db").replace(database)
    from_template = is_new and database.exists()
    os.environ.update(
        PREFECT_HOME=str(home),
        PREFECT_SERVER_UI_ENABLED=str(lasting),
        PREFECT_SERVER_UI_API_URL="/api",  # relative, so that the UI works through any tunnel
        PREFECT_SERVER_UI_STATIC_DIRECTORY=str(home / "ui"),
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
        PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS="none",  # No other site's page may use it.
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START=str(lasting),  # Automations notify through them.
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START=str(not from_template),
    )
    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def main_loop(self) -> None:
            if is_new and not from_template and not lasting:
                _save(database, template)
            print("up", file=announce, flush=True)
            await super().main_loop()

    Server(uvicorn.Config(create_app(ephemeral=not lasting), log_level="error")).run([listener])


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
    _serve(*sys.argv[1:])
