"""When `serve` runs a study or a job: a cron expression, or an interval."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, PlainValidator

from simcred.errors import StudyError, choices

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_PART = r"(\d+(?:\.\d+)?) *(s|min|m|h|d|w) *"
_LONGEST = timedelta(days=3660)


@dataclass(frozen=True)
class Schedule:
    written: str
    interval: timedelta | None  # None for cron


def _schedule(given: Any) -> Schedule:
    forms = (
        'Write cron, as in "0 2 * * *" for 02:00 each day, or an interval such as "30s" or "6h".'
    )
    if not isinstance(given, str):
        raise StudyError(f"{given!r} is not a schedule. {forms}")
    written = " ".join(given.split())
    if re.fullmatch(f"({_PART})+", written):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in re.findall(_PART, written))
        if not 1 <= seconds <= _LONGEST.total_seconds():
            raise StudyError(f"an interval must be from one second to ten years, not {given!r}.")
        return Schedule(written, timedelta(seconds=seconds))
    if len(written.split()) != 5:
        raise StudyError(f"{given!r} is not a schedule. {forms}")
    try:
        # Also with any weekday, as Prefect finds no run at all where the day never comes.
        for cron in (written, written.rpartition(" ")[0] + " *"):
            next(CronSim(cron, datetime(2024, 1, 1)))
    except (CronSimError, StopIteration) as error:
        reason = str(error).lower() or "it never comes due"
        raise StudyError(f"{given!r} is not valid cron: {reason}. {forms}") from None
    return Schedule(written, None)


def _known_zone(name: str) -> str:
    if name not in available_timezones():
        offer = choices(name, sorted(available_timezones())).partition("Choose from")[0]
        raise StudyError(f'{name!r} is not a time zone. {offer}Use a name such as "Europe/Berlin".')
    return name


ScheduleKey = Annotated[Schedule, PlainValidator(_schedule)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
