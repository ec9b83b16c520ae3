"""Running flows and their stages through Prefect, or the same ones without it."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from simcred.errors import RunError
from simcred.flows.temporary_server import NO_USAGE_REPORTS, temporary_server

Result = TypeVar("Result")


class Tracker:
    """Records nothing."""

    def flow(self, name: str, run_name: str, body: Callable[[], Result]) -> Result:
        return body()

    def stage(self, name: str, body: Callable[[], Result]) -> Result:
        return body()


class _PrefectTracker(Tracker):
    def flow(self, name: str, run_name: str, body: Callable[[], Result]) -> Result:
        from prefect import flow

        # Prefect formats a run's name as a template.
        literal = run_name.replace("{", "{{").replace("}", "}}")
        return _call(flow(name=name, flow_run_name=literal, persist_result=False, retries=0), body)

    def stage(self, name: str, body: Callable[[], Result]) -> Result:
        from prefect import task
        from prefect.cache_policies import NO_CACHE

        decorate = task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        return _call(decorate, body)


def _call(decorate: Callable[[Callable[[], None]], Any], body: Callable[[], Result]) -> Result:
    """Arguments and results go around Prefect, which would walk through them and store them."""
    results = []

    def run() -> None:
        results.append(body())

    decorate(run)()
    return results[0]


@contextmanager
def open_tracker(untracked: bool) -> Iterator[Callable[[], Tracker]]:
    """Yield a function that connects, so that a cluster can start while a server does."""
    if untracked:
        yield Tracker
        return
    for name, value in NO_USAGE_REPORTS.items():
        os.environ.setdefault(name, value)
    from prefect.settings import PREFECT_API_URL, temporary_settings

    configured = PREFECT_API_URL.value()
    with ExitStack() as stack:
        address = (lambda: configured) if configured else stack.enter_context(temporary_server())

        def connect() -> Tracker:
            import prefect.flow_engine  # noqa: F401 (slow, so done while the server starts)

            if not configured:
                stack.enter_context(_no_proxy_for_loopback())
            stack.enter_context(temporary_settings({PREFECT_API_URL: address()}))
            stack.enter_context(_logs_to_server_only())
            _confirm_reachable()
            stack.callback(_send_what_is_queued)
            return _PrefectTracker()

        yield connect


def _confirm_reachable() -> None:
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except Exception as error:
        raise RunError(
            f"cannot use the Prefect server that PREFECT_API_URL names ({type(error).__name__}). "
            "Start it, unset that setting to get a temporary server, or run with --untracked."
        ) from None


def _send_what_is_queued() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # In a thread: under a notebook's event loop, Prefect would return a coroutine and not wait.
    with ThreadPoolExecutor(1) as thread:
        for worker in (APILogWorker, EventsWorker):
            thread.submit(worker.drain_all, timeout=10).result()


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
def _no_proxy_for_loopback() -> Iterator[None]:
    before = os.environ.get("no_proxy")
    os.environ["no_proxy"] = ",".join(
        filter(None, [before or os.environ.get("NO_PROXY"), "127.0.0.1"])
    )
    try:
        yield
    finally:
        del os.environ["no_proxy"]
        if before is not None:
            os.environ["no_proxy"] = before
