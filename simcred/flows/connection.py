"""Choosing a run's Prefect server, and pointing Prefect's client at it for a while."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from simcred.errors import RunError
from simcred.flows.servers import NO_USAGE_REPORTS, served_here, temporary_server
from simcred.flows.tracking import Tracker


def configured_server() -> str | None:
    """Call it before anything imports Prefect."""
    for name, value in NO_USAGE_REPORTS.items():
        os.environ.setdefault(name, value)
    from prefect.settings import PREFECT_API_URL

    return PREFECT_API_URL.value() or None


@contextmanager
def open_tracker(untracked: bool) -> Iterator[Callable[[], Tracker]]:
    """Yield a function that connects, so that a cluster can start while a server does."""
    if untracked:
        yield Tracker
        return
    lasting = configured_server() or served_here()
    with ExitStack() as stack:
        address: Callable[[], str] = (
            (lambda: lasting) if lasting else stack.enter_context(temporary_server())
        )

        def connect() -> Tracker:
            from simcred.flows.prefect_tracker import PrefectTracker  # slow, so done meanwhile

            stack.enter_context(connected(address(), "or run with --untracked"))
            return PrefectTracker(is_seen=bool(lasting))

        yield connect


@contextmanager
def connected(api: str, other_remedy: str = "") -> Iterator[None]:
    from prefect import settings

    changes: dict[Any, Any] = {settings.PREFECT_API_URL: api}
    if "PREFECT_CLIENT_MAX_RETRIES" not in os.environ:
        changes[settings.PREFECT_CLIENT_MAX_RETRIES] = 2  # Five would hold a run up for minutes.
    is_configured = api == configured_server()
    with ExitStack() as stack:
        if not is_configured:
            stack.enter_context(_no_proxy_for(urlsplit(api).hostname or ""))
            if login := settings.PREFECT_SERVER_API_AUTH_STRING.value():
                changes[settings.PREFECT_API_AUTH_STRING] = login
        stack.enter_context(settings.temporary_settings(changes))
        stack.enter_context(_logs_to_server_only())
        _confirm_reachable(is_configured, other_remedy)
        stack.callback(_send_what_is_queued)
        yield


def _confirm_reachable(is_configured: bool, other_remedy: str) -> None:
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except Exception as error:
        which = "PREFECT_API_URL names" if is_configured else "runs on this machine"
        if getattr(getattr(error, "response", None), "status_code", None) in (401, 403):
            cause, remedy = "it wants a login", "Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
        else:
            cause, remedy = type(error).__name__, "Start it, or unset that setting"
        raise RunError(
            f"cannot use the Prefect server that {which} ({cause}). "
            f"{', '.join(filter(None, [remedy, other_remedy]))}."
        ) from None


def _send_what_is_queued() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # In threads: under a notebook's event loop, Prefect would return a coroutine and not wait.
    for worker in (APILogWorker, EventsWorker):
        thread = threading.Thread(target=worker.drain_all, daemon=True)
        thread.start()
        thread.join(5)


@contextmanager
def _logs_to_server_only() -> Iterator[None]:
    """The terminal gets simcred's own messages, unless the user asked for Prefect's too."""
    logger, silent = logging.getLogger("prefect"), logging.NullHandler()
    before = logger.propagate
    logger.propagate = "PREFECT_LOGGING_LEVEL" in os.environ
    logger.addHandler(silent)
    try:
        yield
    finally:
        logger.propagate = before
        logger.removeHandler(silent)


@contextmanager
def _no_proxy_for(host: str) -> Iterator[None]:
    before = os.environ.get("no_proxy")
    os.environ["no_proxy"] = ",".join(filter(None, [before or os.environ.get("NO_PROXY"), host]))
    try:
        yield
    finally:
        del os.environ["no_proxy"]
        if before is not None:
            os.environ["no_proxy"] = before
