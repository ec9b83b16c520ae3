"""A table whose cells are text: a text file's, or a sheet's."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.tables import Table
from simcred.study.text.body import Body
from simcred.study.text.cells import CellError, Cells
from simcred.study.text.clock_columns import ClockColumns
from simcred.study.text.clocks import Clock
from simcred.study.text.decoding import decoded
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.layout import Layout, sheet_layout, text_layout
from simcred.study.text.lines import NO_SEPARATOR, SPACES
from simcred.study.text.number_columns import NumberColumns
from simcred.study.text.numbers import Exact, unquoted

__all__ = ["Exact", "cell_table", "text_table"]

_SEPARATOR_NAMES = {"\t": "tab", SPACES: "space", NO_SEPARATOR: None}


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
        self._layout = layout
        self._lines, width = layout.body.lines, layout.width
        self._cells = lru_cache(maxsize=2)(partial(_cells, layout.body, _gap_texts(keys)))
        names, units = (
            [*own, *[""] * width][:width] for own in (layout.heading.names, layout.heading.units)
        )
        units = ["" if unit.casefold() in ("unit", "units") else unit for unit in units]
        super().__init__(name, self._named(names), units, found)
        self.indices -= {one for one in map(unquoted, names) if one.isdigit()}  # real headings
        self.found["header_row"] = layout.heading.line
        self.warnings += [f"{name}: {warning}" for warning in layout.warnings]
        self._numbers = NumberColumns(self._cells, layout, keys)
        self._clocks = ClockColumns(
            self._cells, list(map(" ".join, zip(names, units, strict=True))), len(self._lines), keys
        )

    def tell_apart(self, chosen: Iterable[object]) -> None:
        header = self.header
        numbered = {header[n - 1] for n in chosen if isinstance(n, int) and n <= len(header)}
        if twins := {name for name in numbered if name and len(self._places[name]) > 1}:
            self._set_header([f"#{n} {k}" if k in twins else k for n, k in enumerate(header, 1)])

    def texts(self, column: str) -> Sequence[str]:
        return self._layout.body.column(self.index(column)).texts()

    def has_numbers(self, column: str) -> bool:
        return self._cells(self._places[column][0]).has_numbers()

    def length(self, column: str) -> int:
        return len(self._lines)

    def row_number(self, row: int) -> int:
        return int(self._lines[row])

    @property
    def skips_rows(self) -> bool:
        return bool(self._lines[-1] - self._layout.heading.first_line >= len(self._lines))

    def numbers(self, column: str) -> Floats:
        with self._placed(column):
            numbers = self._numbers.numbers(self.index(column))
        if self.found.get("decimal") != ",":
            self.found["decimal"] = numbers.decimal
        self._warn(column, numbers.doubts)
        return numbers.values

    def is_clock(self, column: str) -> bool:
        return self._clocks.holds_clock(self._places[column][0])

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

    def _clock(self, column: str) -> Clock:
        with self._placed(column):
            clock = self._clocks.clock(self.index(column))
        self.found |= clock.found
        self._warn(column, clock.doubts)
        return clock

    def _about(self, column: str, error: CellError) -> str:
        index = self._places[column][0] if error.column is None else error.column
        text = self._layout.body.column(index).texts(error.row, error.row + 1)[0]
        place = self.place(error.row, self.header[index] or str(index + 1))
        return f"{place}: {text[:40]!r} {error.fault}"

    def _warn(self, column: str, doubts: list[CellError]) -> None:
        """Once, however often the column is asked for."""
        self.warnings += [self._about(column, doubt) for doubt in doubts]
        doubts.clear()

    @contextmanager
    def _placed(self, column: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise StudyError(self._about(column, error)) from None


def _cells(body: Body, gaps: frozenset[str], index: int) -> Cells:
    cells = body.column(index)
    return cells.without(gaps) if gaps else cells


def _gap_texts(keys: DialectKeys) -> frozenset[str]:
    return frozenset(gap.strip().lower() for gap in keys.missing or () if isinstance(gap, str))
