"""The keys that every kind of job has."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from simcred.errors import StudyError
from simcred.study.keys import ColumnUse, Keys, OneOrMore
from simcred.study.schedule import ScheduleKey

Names = Annotated[list[str], OneOrMore, Field(min_length=1)]


class JobKeys(Keys):
    needs_data: ClassVar[bool] = True  # at each of its sites
    gives_draws: ClassVar[bool] = False  # that another job's `inputs_from` can name

    kind: str
    sites: Names | None = None
    schedule: ScheduleKey | None = None

    @property
    def source(self) -> str | None:
        """The job that it draws its parameters from, which runs first."""
        return None

    @property
    def columns(self) -> dict[ColumnUse, list[str | int]]:
        """The columns of the data that this job reads, beyond the site's own."""
        return {}


class DrawingKeys(JobKeys):
    """Of a job that draws realizations."""

    inputs_from: str | None = None

    @property
    def source(self) -> str | None:
        return self.inputs_from and job_name(self.inputs_from)


class FittingKeys(JobKeys):
    """Of a job that fits parameters."""

    gives_draws = True

    parameters: Names | None = None
    hold: Annotated[list[str], OneOrMore] = Field(default_factory=list)

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        refuse_repeats("parameters", self.parameters or [])
        refuse_repeats("hold", self.hold)
        return self


def refuse_repeats(key: str, entries: Sequence[object]) -> None:
    for entry in (entry for entry in entries if entries.count(entry) > 1):
        raise StudyError(f"{key}: {entry!r} is listed twice.")


def job_name(key: str) -> str:
    """What the command line calls the job under this dotted key."""
    return key.removeprefix("jobs.")
