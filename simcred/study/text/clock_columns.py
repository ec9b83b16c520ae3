"""Which columns hold clocks, and which of them make one clock together."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from simcred.study.text.cells import CellError, Cells
from simcred.study.text.clock_fields import DAY, Fields, clock_fields
from simcred.study.text.clock_forms import clock_form
from simcred.study.text.clocks import Clock, hints, is_time_of, settle_pairs, timestamps, undated
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.numbers import is_gap, is_number

_CELLS_JUDGED = 9
_CELLS_AT_ONCE = 2**16
_DATE_NAME = re.compile(
    r"(?:(?!per)[^\W_]+[ _]?)??(?:date|datum|day|doy|month|monat|year|jahr|jour|fecha)(?![a-z])",
    re.IGNORECASE,
)


class ClockColumns:
    def __init__(
        self, cells: Callable[[int], Cells], titles: Sequence[str], length: int, keys: DialectKeys
    ) -> None:
        """`titles` are each column's name and unit."""
        self._cells, self._titles, self._length, self._keys = cells, titles, length, keys
        self._starts: dict[int, list[str]] = {}
        self._clocks: dict[int, Clock] = {}

    def holds_clock(self, index: int) -> bool:
        texts = self._start(index)
        others = [text for text in texts if not is_number(text)]
        return sum(bool(clock_form(text)) for text in others) > len(texts) - len(others)

    def clock(self, index: int) -> Clock:
        if index not in self._clocks:
            self._clocks[index] = self._read(index)
        return self._clocks[index]

    def _read(self, index: int) -> Clock:
        own = self._fields(index)
        dated = "stamp" in own.kinds
        partners = self._partners(index, dated)
        for other in partners:
            date_index, time_index = (index, other) if dated else (other, index)
            date, time = (own, self._fields(other)) if dated else (self._fields(other), own)
            if is_time_of(date, time, self._hints(time_index)):
                settle_pairs(time, {"hh:mm"})
                with _in_column(date_index):
                    return timestamps(date, time, self._keys.date_order)
        if dated:
            return timestamps(own, own, self._keys.date_order)
        clock = undated(own, hinted := self._hints(index))
        if "elapsed" not in {*hinted, *own.kinds} and own.seconds.max() <= DAY:
            clock.doubts += self._days_left_out({index, *partners})
        return clock

    def _partners(self, index: int, dated: bool) -> list[int]:
        """Columns that may hold a date's time, or a time's date: those near, or the only one."""
        if dated and not all(map(_is_bare_date, self._start(index))):
            return []

        def fits(other: int) -> bool:
            if other == index or not self.holds_clock(other):
                return False
            texts = self._start(other)
            return not any(map(_is_stamp, texts)) if dated else all(map(_is_bare_date, texts))

        columns = range(len(self._titles))
        near = (index + (step if dated else -step) for step in (1, -1, 2, -2))
        if partners := [other for other in near if other in columns and fits(other)]:
            return partners
        # A date far off that never changes adds nothing, and may be that of something else.
        far = [other for other in columns if fits(other) and (dated or self._change(other))]
        return far if len(far) == 1 else []

    def _days_left_out(self, judged: set[int]) -> list[CellError]:
        for index, title in enumerate(self._titles):
            dated = _DATE_NAME.match(title) or any(map(_is_stamp, self._start(index)))
            if index not in judged and dated and (row := self._change(index)):
                doubt = CellError(
                    row,
                    "seems to be another day, but the time is read without it. Write the date and "
                    'the time in one column, as 2024-01-02 10:00:00, or state clock = "elapsed".',
                )
                doubt.column = index
                return [doubt]
        return []

    def _change(self, index: int) -> int | None:
        """The first row that differs from those above, other than by a gap."""
        same = {"", *self._start(index)[:1]}
        for start in range(0, self._length, _CELLS_AT_ONCE):
            for row, text in enumerate(self._cells(index).texts(start, start + _CELLS_AT_ONCE)):
                if text not in same and not is_gap(text):
                    return start + row
        return None

    def _fields(self, index: int) -> Fields:
        with _in_column(index):
            fields = clock_fields(self._cells(index), self._length)
        after = self._start(index + 1) if index + 1 < len(self._titles) else []
        if not after or not {text.lower() for text in after} <= {"am", "pm"}:
            return fields
        # AM and PM have a column of their own.
        settle_pairs(fields, {"hh:mm"})
        for alike in self._cells(index + 1).alike():
            rows = alike.rows[fields.filled[alike.rows]]
            if len(rows) and alike.shape.lower() not in ("am", "pm"):
                with _in_column(index + 1):
                    raise CellError(rows[0], "is neither AM nor PM. Correct it.")
            fields.seconds[rows] %= DAY // 2
            fields.seconds[rows] += DAY // 2 * (alike.shape.lower() == "pm")
        return fields if "stamp" in fields.kinds else replace(fields, kinds={"time_of_day": 0})

    def _hints(self, index: int) -> set[str]:
        return hints(self._titles[index], self._keys.clock or ())

    def _start(self, index: int) -> list[str]:
        """The column's first few cells that are no gaps."""
        if index not in self._starts:
            cells, start, texts = self._cells(index), 0, list[str]()
            while start < self._length and not texts:
                stop = 8 * start + _CELLS_JUDGED
                texts = [text for text in cells.texts(start, stop) if text and not is_gap(text)]
                start = stop
            self._starts[index] = texts[:_CELLS_JUDGED]
        return self._starts[index]


def _is_stamp(text: str) -> bool:
    form = clock_form(text)
    return form is not None and form[0] == "stamp"


def _is_bare_date(text: str) -> bool:
    """A sheet gives a date with midnight as its time. A wrong cell is found when it is read."""
    if not (form := clock_form(text)):
        return True
    time = (form[1].groupdict().get(name) or "" for name in ("hours", "minutes", "seconds"))
    return form[0] == "stamp" and not "".join(time).strip("0")


@contextmanager
def _in_column(index: int) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        error.column = index
        raise
