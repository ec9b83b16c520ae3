"""One scheduled run, in a process of its own, which reads the study and its data afresh."""

import threading
import time
import traceback
from collections.abc import Callable
from typing import Any
from uuid import UUID

from prefect.client.schemas.objects import State
from prefect.states import Completed, Crashed

from simcred.errors import RunError, StudyError, redacted
from simcred.flows.connection import connected
from simcred.flows.prefect_tracker import PrefectTracker, state_after, state_of
from simcred.flows.request import Request
from simcred.flows.serve.deployments import Deployment
from simcred.flows.study import Finished, planned, study_flow
from simcred.models.child import ChildEndedError, new_child
from simcred.report.terminal import show_message
from simcred.tasks.cluster import open_cluster

_SECONDS_TO_STOP = 8.0


class ServedRun:
    def __init__(self, api: str, request: Request, deployment: Deployment, run: UUID) -> None:
        self.id, self.name = run, deployment.run_name
        self.ending: State[Any] | None = None
        self._stop: tuple[float, State[Any]] | None = None
        self._child = new_child(__name__, {"TTY_INTERACTIVE": "0"})  # Runs share one terminal.
        self._thread = threading.Thread(
            target=self._follow, args=[_run, api, request, deployment, run], daemon=True
        )
        self._thread.start()

    def stop_soon(self, ending: State[Any]) -> None:
        """It looks for a cancel itself, but cannot while a model's trial hangs."""
        self._stop = self._stop or (time.monotonic() + _SECONDS_TO_STOP, ending)

    def stop_now(self, ending: State[Any]) -> None:
        self._stop = 0.0, ending
        self._thread.join()

    def _follow(self, run: Callable[..., State[Any]], *arguments: Any) -> None:
        def overdue() -> bool:
            return self._stop is not None and time.monotonic() > self._stop[0]

        try:
            ending = self._child.call(run, *arguments, stop_if=overdue)
        except ChildEndedError as end:
            asked = self._stop[1] if self._stop and end.stopped else None
            ending = asked or Crashed(message=f"Its process {end.how}.")
        except Exception as error:
            show_message(redacted("".join(traceback.format_exception(error))))
            ending = Crashed(message=redacted(repr(error)))
        self._child.close()
        self.ending = ending


def _run(api: str, request: Request, deployment: Deployment, run: UUID) -> State[Any]:
    """Returns how it ended, in case the server did not get to hear."""
    tracker = PrefectTracker(is_seen=True, scheduled=run)

    def body() -> Finished:
        plan, processes = tracker.stage("read the study", lambda: planned(request, patient=True))
        with open_cluster(request.scheduler, processes) as cluster:
            return study_flow(plan, request.fresh, cluster, tracker)

    try:
        with connected(api):
            finished = tracker.flow(deployment.flow, deployment.run_name, body)
    except (StudyError, RunError) as error:
        return state_after(error)
    return state_of(finished) or Completed(message=f"Report: {finished.summary['paths']['report']}")
