"""The fields of a column of timestamps or durations, as arrays."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from simcred.core.arrays import Flags, Integers
from simcred.study.text.cells import Alike, CellError, Cells
from simcred.study.text.clock_forms import clock_form, month_number
from simcred.study.text.numbers import is_gap

DAY = 86_400
_HOURS_EAST = {"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1}
_HOURS_EAST |= {"CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11}
_HOURS_EAST |= {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7}
_HOURS_EAST |= {"PST": -8, "NZST": 12, "NZDT": 13}
_FRACTION_DIGITS = 15


@dataclass
class Fields:
    """Each array is over the rows, and is 0 in a gap."""

    filled: Flags
    seconds: Integers  # since the midnight of its date in UTC, or in all
    fraction: Integers  # of a second, in units of 10**-15
    date: NDArray[np.int16]  # over (3, row): year, month and day, or as written where `unordered`
    unordered: Flags
    pairs: Flags  # such as 12:30, read as minutes and seconds
    kinds: dict[str, int] = field(default_factory=dict)  # the first row of each
    zones: dict[str, int] = field(default_factory=dict)  # likewise; "" for none
    digits: int = 0  # of the longest fraction
    dotted: bool = False
    short_years: bool = False

    def time_parts(self) -> tuple[Integers, Integers]:
        """Whole seconds, and fractions in units of 10**-digits."""
        return self.seconds, self.fraction // 10 ** (_FRACTION_DIGITS - self.digits)


def clock_fields(cells: Cells, length: int) -> Fields:
    def zeros(kind: type) -> NDArray:  # type: ignore[type-arg]
        return np.zeros(length, kind)

    date = np.zeros((3, length), np.int16)
    fields = Fields(zeros(bool), zeros(np.int64), zeros(np.int64), date, zeros(bool), zeros(bool))
    for alike in cells.alike():
        if not is_gap(alike.shape):
            _add(fields, alike)
    if "stamp" in fields.kinds and len(fields.kinds) > 1:
        row = min(row for kind, row in fields.kinds.items() if kind != "stamp")
        raise CellError(row, "has no date, though other rows have. Give every row one.")
    if len(fields.zones) > 1 and (unknown := set(fields.zones) - {"known"}):
        raise CellError(
            min(fields.zones[zone] for zone in unknown),
            "has no known time zone, though other rows have another. Give each one such as +01:00.",
        )
    return fields


def _add(fields: Fields, alike: Alike) -> None:
    rows = alike.rows
    if not (form := clock_form(alike.shape)):
        raise CellError(
            rows[0], "is no timestamp or duration. Write it as 2024-03-31 14:30:00, or as 0:05:30."
        )
    kind, match = form
    written = defaultdict(str, {name: text for name, text in match.groupdict().items() if text})

    def digits(name: str) -> Integers:
        value = np.zeros(len(rows), np.int64)
        if text := written[name]:
            if not text.isascii():
                raise CellError(rows[0], "has digits other than 0 to 9. Replace them.")
            start = len(alike.shape[: match.start(name)].encode())
            for place in range(start, start + len(text)):
                value *= 10
                value += alike.codes[:, place] - ord("0")
        return value

    hours, minutes, seconds = digits("hours"), digits("minutes"), digits("seconds")
    wrong = np.zeros(len(rows), bool)
    if kind != "elapsed" or ":" in alike.shape:
        wrong |= (seconds > 59 + (kind == "stamp")) | ((minutes > 59) & (kind != "pair"))
    if written["half"]:
        wrong |= (hours > 12) | ((hours == 0) & (written["half"] in "pP"))
        hours = hours % 12 + 12 * (written["half"] in "pP")
    total = 3600 * hours + 60 * minutes + seconds
    if kind in ("stamp", "time_of_day"):
        wrong |= (hours > 23) & (total != DAY)
        total -= _seconds_east(written, digits("zone_hours"), digits("zone_minutes"))
        zone = written["zone"].upper()
        known = written["east"] or zone in _HOURS_EAST
        fields.zones.setdefault("known" if known else zone, int(rows[0]))
    if wrong.any():
        raise CellError(rows[wrong.argmax()], "is no possible time. Correct it.")
    sign = -1 if written["sign"] not in ("", "+") else 1
    # Python and pandas write a second before 0 as "-1 day, 23:59:59".
    time_sign = 1 if "day" in alike.shape.lower() else sign
    fields.seconds[rows] = time_sign * total + (
        sign * DAY * digits("days") if written["days"] else 0
    )
    if places := len(written["fraction"]):
        fields.fraction[rows] = time_sign * digits("fraction") * 10 ** (_FRACTION_DIGITS - places)
        fields.digits = max(fields.digits, places)
    fields.filled[rows], fields.pairs[rows] = True, kind == "pair"
    fields.kinds.setdefault(kind, int(rows[0]))
    if written["first"]:
        for place, name in enumerate(("first", "second", "third")):
            fields.date[place, rows] = digits(name)
        fields.unordered[rows] = True
        fields.dotted |= written["mark"] == "."
        fields.short_years |= len(written["third"]) == 2
    elif kind == "stamp":
        fields.date[0, rows] = digits("year")
        fields.date[1, rows] = month_number(written["name"]) if written["name"] else digits("month")
        fields.date[2, rows] = digits("day")


def _seconds_east(written: dict[str, str], hours: Integers, minutes: Integers) -> Integers | int:
    if written["east"]:
        return (3600 * hours + 60 * minutes) * (1 if written["east"] == "+" else -1)
    return 3600 * _HOURS_EAST.get(written["zone"].upper(), 0)
