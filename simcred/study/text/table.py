"""A table whose cells are text: a text file's, or a sheet's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.tables import Table
from simcred.study.text.cells import CellError, Cells
from simcred.study.text.clock_columns import ClockColumns
from simcred.study.text.clocks import Clock
from simcred.study.text.decimals import Decimals, Verdict
from simcred.study.text.decoding import decoded
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.ending import is_cut_short
from simcred.study.text.layout import Layout, sheet_layout, text_layout
from simcred.study.text.lines import NO_SEPARATOR, SPACES
from simcred.study.text.numbers import Exact, is_number, number, unquoted

__all__ = ["Exact", "cell_table", "text_table"]

_SEPARATOR_NAMES = {"\t": "tab", SPACES: "space", NO_SEPARATOR: None}
_USUAL_SENTINELS = {-999, -999.25, -999.9, -9999, -9999.9, -99999, -9.9e37, 9.9e37, 9.91e37}
_SETTLE_DECIMAL = 'State decimal = "," or "." in the study.'


def text_table(content: bytes | str, name: str, keys: DialectKeys) -> Table:
    if isinstance(content, str):
        text = decoded(content.encode(errors="replace"))
    else:
        text = decoded(content, keys.encoding)
    layout = text_layout(text.content, keys, _gap_texts(keys))
    separator = layout.form.separator or ""
    found = {
        "format": "text",
        "encoding": text.encoding + (" (assumed)" if text.assumed else ""),
        "separator": _SEPARATOR_NAMES.get(separator, separator),
    }
    return TextTable(layout, name, keys, found)


def cell_table(rows: Sequence[Sequence[str]], name: str, keys: DialectKeys) -> Table:
    """A sheet's cells as text, from its first row."""
    return TextTable(sheet_layout(rows, keys, _gap_texts(keys)), name, keys, {})


