"""The loop of `simcred serve`, and the server that it uses."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn
from urllib.parse import urlsplit

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.exceptions import PrefectException
from prefect.settings import PREFECT_UI_URL

from simcred.errors import RunError, StudyError, redacted
from simcred.flows.connection import configured_server, connected
from simcred.flows.request import Request
from simcred.flows.serve.dispatcher import Dispatcher
from simcred.flows.servers import LOOPBACK, announced, lasting_server, refuse_if_open, served_here
from simcred.report.terminal import show_message, show_warning
from simcred.store.files import Store

_POLL_SECONDS = 1.0
_SECONDS_FOR_OTHER_SERVER = 180.0
_OUTAGE = (httpx.HTTPError, PrefectException)


def serve(requests: Sequence[Request], host: str | None, port: int | None) -> NoReturn:
    """Until Ctrl-C."""
    if host is not None:
        refuse_if_open(host)
    if configured_server() and (host, port) != (None, None):
        raise StudyError(
            "--host and --port are for a server of serve's own, but PREFECT_API_URL names one."
        )
    dispatchers: list[Dispatcher] = []
    for request in requests:
        if request.store is not None:
            Store.at(request.store)  # A wrong URL is refused now, and not at the first run.
        dispatchers.append(Dispatcher(request, lambda: _confirm_distinct(dispatchers)))
    _confirm_distinct(dispatchers)
    last_port = None
    while True:
        with _server(host, port, last_port) as (api, is_there), connected(api):
            _attend(dispatchers, api, is_there)
        show_warning("the Prefect server has ended.")
        last_port = urlsplit(api).port  # where the runs under way will look for the next one


def _confirm_distinct(dispatchers: Sequence[Dispatcher]) -> None:
    seen: dict[tuple[str, str], str] = {}
    for dispatcher in dispatchers:
        for one in dispatcher.wanted:
            if (key := (one.flow, one.name)) in seen:
                raise StudyError(
                    f"{seen[key]} and {dispatcher.file} would both be deployed as {one.name!r}. "
                    "Give each study a `name` of its own."
                )
            seen[key] = dispatcher.file


@contextmanager
def _server(
    host: str | None, port: int | None, last_port: int | None
) -> Iterator[tuple[str, Callable[[], bool]]]:
    """Its API, and whether it is still to be used. Another `serve`'s is shared while it lasts."""
    if configured := configured_server():
        yield configured, lambda: True
        return
    deadline = time.monotonic() + _SECONDS_FOR_OTHER_SERVER
    while not (shared := served_here()):
        with lasting_server(host or LOOPBACK, port, last_port) as own:
            if own:
                show_message("Starting a Prefect server.")
                with announced(api := own.address()):
                    yield api, own.is_running
                return
        if time.monotonic() > deadline:
            raise RunError("another machine's serve is using this PREFECT_HOME. Set another.")
        time.sleep(_POLL_SECONDS)
    if (host, port) != (None, None):
        show_warning("another serve's Prefect server is running here, so that one is used.")
    yield shared, lambda: served_here() == shared


def _attend(dispatchers: Sequence[Dispatcher], api: str, is_there: Callable[[], bool]) -> None:
    with get_client(sync_client=True) as client:
        try:
            _deploy(dispatchers, client, api)
            troubled = False
            while is_there():
                failures = _one_round(dispatchers, client, api)
                if failures and not troubled:
                    show_warning(f"{failures[0]}. Trying again.")
                elif troubled and not failures:
                    show_message("All is being served again.")
                troubled = bool(failures)
                time.sleep(_POLL_SECONDS)
        except BaseException:
            for dispatcher in dispatchers:
                dispatcher.stop()
            with suppress(*_OUTAGE):
                for dispatcher in dispatchers:
                    dispatcher.withdraw(client)
            raise


def _deploy(dispatchers: Sequence[Dispatcher], client: SyncPrefectClient, api: str) -> None:
    try:
        for dispatcher in dispatchers:
            dispatcher.deploy(client, again=True)
    except _OUTAGE as error:
        raise RunError(f"the Prefect server refused a deployment: {redacted(str(error))}") from None
    configured = PREFECT_UI_URL.value() if api == configured_server() else None
    ui = redacted(configured or api.rstrip("/").removesuffix("/api"))
    show_message(f"Serving until Ctrl-C. Prefect UI: {ui}")


def _one_round(dispatchers: Sequence[Dispatcher], client: SyncPrefectClient, api: str) -> list[str]:
    """Returns what went wrong."""
    failures = []
    for dispatcher in dispatchers:
        try:
            dispatcher.attend(client, api)
        except _OUTAGE as error:
            failures.append(f"the Prefect server fails ({type(error).__name__})")
        except Exception as error:  # One study's trouble must not stop the others.
            failures.append(redacted(f"{dispatcher.file} cannot be served ({error!r})"))
    return failures
