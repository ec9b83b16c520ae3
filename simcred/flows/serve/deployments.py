"""A study's deployments: one for all its jobs, and one for each job alone."""

import re
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule

from simcred.flows.request import run_name
from simcred.study.load import LoadedStudy
from simcred.study.schedule import Schedule
from simcred.study.schema import job_name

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
        return client.create_deployment(
            flow_id=client.create_flow_from_name(self.flow),
            name=self.name,
            description="One job of a study." if self.job else "All the jobs of a study.",
            schedules=[self._on(self.schedule)] if self.schedule else [],
            parameters={"fresh": False},
            parameter_openapi_schema=_PARAMETERS,
            tags=["simcred"],
            paused=False,
        )

    def _on(self, schedule: Schedule) -> DeploymentScheduleCreate:
        if schedule.interval is None:
            cron = CronSchedule(cron=schedule.written, timezone=self.timezone)
            return DeploymentScheduleCreate(schedule=cron)
        # From a fixed Monday's midnight, so that restarting does not put off the next run.
        start = datetime(2024, 1, 1, tzinfo=ZoneInfo(self.timezone))
        every = IntervalSchedule(
            interval=schedule.interval, anchor_date=start, timezone=self.timezone
        )
        return DeploymentScheduleCreate(schedule=every)


def deployments_of(study: LoadedStudy) -> list[Deployment]:
    keys = study.keys
    return [Deployment("study", study.name, None, keys.schedule, keys.timezone)] + [
        Deployment(job.kind, study.name, job_name(key), job.schedule, keys.timezone)
        for key, job in keys.jobs_by_key.items()
    ]
