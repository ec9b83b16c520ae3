"""The day of each timestamp, with the order of day and month settled from the whole column."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Integers
from simcred.study.text.cells import CellError
from simcred.study.text.clock_fields import DAY, Fields

_PLACES = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}  # of the year, month and day
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Dates:
    days: Integers  # since 1970, for each row that is filled
    order: str | None  # None where no cell needs one, or every order gives the same times
    only_likely: bool = False


def dates(fields: Fields, stated: str | None) -> Dates:
    rows = np.flatnonzero(fields.filled)
    written, unordered = fields.date[:, rows], fields.unordered[rows]
    # A date usually lasts for many rows, and is worked out once.
    changes = (np.diff(written) != 0).any(axis=0) | np.diff(unordered)
    starts = np.flatnonzero(np.r_[True, changes])
    written, unordered = written[:, starts].astype(np.int64), unordered[starts]
    orders = [stated] if stated else ["dmy", "mdy", *(["ymd"] if fields.short_years else [])]
    readings, first_wrong = {}, 0
    for order in orders:
        days, wrong = _days(np.where(unordered, written[_PLACES[order]], written))
        if wrong is None:
            readings[order] = days
        else:
            first_wrong = max(first_wrong, wrong)
    if not readings:
        how = f' with date_order = "{stated}"' if stated else " in the order of those above it"
        fault = f"is no possible date{how if unordered[first_wrong] else ''}. Correct it."
        raise CellError(rows[starts[first_wrong]], fault)
    chosen, only_likely = _settled(readings, fields.dotted, rows[starts[unordered.argmax()]])
    days = np.repeat(readings[chosen or next(iter(readings))], np.diff(starts, append=len(rows)))
    return Dates(days, chosen if unordered.any() else None, only_likely)


def _settled(readings: dict[str, Integers], dotted: bool, row: int) -> tuple[str | None, bool]:
    possible = dict(readings)
    if dotted and "dmy" in possible:
        possible.pop("mdy", None)
    # Year first is rare with two digits, so it counts only where it makes the record shorter.
    spans = {order: np.ptp(days) for order, days in possible.items()}
    if "ymd" in spans and any(spans["ymd"] >= spans[order] for order in spans.keys() - {"ymd"}):
        del possible["ymd"]
    if len(possible) == 1:
        return next(iter(possible)), False
    if len({(days - days[0]).tobytes() for days in possible.values()}) == 1:
        return None, False
    if (
        len(rising := [order for order, days in possible.items() if (np.diff(days) >= 0).all()])
        == 1
    ):
        return rising[0], True
    ways = " or ".join(f'"{order}" ({_WORDS[order]})' for order in possible)
    raise CellError(row, f"could be more than one date. State date_order = {ways} in the study.")


def _days(dates: Integers) -> tuple[Integers, int | None]:
    """From (year, month, day) over dates; with the first that is impossible."""
    year, month, day = dates
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)  # as POSIX has it
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    start, end = (own.astype("datetime64[D]").astype(np.int64) for own in (months, months + 1))
    wrong = (month < 1) | (month > 12) | (day < 1) | (day > end - start)
    return start + day - 1, int(wrong.argmax()) if wrong.any() else None


def summer_time_jump(seconds: Integers) -> int | None:
    """Where local timestamps skip an hour early on a Sunday in spring, as clocks do."""
    steps = np.diff(seconds)
    for before in np.flatnonzero(steps >= 3600)[:1000].tolist():
        day, time = divmod(int(seconds[before]), DAY)
        date = np.datetime64(day, "D").item()
        if isinstance(date, int) or date.weekday() != 6 or date.month not in (3, 4, 9, 10):
            continue
        beside = steps[max(before - 1, 0) : before + 2]
        if time < 3 * 3600 and (abs(steps[before] - 3600 - beside) <= 1).any():
            return int(before) + 1
    return None
