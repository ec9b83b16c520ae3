"""Starting one study's runs as they come due, one at a time."""

import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from simcred.errors import StudyError
from simcred.flows.prefect_tracker import is_cancelled, state_after
from simcred.flows.request import Request
from simcred.flows.serve.deployments import Deployment, deployments_of, is_in_place, withdraw
from simcred.flows.serve.records import close_off, runs_under_way, upcoming_runs
from simcred.flows.serve.served_run import ServedRun
from simcred.flows.tracking import CancelledError
from simcred.report.terminal import show_message, show_warning
from simcred.store.processes import has_ended, this_process
from simcred.study.load import load

_HEARTBEAT_SECONDS, _SILENT_SECONDS = 10.0, 60.0
_CONFIRMING_SECONDS = 10.0
_RENAMED_AT_A_TIME = 5


class Dispatcher:
    def __init__(self, request: Request, confirm_distinct: Callable[[], None]) -> None:
        self._request, self._confirm_distinct = request, confirm_distinct
        study = load(request.study, request.overrides)
        self.file, self.wanted = study.origin, deployments_of(study)
        self._read: tuple[int, int] | None = None  # the file's size and time
        self._deployed: dict[UUID, Deployment] = {}
        self._active: ServedRun | None = None
        self._beat = self._confirmed = 0.0
        self._heard: dict[UUID, tuple[datetime | None, float]] = {}  # others' last heartbeats

    def deploy(self, client: SyncPrefectClient, again: bool = False) -> None:
        if not again and time.monotonic() - self._confirmed > _CONFIRMING_SECONDS:
            again = not all(is_in_place(client, one) for one in self._deployed)
            self._confirmed = time.monotonic()
        if not again and list(self._deployed.values()) == self.wanted:
            return
        deployed = {one.register(client): one for one in self.wanted}
        for dropped in self._deployed.keys() - deployed.keys():
            withdraw(client, dropped)
            for run in upcoming_runs(client, [dropped]):
                client.set_flow_run_state(run.id, Cancelled(message="It is no longer served."))
        self._deployed = deployed
        for one in self.wanted:
            show_message(f"  {one.described}")

    def attend(self, client: SyncPrefectClient, api: str) -> None:
        """Call it every second or so."""
        self._read_if_edited()
        self.deploy(client)
        self._follow(client)
        others = [
            run
            for run in runs_under_way(client, list(self._deployed))
            if self._is_live(client, run)
        ]
        upcoming = upcoming_runs(client, list(self._deployed))
        now = datetime.now(UTC)
        due = [run for run in upcoming if (run.next_scheduled_start_time or now) <= now]
        waiting = self._without_repeats(client, due)
        if waiting and not others and not self._active:
            self._start(client, api, waiting[0])
        unnamed = [run for run in upcoming if run.name != self._deployment(run).run_name]
        for run in unnamed[:_RENAMED_AT_A_TIME]:
            client.update_flow_run(run.id, name=self._deployment(run).run_name)

    def stop(self) -> None:
        if self._active:
            self._active.stop_now(Crashed(message="simcred serve was stopped."))

    def withdraw(self, client: SyncPrefectClient) -> None:
        """After `stop`."""
        self._follow(client)
        for deployment in self._deployed:
            withdraw(client, deployment)

    def _read_if_edited(self) -> None:
        """A study that is wrong keeps its schedule, so that its runs fail where people look."""
        with suppress(OSError):
            status = os.stat(self.file)
            if (stamp := (status.st_size, status.st_mtime_ns)) == self._read:
                return
            self._read, before = stamp, self.wanted
            try:
                self.wanted = deployments_of(load(self._request.study, self._request.overrides))
                self._confirm_distinct()
            except StudyError as error:
                self.wanted = before
                show_warning(str(error))

    def _follow(self, client: SyncPrefectClient) -> None:
        if not (active := self._active):
            return
        if ending := active.ending:
            close_off(client, active.id, ending)
            show_message(f"{active.name}: {ending.name}. {ending.message}")
            self._active = None
            return
        if is_cancelled(client, active.id):
            active.stop_soon(state_after(CancelledError()))
        if time.monotonic() - self._beat > _HEARTBEAT_SECONDS:
            with suppress(ObjectNotFound):
                self._sign(client, active.id)

    def _sign(self, client: SyncPrefectClient, run: UUID) -> None:
        client.update_flow_run(run, infrastructure_pid=json.dumps(this_process()))
        self._beat = time.monotonic()

    def _is_live(self, client: SyncPrefectClient, run: FlowRun) -> bool:
        """Prefect would show a run as running for ever, had its `serve` died with it."""
        if self._active and run.id == self._active.id:
            return True
        heard = self._heard.get(run.id)
        if heard is None or heard[0] != run.updated:
            heard = self._heard[run.id] = run.updated, time.monotonic()
        gone = time.monotonic() - heard[1] > _SILENT_SECONDS
        with suppress(ValueError, TypeError, KeyError):
            gone = gone or has_ended(json.loads(run.infrastructure_pid or ""))
        if gone:
            close_off(client, run.id, Crashed(message="The simcred serve that ran it has gone."))
            del self._heard[run.id]
        return not gone

    def _without_repeats(self, client: SyncPrefectClient, due: Sequence[FlowRun]) -> list[FlowRun]:
        """The oldest of its kind will read the latest data, so the others would add nothing."""
        waiting: dict[tuple[UUID | None, bool], FlowRun] = {}
        for run in due:
            if waiting.setdefault((run.deployment_id, _is_fresh(run)), run) is not run:
                skipped: State[Any] = Cancelled(
                    name="Skipped", message="The same run was already waiting."
                )
                client.set_flow_run_state(run.id, skipped)
        return list(waiting.values())

    def _start(self, client: SyncPrefectClient, api: str, run: FlowRun) -> None:
        # The server lets only one `serve` take it.
        if client.set_flow_run_state(run.id, Pending()).status != SetStateStatus.ACCEPT:
            return
        deployment = self._deployment(run)
        jobs = (deployment.job,) if deployment.job else ()
        request = replace(self._request, jobs=jobs, fresh=_is_fresh(run))
        self._active = ServedRun(api, request, deployment, run.id)
        show_message(f"{deployment.run_name}: started.")
        self._sign(client, run.id)

    def _deployment(self, run: FlowRun) -> Deployment:
        assert run.deployment_id is not None
        return self._deployed[run.deployment_id]


def _is_fresh(run: FlowRun) -> bool:
    return run.parameters.get("fresh") is True
