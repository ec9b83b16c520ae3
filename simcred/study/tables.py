"""A text table: its header, its units and its cells, each row with its line number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError, located
from simcred.study.layout import split_table
from simcred.study.names import splits
from simcred.study.numbers import is_value, number, shows_decimal_comma
from simcred.study.text import read_text


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # what messages call the file
    header: list[str]
    units: list[str]
    cells: list[Sequence[str]]  # (column, row)
    lines: Integers  # (row,)
    heading_ends: int  # the line of the header, or of the units under it
    stated_decimal: str | None
    _parsed: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in self.header if name]

    def texts(self, column: str) -> Sequence[str]:
        if self.header.count(column) > 1:
            raise StudyError(f"{self.name}: two columns are named {column!r}. Rename one.")
        return self.cells[self.header.index(column)]

    def numbers(self, column: str) -> Floats:
        """The column's values, with NaN in its gaps."""
        if column not in self._parsed:
            self._parsed[column] = self._parse(column)
        return self._parsed[column]

    def _parse(self, column: str) -> Floats:
        texts = self.texts(column)
        if self._decimal == "." and (values := _plain_numbers(texts)) is not None:
            return values
        read = [number(text, self._decimal) for text in texts]
        if None in read:
            row = read.index(None)
            remedy = "Correct it, or leave the cell empty for a gap."
            if "," in texts[row] or self._decimal == ",":
                remedy += (
                    ' Remove thousands separators, and state decimal = "," or "." in the study.'
                )
            raise StudyError(
                f"{self.place(row, column)}: {texts[row].strip()[:40]!r} is not a finite number. "
                + remedy
            )
        return np.array(read, dtype=np.float64)

    def has_numbers(self, column: str) -> bool:
        return any(map(is_value, self.cells[self.header.index(column)]))

    def unit(self, column: str) -> str:
        stated = self.units[self.header.index(column)].strip("[]() ")
        return stated or next((unit for _, unit in splits(column)), "")

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {self.lines[row]}, column {column!r}"

    @cached_property
    def _decimal(self) -> str:
        if self.stated_decimal:
            return self.stated_decimal
        # Only a column of nothing but numbers is evidence: a note may hold anything.
        for texts in self.cells:
            if shows_decimal_comma(texts) and all(number(t, ",") is not None for t in texts):
                return ","
        return "."


def read_table(path: Path, name: str, decimal: str | None = None) -> Table:
    with located(name):
        header, units, heading_ends, body = split_table(read_text(path))
    columns = list(zip(*(cells for _, cells in body), strict=True))
    lines = np.array([line for line, _ in body], dtype=np.int64)
    return Table(name, header, units, list(columns), lines, heading_ends, decimal)


def _plain_numbers(texts: Sequence[str]) -> Floats | None:
    """The quick way, for a column of ordinary numbers."""
    try:
        values = np.array(list(map(float, texts)))
    except ValueError:
        return None
    return None if np.isinf(values).any() or "_" in "".join(texts) else values
