"""A text table: its header, its units and its cells, each row with its line number."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.tables import Table
from simcred.study.text.decoding import decoded
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.layout import split_table
from simcred.study.text.numbers import is_value, number, shows_decimal_comma


class TextTable(Table):
    def __init__(self, text: str, name: str, keys: DialectKeys) -> None:
        header, units, self.heading_ends, body = split_table(text)
        super().__init__(name, header, units, {"format": "text"})
        self.cells = list(zip(*(cells for _, cells in body), strict=True))
        self.lines = [line for line, _ in body]
        self.stated_decimal = keys.decimal
        self._parsed: dict[str, Floats] = {}

    def texts(self, column: str) -> Sequence[str]:
        return self.cells[self.index(column)]

    def length(self, column: str) -> int:
        return len(self.lines)

    def row_number(self, row: int) -> int:
        return self.lines[row]

    @property
    def skips_rows(self) -> bool:
        return self.lines[-1] - self.heading_ends > len(self.lines)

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

    @cached_property
    def _decimal(self) -> str:
        if self.stated_decimal:
            return self.stated_decimal
        # Only a column of nothing but numbers is evidence: a note may hold anything.
        for texts in self.cells:
            if shows_decimal_comma(texts) and all(number(t, ",") is not None for t in texts):
                return ","
        return "."


class Exact(str):
    """A sheet's real number, as its repr: never ambiguous, and no evidence of a decimal mark."""


def text_table(content: bytes | str, name: str, keys: DialectKeys) -> Table:
    return TextTable(decoded(content) if isinstance(content, bytes) else content, name, keys)


def cell_table(rows: Sequence[Sequence[str]], name: str, keys: DialectKeys) -> Table:
    """A sheet's cells as text."""
    lines = ("\t".join(" ".join(cell.split()) for cell in row) + "\n" for row in rows)
    return TextTable("".join(lines), name, keys)


def _plain_numbers(texts: Sequence[str]) -> Floats | None:
    """The quick way, for a column of ordinary numbers."""
    try:
        values = np.array(list(map(float, texts)))
    except ValueError:
        return None
    return None if np.isinf(values).any() or "_" in "".join(texts) else values
