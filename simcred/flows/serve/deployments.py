"""A study's deployments: one for all its jobs, and one for each job alone."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate, DeploymentUpdate
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.exceptions import ObjectNotFound

from simcred.errors import StudyError, located
from simcred.flows.request import run_name
from simcred.study.job_keys import job_name
from simcred.study.load import LoadedStudy
from simcred.study.schedule import Schedule

_WITHDRAWN = "not served"  # the tag that tells a pause of serve's from a user's

# Nothing else comes from the server, so that it cannot name a file or code to run.
_PARAMETERS = {
    "title": "Parameters",
    "type": "object",
    "properties": {
        "fresh": {
            "title": "fresh",
            "description": "Simulate anew, whatever is stored.",
            "type": "boolean",
            "default": False,
            "position": 0,
        }
    },
}


@dataclass(frozen=True)
class Deployment:
    flow: str
    study: str
    job: str | None
    schedule: Schedule | None
    timezone: str

    @property
    def name(self) -> str:
        own = self.study if self.job in (None, self.flow) else f"{self.study}.{self.job}"
        return re.sub(r"[/%&<>]", "_", own)  # which Prefect does not allow

    @property
    def run_name(self) -> str:
        return run_name(self.study, self.job)

    @property
    def described(self) -> str:
        when = "when it is started by hand"
        if self.schedule and self.schedule.interval:
            when = f"every {self.schedule.written}"
        elif self.schedule:
            when = f'at "{self.schedule.written}", {self.timezone}'
        return f"{self.flow}/{self.name}: {when}"

    def register(self, client: SyncPrefectClient) -> UUID:
        """What a user has paused stays paused."""
        old = None
        with suppress(ObjectNotFound):
            old = client.read_deployment_by_name(f"{self.flow}/{self.name}")
        active = not (old and old.schedules) or any(one.active for one in old.schedules)
        timing = self.timing()
        return client.create_deployment(
            flow_id=client.create_flow_from_name(self.flow),
            name=self.name,
            description="One job of a study." if self.job else "All the jobs of a study.",
            schedules=[DeploymentScheduleCreate(schedule=timing, active=active)] if timing else [],
            parameters={"fresh": False},
            parameter_openapi_schema=_PARAMETERS,
            tags=[tag for tag in {"simcred", *(old.tags if old else ())} if tag != _WITHDRAWN],
            paused=bool(old and old.paused and _WITHDRAWN not in old.tags),
        )

    def timing(self) -> CronSchedule | IntervalSchedule | None:
        if self.schedule is None:
            return None
        if self.schedule.interval:
            # From a fixed Monday's midnight, so that restarting does not put off the next run.
            start = datetime(2024, 1, 1, tzinfo=ZoneInfo(self.timezone))
            return IntervalSchedule(
                interval=self.schedule.interval, anchor_date=start, timezone=self.timezone
            )
        try:
            return CronSchedule(cron=self.schedule.written, timezone=self.timezone)
        except ValueError:
            raise StudyError(
                f"schedule: Prefect does not take the cron {self.schedule.written!r}. Write it "
                "without L or W."
            ) from None


def withdraw(client: SyncPrefectClient, deployment: UUID) -> None:
    """Pause it, so that it does not come due with nobody to run it."""
    with suppress(ObjectNotFound):
        if not (now := client.read_deployment(deployment)).paused:
            client.update_deployment(deployment, DeploymentUpdate(tags=[*now.tags, _WITHDRAWN]))
            client.pause_deployment(deployment)


def is_in_place(client: SyncPrefectClient, deployment: UUID) -> bool:
    """It may have been deleted, or withdrawn by another `serve` of the same study."""
    try:
        return _WITHDRAWN not in client.read_deployment(deployment).tags
    except ObjectNotFound:
        return False


def deployments_of(study: LoadedStudy) -> list[Deployment]:
    keys = study.keys
    deployments = [Deployment("study", study.name, None, keys.schedule, keys.timezone)] + [
        Deployment(job.kind, study.name, job_name(key), job.schedule, keys.timezone)
        for key, job in keys.jobs_by_key.items()
    ]
    with located(study.origin):
        for deployment in deployments:
            deployment.timing()
    return deployments
