"""Asking the Prefect server about runs, and setting right the record of one that has ended."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.exceptions import ObjectNotFound

_UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "PAUSED", "CANCELLING"]}}
_FORESEEN = timedelta(days=31)
_MOST_UPCOMING = 20


def upcoming_runs(client: SyncPrefectClient, deployments: list[UUID]) -> Sequence[FlowRun]:
    """The earliest first. Asking this way also shows the deployments as ready."""
    until = datetime.now(UTC) + _FORESEEN
    runs: Any = client.get_scheduled_flow_runs_for_deployments(deployments, until, _MOST_UPCOMING)
    return list(runs)


def runs_under_way(client: SyncPrefectClient, deployments: list[UUID]) -> list[FlowRun]:
    return _flow_runs(client, deployment_id={"any_": deployments}, state=_UNDER_WAY)


def close_off(client: SyncPrefectClient, run: UUID, ending: State[Any]) -> None:
    """Give this state to all of a run, its jobs and their stages that is still under way."""

    def anew() -> State[Any]:
        return State(type=ending.type, name=ending.name, message=ending.message)

    own = _flow_runs(client, id={"any_": [run]}, state=_UNDER_WAY)
    own += _flow_runs(client, parent_flow_run_id={"any_": [run]}, state=_UNDER_WAY)
    if not own:
        return
    with suppress(ObjectNotFound):
        stages = {"flow_run_id": {"any_": [one.id for one in own]}, "state": _UNDER_WAY}
        for stage in client.read_task_runs(task_run_filter=TaskRunFilter.model_validate(stages)):
            client.set_task_run_state(stage.id, anew(), force=True)
        for one in reversed(own):
            client.set_flow_run_state(one.id, anew(), force=True)


def _flow_runs(client: SyncPrefectClient, **conditions: Any) -> list[FlowRun]:
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(conditions))
