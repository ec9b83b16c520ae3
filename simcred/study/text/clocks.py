"""Timestamps, times of day and durations as seconds."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.study.text.cells import CellError
from simcred.study.text.clock_fields import DAY, Fields
from simcred.study.text.dates import dates, summer_time_jump

_HOUR = 3600
_HINTS_IN_NAMES = {
    "hh:mm": r"\bh+:m+\b(?!:)|[(\[](?:h|hrs?|hours?)[)\]]",
    "mm:ss": r"(?<!:)\bm+(?:in)?:s+(?:ec)?\b|[(\[](?:mins?|minutes?)[)\]]",
    "elapsed": r"elapsed|duration|relative|(?:run|test|total)[ _]?time|dauer|durée",
    "time_of_day": r"clock|of[ _]day|\butc\b|\bgmt\b|local|uhrzeit|heure",
}


@dataclass
class Clock:
    seconds: Floats  # NaN in gaps
    counts_from_first: bool
    found: dict[str, str] = field(default_factory=dict)
    doubts: list[CellError] = field(default_factory=list)


def hints(name: str, stated: Collection[str]) -> set[str]:
    """What the study says of a clock; and, where it is silent, what the column's name does."""
    own = {hint for hint, sign in _HINTS_IN_NAMES.items() if re.search(sign, name, re.IGNORECASE)}
    for pair in ({"hh:mm", "mm:ss"}, {"elapsed", "time_of_day"}):
        if pair & set(stated) or pair <= own:
            own -= pair
    return own | set(stated)


def timestamps(date: Fields, time: Fields, order: str | None) -> Clock:
    """The date and the time come from one column, or from two."""
    settled, filled = dates(date, order), date.filled & time.filled
    rows = np.flatnonzero(filled)
    whole, fraction = (part[rows] for part in time.time_parts())
    whole = DAY * settled.days[filled[date.filled]] + whole
    clock = Clock(_seconds(time, rows, whole - whole[:1], fraction - fraction[:1]), True)
    clock.found = {"clock": "timestamps"} | ({"date_order": settled.order} if settled.order else {})
    if settled.only_likely:
        fault = f'is read with date_order = "{settled.order}", since otherwise time runs backwards.'
        clock.doubts.append(CellError(date.unordered.argmax().item(), fault))
    if "known" not in time.zones and (jump := summer_time_jump(whole)) is not None:
        fault = "follows a jump of an hour, perhaps to summer time. If so, add each row's zone."
        clock.doubts.append(CellError(rows[jump], fault))
    return clock


def is_time_of(date: Fields, time: Fields, hinted: Collection[str]) -> bool:
    """Whether a column beside the dates holds their times of day, and not the time elapsed."""
    if "stamp" not in date.kinds or date.seconds.any() or date.fraction.any():
        return False
    if {"stamp", "elapsed"} & set(time.kinds) or "elapsed" in hinted or not time.kinds:
        return False
    if "time_of_day" in time.kinds or "time_of_day" in hinted:
        return True
    if time.pairs.any() and (time.digits or "mm:ss" in hinted or "clock" in time.kinds):
        return False
    seconds = time.seconds[time.filled] * (60 if time.pairs.any() else 1)
    if seconds.min() < 0 or seconds.max() > DAY:
        return False
    # From 0, and on through midnight without a break: that is a stopwatch.
    next_day = np.diff(date.date[:, time.filled & date.filled]).any()
    return not (seconds[0] == 0 and next_day and (np.diff(seconds) > 0).all())


def settle_pairs(fields: Fields, hinted: Collection[str]) -> int:
    """Read 12:30 as hours and minutes where it is that. Returns when the clock starts again."""
    if not fields.pairs.any():
        return DAY
    seconds = fields.seconds[fields.filled]
    in_minutes = fields.digits or "clock" in fields.kinds or "elapsed" in fields.kinds
    if "mm:ss" in hinted or (in_minutes and "hh:mm" not in hinted):
        return _HOUR if len(fields.kinds) == 1 else DAY
    if "hh:mm" not in hinted and "time_of_day" not in {*hinted, *fields.kinds}:
        if seconds.max() >= 24 * 60 and _restarts(seconds, _HOUR).any():
            return _HOUR
        if not _restarts(60 * seconds, DAY).any() or seconds[0] == 0:
            raise CellError(
                fields.kinds["pair"],
                'could be hours and minutes, or minutes and seconds. State clock = "hh:mm" or '
                '"mm:ss" in the study.',
            )
    fields.seconds[fields.pairs] *= 60
    fields.fraction[fields.pairs] *= 60
    fields.pairs[:] = False
    return DAY


def undated(fields: Fields, hinted: Collection[str]) -> Clock:
    """Durations stand as they are. Times of day count from the first, and run on over midnight."""
    period, rows = settle_pairs(fields, hinted), np.flatnonzero(fields.filled)
    whole, fraction = (part[rows] for part in fields.time_parts())
    restarts, doubts = _restarts(whole, period), []
    if "time_of_day" in fields.kinds or "time_of_day" in hinted:
        of_day = True
    elif "elapsed" in fields.kinds or "elapsed" in hinted or not _within(whole, period):
        of_day = False
    elif not (of_day := bool(restarts.any())) and len(whole) > 1:
        # A stopwatch starts near 0, and few tests start in the small hours.
        late = whole[0] > 2 * max(whole[1] - whole[0], 1)
        of_day = bool(late and whole[0] >= _HOUR)
        if late and 60 <= whole[0] < 5 * _HOUR:
            taken = "a time of day, and becomes 0" if of_day else "the time elapsed"
            fault = f'is taken as {taken}. State clock = "elapsed" or "time_of_day" to be sure.'
            doubts.append(CellError(rows[0], fault))
    if of_day:
        whole = whole - whole[0] + period * np.cumsum(np.r_[0, restarts])
        fraction = fraction - fraction[0]
    found = {"clock": "time_of_day" if of_day else "elapsed"}
    return Clock(_seconds(fields, rows, whole, fraction), of_day, found, doubts)


def _within(seconds: Integers, period: int) -> bool:
    return bool(seconds.min() >= 0 and seconds.max() <= period)


def _restarts(seconds: Integers, period: int) -> Integers:
    """1 for each step that passes midnight. Any other step back is left for the caller to see."""
    steps = np.diff(seconds)
    longest = min(max(2 * steps.max(initial=0), period // 24), period // 2)
    return ((steps < 0) & (steps + period >= 0) & (steps + period <= longest)).astype(np.int64)


def _seconds(fields: Fields, rows: Integers, whole: Integers, fraction: Integers) -> Floats:
    """One division of whole numbers, so that 0.1 s after any instant is the float 0.1."""
    seconds, scale = np.full(len(fields.filled), np.nan), 10.0**fields.digits
    seconds[rows] = (whole * scale + fraction) / scale
    return seconds
