"""The cells of one column.

A cell's shape is its text with each digit replaced by 1. Cells of one shape are spelled alike, so
a column is understood from its few shapes, and its digits are then taken from fixed places.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, SupportsInt

import numpy as np
from numpy.typing import NDArray

from simcred.core.arrays import Floats, Integers
from simcred.study.text.numbers import Exact, is_number, number

Bytes = NDArray[np.uint8]


class CellError(Exception):
    """What is wrong with one cell, as the rest of a sentence that starts with its text."""

    def __init__(self, row: SupportsInt, fault: str) -> None:
        self.row, self.fault = int(row), fault
        self.column: int | None = None  # if not the one that was asked for


@dataclass(frozen=True)
class Alike:
    """Cells of one shape."""

    shape: str
    rows: Integers  # increasing
    codes: Bytes  # over (row, byte of its UTF-8)


class Cells(Protocol):
    def texts(self, start: int = 0, stop: int | None = None) -> list[str]:
        """Without the spaces around them."""

    def plain(self, decimal: str) -> Floats | None:
        """The values, if every cell is a finite number as Python spells it but for this mark."""

    def values(self, decimal: str) -> Floats:
        """As `number` gives them, at least up to the first that is infinite."""

    def has_numbers(self) -> bool: ...

    def holds(self, mark: str) -> bool: ...

    def alike(self, leading_zeros: bool = False) -> Iterator[Alike]:
        """A shape may come more than once. `leading_zeros` stay 0 in the shapes."""

    def without(self, gaps: Collection[str]) -> "Cells":
        """With these texts, which are in lower case, made empty."""


class FewCells:
    """In a list. This is the plain way, which a large table's cells must agree with."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = cells

    def texts(self, start: int = 0, stop: int | None = None) -> list[str]:
        return [cell.strip() for cell in self._cells[start:stop]]

    def plain(self, decimal: str) -> Floats | None:
        if decimal == "," and self.holds("."):
            return None
        texts = self._cells if decimal == "." else (cell.replace(",", ".") for cell in self._cells)
        try:
            values = np.fromiter(map(float, texts), np.float64, len(self._cells))
        except ValueError:
            return None
        return values if np.isfinite(values).all() and not self.holds("_") else None

    def values(self, decimal: str) -> Floats:
        return np.array([number(cell, decimal) for cell in self._cells], dtype=np.float64)

    def has_numbers(self) -> bool:
        return any(map(is_number, self._cells))

    def holds(self, mark: str) -> bool:
        return mark in "".join(self._cells)

    def alike(self, leading_zeros: bool = False) -> Iterator[Alike]:
        # A sheet's real number shows nothing of how the texts around it are spelled.
        texts = ("1" if isinstance(cell, Exact) else cell.strip() for cell in self._cells)
        encoded = [text.encode(errors="replace") for text in texts]
        offsets = np.cumsum([0, *map(len, encoded)])
        codes = np.frombuffer(b"".join(encoded), np.uint8)
        shapes, ends = shape_codes(codes, offsets, leading_zeros).tobytes(), offsets.tolist()
        by_shape: dict[bytes, list[int]] = {}
        for row in range(len(encoded)):
            by_shape.setdefault(shapes[ends[row] : ends[row + 1]], []).append(row)
        for shape, rows in by_shape.items():
            own = np.frombuffer(b"".join(encoded[row] for row in rows), np.uint8)
            yield Alike(shape.decode(), np.array(rows), own.reshape(len(rows), len(shape)))

    def without(self, gaps: Collection[str]) -> "FewCells":
        return FewCells(["" if cell.strip().lower() in gaps else cell for cell in self._cells])


def shape_codes(codes: Bytes, offsets: Integers, leading_zeros: bool) -> Bytes:
    """For cells that follow each other in `codes`, and start at `offsets`."""
    digits = codes - ord("0") < 10
    if leading_zeros:
        leads = np.ones(len(codes) + 1, dtype=bool)
        leads[1:] = ~digits
        leads[offsets] = True
        digits &= ~(leads[:-1] & (codes == ord("0")))
    return codes - (codes - ord("1")) * digits.view(np.uint8)