class TextTable(Table):
    def __init__(
        self, layout: Layout, name: str, keys: DialectKeys, found: Mapping[str, object]
    ) -> None:
        self._layout, self._keys, self._gaps = layout, keys, _gap_texts(keys)
        self._lines, width = layout.body.lines, layout.width
        self._cells = lru_cache(maxsize=2)(self._read_cells)
        self._numbers: dict[int, Floats] = {}
        names, units = (
            [*own, *[""] * width][:width] for own in (layout.heading.names, layout.heading.units)
        )
        units = ["" if unit.casefold() in ("unit", "units") else unit for unit in units]
        super().__init__(name, self._named(names), units, found)
        self.found["header_row"] = layout.heading.line
        self.warnings += [f"{name}: {warning}" for warning in layout.warnings]
        self._decimals = Decimals(self._cells, width, layout.form.separator)
        self._clocks = ClockColumns(
            self._cells, list(map(" ".join, zip(names, units, strict=True))), len(self._lines), keys
        )

    def texts(self, column: str) -> Sequence[str]:
        return self._layout.body.column(self.index(column)).texts()

    def has_numbers(self, column: str) -> bool:
        return self._cells(self.header.index(column)).has_numbers()

    def length(self, column: str) -> int:
        return len(self._lines)

    def row_number(self, row: int) -> int:
        return int(self._lines[row])

    @property
    def skips_rows(self) -> bool:
        return bool(self._lines[-1] - self._layout.heading.first_line >= len(self._lines))

    def numbers(self, column: str) -> Floats:
        index = self.index(column)
        if index not in self._numbers:
            with self._placed(column):
                self._check_end(index)
                self._numbers[index] = self._without_sentinels(self._values(index), column)
        return self._numbers[index]

    def is_clock(self, column: str) -> bool:
        return self._clocks.holds_clock(self.header.index(column))

    def times(self, column: str) -> Floats:
        return self._clock(column).seconds if self.is_clock(column) else self.numbers(column)

    def is_timestamps(self, column: str) -> bool:
        return self.is_clock(column) and self._clock(column).counts_from_first

    def unit(self, column: str) -> str:
        return "s" if self.is_clock(column) else super().unit(column)

    def _named(self, names: list[str]) -> list[str]:
        """A column with no name is called by its number, if it holds anything of use."""
        names, taken = [unquoted(name) for name in names], set(names)
        for index, name in enumerate(names):
            if not name and str(index + 1) not in taken:
                used = index in self._layout.form.numeric or (
                    self._layout.heading.line is None and index < self._layout.form.width
                )
                names[index] = str(index + 1) if used or self._cells(index).has_numbers() else ""
        return names

    def _read_cells(self, index: int) -> Cells:
        cells = self._layout.body.column(index)
        return cells.without(self._gaps) if self._gaps else cells

    def _read(self, index: int) -> tuple[Floats, Verdict]:
        """The decimal mark is looked into only as far as this column needs."""
        cells, stated = self._cells(index), self._keys.decimal
        if stated or not self._layout.has_loose_commas:
            mark = stated or "."
            values = plain if (plain := cells.plain(mark)) is not None else cells.values(mark)
            if stated or not np.isinf(values).any():
                return values, Verdict(mark)
        for own in ".,":
            if (plain := cells.plain(own)) is not None:
                verdict = self._decimals.of_plain(index, own)
                return plain if verdict.mark == own else cells.values(verdict.mark), verdict
        verdict = self._decimals.of(index)
        return cells.values(verdict.mark), verdict

    def _values(self, index: int) -> Floats:
        values, verdict = self._read(index)
        cells, mark = self._cells(index), verdict.mark
        if (wrong := np.isinf(values)).any():
            row = int(wrong.argmax())
            raise CellError(row, self._why_no_number(cells.texts(row, row + 1)[0], row, mark))
        if verdict.doubt is not None:
            text = cells.texts(verdict.doubt, verdict.doubt + 1)[0]
            taken, other = number(text, mark), number(text, "." if mark == "," else ",")
            if not verdict.likely:
                low, high = sorted((taken, other), key=abs)
                raise CellError(verdict.doubt, f"could be {low:g} or {high:g}. {_SETTLE_DECIMAL}")
            fault = f"is taken as {taken:g}, and not as {other:g}. {_SETTLE_DECIMAL}"
            self._warn(self.header[index], CellError(verdict.doubt, fault))
        if mark == "," or "decimal" not in self.found:
            self.found["decimal"] = mark
        return values

    def _why_no_number(self, text: str, row: int, mark: str) -> str:
        if is_number(text) and np.isfinite(number(text, "." if mark == "," else ",")):
            return (
                f"is not a number where the decimal mark is {mark!r}. Correct it, or its "
                f"thousands separators. If that mark is wrong: {_SETTLE_DECIMAL.lower()}"
            )
        remedy = "Correct it, or leave the cell empty for a gap, or list it in `missing`."
        if row < 20:
            remedy += " If its row is not data, state header = ROW, or [ROW, ROW OF UNITS]."
        return f"is not a finite number. {remedy}"

    def _without_sentinels(self, values: Floats, column: str) -> Floats:
        if self._keys.missing is not None:
            marks = [m if isinstance(m, float) else number(m, ".") for m in self._keys.missing]
            return np.where(np.isin(values, marks), np.nan, values)
        for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
            if extreme in _USUAL_SENTINELS:
                others = np.abs(values[values != extreme])
                if np.fmax.reduce(others, initial=0) < abs(extreme) / 2:
                    fault = f"is read as a number. If it marks a gap, state missing = {extreme:g}."
                    self._warn(column, CellError(int((values == extreme).argmax()), fault))
        return values

    def _check_end(self, index: int) -> None:
        if index != self._layout.open_column:
            return
        last = len(self._lines) - 1
        cut = is_cut_short(self._layout.body.column(index).texts(max(last - 50, 0)))
        doubt = CellError(
            last,
            "ends the file, and is shorter than the cells above it. The file seems cut short: "
            "remove the row or, if it is whole, add a line ending.",
        )
        if cut:
            raise doubt
        if cut is None:
            self._warn(self.header[index], doubt)

    def _clock(self, column: str) -> Clock:
        with self._placed(column):
            clock = self._clocks.clock(self.index(column))
        self.found |= clock.found
        for doubt in clock.doubts:
            self._warn(column, doubt)
        return clock

    def _about(self, column: str, error: CellError) -> str:
        index = self.header.index(column) if error.column is None else error.column
        text = self._layout.body.column(index).texts(error.row, error.row + 1)[0]
        place = self.place(error.row, self.header[index] or str(index + 1))
        return f"{place}: {text[:40]!r} {error.fault}"

    def _warn(self, column: str, doubt: CellError) -> None:
        if (warning := self._about(column, doubt)) not in self.warnings:
            self.warnings.append(warning)

    @contextmanager
    def _placed(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise StudyError(self._about(column, error)) from None


def _gap_texts(keys: DialectKeys) -> frozenset[str]:
    return frozenset(gap.strip().lower() for gap in keys.missing or () if isinstance(gap, str))
