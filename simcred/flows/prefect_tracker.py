"""Flows as Prefect flow runs, and stages as task runs. Import it after `configured_server()`."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, NamedTuple
from uuid import UUID

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, ObjectNotFound, Pause
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Failed

from simcred.errors import RunError, StudyError, redacted
from simcred.flows.artifacts import Artifacts
from simcred.flows.tracking import CancelledError, Judged, Outcome, Result, Tracker
from simcred.report.digest import View
from simcred.report.jobs import digest
from simcred.report.progress import ProgressLines
from simcred.report.terminal import show_warning

MISSED = "RequirementMissed"

_WATCH_SECONDS = 1.0

_Launch = Callable[[Callable[[], State[Any] | None]], object]


class _OpenRun(NamedTuple):
    id: UUID
    name: str
    logger: Any


class PrefectTracker(Tracker):
    def __init__(self, is_seen: bool, scheduled: UUID | None = None) -> None:
        """Nobody sees a temporary server. The first flow takes up the `scheduled` run."""
        self._is_seen, self._scheduled = is_seen, scheduled
        self._open: list[_OpenRun] = []  # outermost first
        self._artifacts: Artifacts | None = None
        self._cancelled = self._lost = False

    def flow(self, name: str, run_name: str, body: Callable[[], Outcome]) -> Outcome:
        if self._open and self._open[-1].name == run_name:  # a job that was deployed alone
            return body()
        scheduled = None if self._open else self._scheduled
        # Prefect formats a run's name as a template.
        literal = run_name.replace("{", "{{").replace("}", "}}")
        decorate = flow(name=name, flow_run_name=literal, persist_result=False, retries=0)

        def launch(run: Callable[[], State[Any] | None]) -> None:
            if scheduled:
                with get_client(sync_client=True) as client:
                    bare = client.read_flow_run(scheduled).model_copy(update={"parameters": {}})
                run_flow(decorate(run), bare, return_type="state")
            else:
                decorate(run)(return_state=True)

        def watched() -> Outcome:
            with self._watching(run_name):
                return body()

        return self._through_prefect(launch, watched, state_of, optional=not scheduled)

    def stage(self, name: str, body: Callable[[], Result]) -> Result:
        self.raise_if_cancelled()
        decorate = task(
            name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, retries=0
        )
        return self._through_prefect(lambda run: decorate(run)(return_state=True), body)

    def say(self, message: str) -> None:
        super().say(message)
        self._log(logging.INFO, message)

    def record_warning(self, message: str) -> None:
        self._log(logging.WARNING, message)

    @contextmanager
    def progress(
        self, job: str, done: int, total: int, unit: str = "realizations"
    ) -> Iterator[Callable[[int], None]]:
        lines = ProgressLines(
            job, done, total, unit, lambda line: self._log(logging.INFO, line), 30.0
        )

        def advance(count: int) -> None:
            in_terminal(count)
            lines(count)
            if self._artifacts:
                self._artifacts.progress[job] = lines.done, total, unit

        with super().progress(job, done, total, unit) as in_terminal:
            if self._artifacts:
                self._artifacts.progress[job] = lines.done, total, unit
            yield advance

    def raise_if_cancelled(self) -> None:
        if self._cancelled:
            raise CancelledError

    def publish(self, summary: Mapping[str, Any], views: Sequence[View]) -> None:
        for view in views:
            told = digest(view.summary)
            lines = [line for table in told.tables for line in table.lines()]
            self._log(
                logging.INFO, "\n".join([f"{view.name}:", *lines, *told.notes, *told.verdict])
            )
        self._log(logging.INFO, f"Report: {summary['paths']['report']}")
        if self._artifacts and not self._lost:
            try:
                with get_client(sync_client=True) as client:
                    self._artifacts.send_results(client, summary, views)
            except Exception as error:
                self._lose(error)

    def _through_prefect(
        self,
        launch: _Launch,
        body: Callable[[], Result],
        verdict: Callable[[Result], State[Any] | None] = lambda _: None,
        optional: bool = True,
    ) -> Result:
        """Arguments and results go around Prefect, which would walk through them and store them."""
        results: list[Result] = []
        errors: list[Exception] = []

        def run() -> State[Any] | None:
            try:
                results.append(body())
            except Exception as error:
                errors.append(error)
                if not isinstance(error, StudyError | RunError):
                    raise
                return state_after(error)
            return verdict(results[0])

        try:
            if not self._lost:
                launch(run)
        except (Abort, Pause):  # The server refuses to let it go on.
            self._cancelled = True
        except Exception as error:
            self._lose(error)
        if errors:
            raise errors[0]
        if results:
            return results[0]
        if self._lost and not optional:
            raise RunError("the Prefect server failed before the run could begin.")
        if self._cancelled or not optional:
            raise CancelledError
        return body()  # with no server, or in a retry, where Prefect skips what had completed

    def _log(self, level: int, message: str) -> None:
        """To the job's run and to the study's, which is the one that people open."""
        for run in self._open:
            run.logger.log(level, "%s", redacted(message))

    def _lose(self, error: Exception) -> None:
        """The work matters more than its record."""
        if not self._lost:
            show_warning(f"lost the Prefect server ({type(error).__name__}); going on without it.")
        self._lost = True

    @contextmanager
    def _watching(self, run_name: str) -> Iterator[None]:
        context, ended = FlowRunContext.get(), threading.Event()
        if self._lost or not context or not context.flow_run:
            yield
            return
        watcher = None
        if self._is_seen and not self._open:
            self._artifacts = Artifacts(context.flow_run.id, run_name)
            watcher = threading.Thread(target=copy_context().run, args=[self._watch, ended])
            watcher.daemon = True
            watcher.start()
        self._open = [*self._open, _OpenRun(context.flow_run.id, run_name, get_run_logger())]
        try:
            yield
        except (StudyError, RunError) as error:
            get_run_logger().error("%s", redacted(str(error)))
            raise
        finally:
            self._open = self._open[:-1]
            ended.set()
            if watcher:
                watcher.join(2)

    def _watch(self, ended: threading.Event) -> None:
        """Sends progress and looks for a cancel, in a thread: a slow server delays nothing."""
        assert self._artifacts is not None
        last = False
        while not last:
            last = ended.wait(_WATCH_SECONDS)
            with suppress(Exception), get_client(sync_client=True) as client:
                if any(is_cancelled(client, run.id) for run in self._open):
                    self._cancelled = True
                self._artifacts.send_progress(client)


def is_cancelled(client: SyncPrefectClient, run: UUID) -> bool:
    try:
        state = client.read_flow_run(run).state
    except ObjectNotFound:  # Deleting a run stops it too.
        return True
    return bool(state and (state.is_cancelling() or state.is_cancelled()))


def state_of(outcome: Judged) -> State[Any] | None:
    """None if it passed."""
    return Failed(name=MISSED, message=" ".join(outcome.missed)) if outcome.missed else None


def state_after(error: StudyError | RunError) -> State[Any]:
    if isinstance(error, CancelledError):
        return Cancelled(message="Whatever was stored is kept.")
    return Failed(message=redacted(str(error)))
