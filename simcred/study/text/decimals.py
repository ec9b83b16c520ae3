"""Which mark is a column's decimal one, from the evidence in the column and then in the file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.text.cells import Cells, FewCells
from simcred.study.text.clock_forms import is_dotted_date
from simcred.study.text.numbers import is_gap, is_number, respelled

_OTHER = {".": ",", ",": "."}
_ENOUGH_ALIKE = 10  # cells, for their likeness to be no accident
_VALUES_JUDGED_FIRST = 2000


@dataclass
class _Evidence:
    """What one column shows. Each table is by mark."""

    sure: dict[str, int] = field(default_factory=dict)  # cells in which it must be the decimal one
    doubtful: dict[str, int] = field(default_factory=dict)  # the first row such as 1,234
    grouping: set[str] = field(default_factory=set)  # surely between thousands: 1,234.5
    varied: set[str] = field(default_factory=set)  # seen before other than three decimals
    count: int = 0
    has_whole: bool = False
    has_hundreds: bool = False  # such as 987
    has_ungrouped: bool = False  # such as 1234
    has_text: bool = False

    @property
    def only_doubtful_commas(self) -> bool:
        return set(self.doubtful) == {","} and not (self.sure or self.has_whole)


@dataclass(frozen=True)
class Verdict:
    mark: str
    doubt: int | None = None  # the row of a cell that could be read the other way
    likely: bool = True  # Otherwise that doubt is an error.


class Decimals:
    def __init__(self, column: Callable[[int], Cells], width: int, separator: str | None) -> None:
        self._column, self._width, self._separator = column, width, separator
        self._shown: dict[int, _Evidence] = {}

    def of_plain(self, index: int, mark: str) -> Verdict:
        """For a column that reads with this mark and has no other: one sure cell is enough."""
        cells = self._column(index)
        shapes = (alike.shape for alike in cells.alike(leading_zeros=True))
        if not cells.holds(mark):
            return Verdict(".")
        if any(not respelled(shape, _OTHER[mark]) for shape in shapes):
            return Verdict(mark)
        return self.of(index)

    def of(self, index: int) -> Verdict:
        own = self._evidence(index)
        if own.sure:
            mark = max(own.sure, key=own.sure.__getitem__)
            other = _OTHER[mark]
            if other not in own.doubtful or other in own.grouping:
                return Verdict(mark)
            # Among 0.998 and 0.999, 1,001 is more likely a slip than a thousand.
            if mark == "," or mark not in own.varied or own.has_ungrouped:
                return Verdict(mark, own.doubtful[other], likely=False)
            return Verdict(mark, None if self._separator == "," else own.doubtful[other])
        if len(own.doubtful) == 2:
            return Verdict(".", own.doubtful[","], likely=False)
        if "," in own.doubtful:
            return self._of_doubtful_commas(own)
        if "." in own.doubtful and self._has_decimal_commas:
            if self._sure == {","} and "." in self._grouping and not own.has_ungrouped:
                return Verdict(",")
            return Verdict(".", own.doubtful["."], likely=False)
        if "." in own.doubtful and self._separator != "," and not own.has_ungrouped:
            suspect = own.has_hundreds or self._separator == ";"
            if suspect and "." not in self._sure:
                return Verdict(".", own.doubtful["."], likely=not own.has_hundreds)
        return Verdict(".")

    def may_hide_thousands(self, values: Floats) -> bool:
        """Whether a file with no commas needs looking into. Most are cleared by a few values."""
        if self._separator == "," or not _could_be_thousands(values[:_VALUES_JUDGED_FIRST]):
            return False
        if self._starts_with_sure_point or not _could_be_thousands(values):
            return False
        return self._separator == ";" or bool((values[np.abs(values) >= 100] % 1 == 0).any())

    @cached_property
    def _starts_with_sure_point(self) -> bool:
        starts = (FewCells(self._column(index).texts(0, 20)) for index in range(self._width))
        return any("." in shown.sure and not shown.has_text for shown in map(_evidence, starts))

    def _of_doubtful_commas(self, own: _Evidence) -> Verdict:
        row = own.doubtful[","]
        if self._sure == {","}:
            return Verdict(",")
        if self._sure == {"."} and not own.has_ungrouped:
            return Verdict(".", None if self._separator == "," or "," in self._grouping else row)
        if not self._sure and own.only_doubtful_commas:
            # Semicolons and dotted dates are both the habit of those who write decimal commas.
            semicolons = self._separator == ";"
            if self._has_dotted_dates:
                return Verdict(",", None if semicolons else row)
            all_alike = all(one.only_doubtful_commas for one in self._numeric)
            if semicolons and all_alike and sum(e.count for e in self._numeric) >= _ENOUGH_ALIKE:
                return Verdict(",", row)
        return Verdict(".", row, likely=False)

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(
            not (shown := self._evidence(index)).has_text
            and ("," in shown.sure or (shown.only_doubtful_commas and self.of(index).mark == ","))
            for index in range(self._width)
            if is_number(self._firsts[index]) and self._column(index).holds(",")
        )

    @cached_property
    def _firsts(self) -> Sequence[str]:
        """Each column's first cell that is no gap; a number if its gaps run long."""
        starts = (self._column(index).texts(0, 20) for index in range(self._width))
        return [next((text for text in texts if not is_gap(text)), "0") for texts in starts]

    @cached_property
    def _numeric(self) -> list[_Evidence]:
        """Only a column of nothing but numbers is evidence: a note may hold anything."""
        shown = [self._evidence(i) for i, first in enumerate(self._firsts) if is_number(first)]
        return [one for one in shown if one.count and not one.has_text]

    @cached_property
    def _sure(self) -> set[str]:
        return {mark for one in self._numeric for mark in one.sure}

    @cached_property
    def _has_dotted_dates(self) -> bool:
        return any(map(is_dotted_date, self._firsts))

    @cached_property
    def _grouping(self) -> set[str]:
        return {mark for one in self._numeric for mark in one.grouping}

    def _evidence(self, index: int) -> _Evidence:
        if index not in self._shown:
            self._shown[index] = _evidence(self._column(index))
        return self._shown[index]


def _could_be_thousands(values: Floats) -> bool:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(((sizes >= 1) & (sizes < 1000)).all() and (sizes.round(3) == sizes).all())


def _evidence(cells: Cells) -> _Evidence:
    shown = _Evidence()
    for alike in cells.alike(leading_zeros=True):
        shape, count = alike.shape, len(alike.rows)
        marks = [mark for mark in ".," if respelled(shape, mark)]
        if not marks:
            shown.has_text |= not is_gap(shape)
            continue
        shown.count += count
        shown.has_ungrouped |= bool(re.match(r"[^\d.,]*\d{4}", shape))
        if len(marks) == 1:
            mark = marks[0]
            shown.sure[mark] = shown.sure.get(mark, 0) + count
            shown.grouping |= {_OTHER[mark]} & set(shape)
            if not re.search(r"[.,]\d{3}$", shape):
                shown.varied.add(mark)
        elif mark := "".join({".", ","} & set(shape)):
            first = int(alike.rows[0])
            shown.doubtful[mark] = min(first, shown.doubtful.get(mark, first))
        else:
            shown.has_whole = True
            shown.has_hundreds |= bool(re.fullmatch(r"\D*111", shape))
    return shown
