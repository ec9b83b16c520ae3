"""A column's numbers, with each doubt about them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.text.cells import CellError, Cells
from simcred.study.text.decimals import Decimals, Verdict
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.ending import is_cut_short
from simcred.study.text.layout import Layout
from simcred.study.text.numbers import number

_USUAL_SENTINELS = {-999, -999.25, -999.9, -9999, -9999.9, -99999, -9.9e37, 9.9e37, 9.91e37}
_SETTLE_DECIMAL = 'State decimal = "," or "." in the study.'
_CELLS_ABOVE_LAST = 50


@dataclass(frozen=True)
class Numbers:
    values: Floats
    decimal: str
    doubts: list[CellError]


class NumberColumns:
    def __init__(self, cells: Callable[[int], Cells], layout: Layout, keys: DialectKeys) -> None:
        self._cells, self._layout, self._keys = cells, layout, keys
        self._decimals = Decimals(cells, layout.width, layout.form.separator)
        self._numbers: dict[int, Numbers] = {}

    def numbers(self, index: int) -> Numbers:
        if index not in self._numbers:
            doubts = self._doubts_of_end(index)
            values, verdict = self._read(index)
            doubts += _checked(self._cells(index), values, verdict)
            if self._keys.missing is None:
                doubts += unstated_sentinels(values)
            else:
                gaps = [g if isinstance(g, float) else number(g, ".") for g in self._keys.missing]
                values[np.isin(values, gaps)] = np.nan
            self._numbers[index] = Numbers(values, verdict.mark, doubts)
        return self._numbers[index]

    def _read(self, index: int) -> tuple[Floats, Verdict]:
        """The decimal mark is looked into only as far as this column needs."""
        cells, stated = self._cells(index), self._keys.decimal
        if stated or not self._layout.has_loose_commas:
            mark = stated or "."
            values = plain if (plain := cells.plain(mark)) is not None else cells.values(mark)
            read = plain is not None or not np.isinf(values).any()
            if stated or (read and not self._decimals.may_hide_thousands(values)):
                return values, Verdict(mark)
        for own in ".,":
            if (plain := cells.plain(own)) is not None:
                verdict = self._decimals.of_plain(index, own)
                return plain if verdict.mark == own else cells.values(verdict.mark), verdict
        verdict = self._decimals.of(index)
        return cells.values(verdict.mark), verdict

    def _doubts_of_end(self, index: int) -> list[CellError]:
        if index != self._layout.open_column:
            return []
        last = len(self._layout.body.lines) - 1
        cut = is_cut_short(self._layout.body.column(index).texts(max(last - _CELLS_ABOVE_LAST, 0)))
        doubt = CellError(
            last,
            "ends the file, and is shorter than the cells above it. The file seems cut short: "
            "remove the row or, if it is whole, add a line ending.",
        )
        if cut:
            raise doubt
        return [doubt] if cut is None else []


def _checked(cells: Cells, values: Floats, verdict: Verdict) -> list[CellError]:
    mark, other_mark = verdict.mark, "." if verdict.mark == "," else ","
    if (wrong := np.isinf(values)).any():
        row = int(wrong.argmax())
        if np.isfinite(number(cells.texts(row, row + 1)[0], other_mark)):
            raise CellError(
                row,
                f"is not a number where the decimal mark is {mark!r}. Correct it, or its "
                f"thousands separators. If that mark is wrong, {_SETTLE_DECIMAL.lower()}",
            )
        remedy = "Correct it, or leave the cell empty for a gap, or list it in `missing`."
        if row < 20:
            remedy += " If its row is not data, state header = ROW, or [ROW, ROW OF UNITS]."
        raise CellError(row, f"is not a finite number. {remedy}")
    if (doubt := verdict.doubt) is None:
        return []
    text = cells.texts(doubt, doubt + 1)[0]
    taken, other = number(text, mark), number(text, other_mark)
    if not verdict.likely:
        low, high = sorted((taken, other), key=abs)
        raise CellError(doubt, f"could be {low:g} or {high:g}. {_SETTLE_DECIMAL}")
    return [CellError(doubt, f"is taken as {taken:g}, and not as {other:g}. {_SETTLE_DECIMAL}")]


def unstated_sentinels(values: Floats) -> list[CellError]:
    return [
        CellError(
            (values == extreme).argmax(),
            f"is read as a number. If it marks a gap, state missing = {extreme:g}.",
        )
        for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)} & _USUAL_SENTINELS
        if np.fmax.reduce(np.abs(values[values != extreme]), initial=0) < abs(extreme) / 2
    ]
