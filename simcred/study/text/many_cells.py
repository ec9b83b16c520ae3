"""A large table's column, in Arrow, whose conversion is correctly rounded like Python's."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Event
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simcred.core.arrays import Floats, Integers
from simcred.study.text.cells import Alike, Bytes, shape_codes
from simcred.study.text.numbers import is_number, number, respelled
from simcred.study.threads import THREADS, in_threads

Strings = Any  # an Arrow array of large strings, with no nulls

_ROWS_AT_ONCE = 2**16
# Every character that str.strip removes and that text may hold.
_SPACES = " \t\n\v\f\r\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)


def strings(codes: Bytes, offsets: Integers) -> Strings:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(codes)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def codes_and_offsets(cells: Strings) -> tuple[Bytes, Integers]:
    _, offsets, codes = cells.buffers()
    own = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(codes or b"", np.uint8)[own[0] : own[-1]], own - own[0] if own[0] else own


@dataclass(frozen=True)
class Piece:
    """One block's share of a column."""

    length: int
    cells: Callable[[], Strings]
    values: Floats | None = None  # if it was found to be plain, with decimal points


class ManyCells:
    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces

    @cached_property
    def _cells(self) -> Any:
        return pa.chunked_array([piece.cells() for piece in self._pieces], pa.large_string())

    def texts(self, start: int = 0, stop: int | None = None) -> list[str]:
        texts, first = list[str](), 0
        for piece in self._pieces:
            if start < first + piece.length and (stop is None or first < stop):
                own = piece.cells()[max(start - first, 0) : stop and stop - first]
                texts += [cell.strip() for cell in own.to_pylist()]
            first += piece.length
        return texts

    def plain(self, decimal: str) -> Floats | None:
        known = [piece.values for piece in self._pieces if piece.values is not None]
        if decimal == "." and len(known) == len(self._pieces):
            return _joined(known)
        values, failed, cells = np.empty(len(self._cells)), Event(), self._cells

        def convert(start: int) -> None:
            part = cells[start : start + _ROWS_AT_ONCE].combine_chunks()
            if failed.is_set() or (own := _plain(part, decimal)) is None:
                failed.set()
            else:
                values[start : start + len(own)] = own

        in_threads(convert, range(0, len(values), _ROWS_AT_ONCE))
        return None if failed.is_set() else values

    def values(self, decimal: str) -> Floats:
        values = np.zeros(len(self._cells))
        for start, cells in self._parts():
            own = values[start : start + len(cells)]
            for alike in _alike(cells, 0, leading_zeros=True):
                own[alike.rows] = _values(alike, decimal)
            if np.isinf(own).any():
                break
        return values

    def has_numbers(self) -> bool:
        if any(map(is_number, self.texts(0, 3))):
            return True
        for _, cells in self._parts():
            possible = cells.filter(pc.match_substring_regex(cells, r"^[\PLeEdDqQ\x{2bc}]+$"))
            if any(is_number(alike.shape) for alike in _alike(possible, 0, leading_zeros=True)):
                return True
        return False

    def holds(self, mark: str) -> bool:
        return any((codes_and_offsets(cells)[0] == ord(mark)).any() for _, cells in self._parts())

    def alike(self, leading_zeros: bool = False) -> Iterator[Alike]:
        for start, cells in self._parts():
            yield from _alike(cells, start, leading_zeros)

    def without(self, gaps: Collection[str]) -> "ManyCells":
        marks = pa.array(list(gaps), pa.large_string())

        def blanked(cells: Strings) -> Strings:
            return pc.if_else(pc.is_in(pc.utf8_lower(cells), marks), "", cells)

        return ManyCells([Piece(len(own), partial(blanked, own)) for _, own in self._parts()])

    def _parts(self) -> Iterator[tuple[int, Strings]]:
        """Of a size that stays in cache, and without the spaces around cells."""
        for start in range(0, len(self._cells), _ROWS_AT_ONCE):
            cells = self._cells[start : start + _ROWS_AT_ONCE].combine_chunks()
            spaced = codes_and_offsets(cells)[0].view(np.int8).min(initial=127) <= ord(" ")
            yield start, pc.utf8_trim(cells, _SPACES) if spaced else cells


def _joined(parts: Sequence[Floats]) -> Floats:
    """Most of the time goes on first touching the memory, which threads can share."""
    ends = np.cumsum([0, *map(len, parts)])
    whole, step = np.empty(ends[-1]), len(parts) // THREADS + 1

    def copy(first: int) -> None:
        own = parts[first : first + step]
        np.concatenate(own, out=whole[ends[first] : ends[first + len(own)]])

    in_threads(copy, range(0, len(parts), step))
    return whole


def _plain(cells: Strings, decimal: str) -> Floats | None:
    if decimal == ",":
        codes, offsets = codes_and_offsets(cells)
        if (codes == ord(".")).any():
            return None
        to_point = np.uint8(ord(".") - ord(",")) * (codes == ord(",")).view(np.uint8)
        cells = strings(codes + to_point, offsets)
    if codes_and_offsets(cells)[0].min(initial=255) <= ord(" "):
        cells = pc.ascii_trim_whitespace(cells)
    try:
        values: Floats = pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).all() else None


def _alike(cells: Strings, first_row: int, leading_zeros: bool) -> Iterator[Alike]:
    if not len(cells):
        return
    codes, offsets = codes_and_offsets(cells)
    shapes = strings(shape_codes(codes, offsets, leading_zeros), offsets).dictionary_encode()
    kinds = shapes.indices.to_numpy()
    # NumPy sorts small integers in linear time.
    order = np.argsort(kinds.astype(np.min_scalar_type(len(shapes.dictionary))), kind="stable")
    codes, offsets = codes_and_offsets(cells.take(order))
    start = 0
    for shape, count in zip(shapes.dictionary.to_pylist(), np.bincount(kinds), strict=True):
        own = codes[offsets[start] : offsets[start + count]].reshape(count, len(shape.encode()))
        yield Alike(shape, first_row + order[start : start + count], own)
        start += count


def _values(alike: Alike, decimal: str) -> Floats | float | list[float]:
    spelled = respelled(alike.shape, decimal)
    if spelled is None and "1" not in alike.shape:
        return number(alike.shape, decimal)
    if spelled is None or not spelled.isascii():
        return [number(codes.tobytes().decode(), decimal) for codes in alike.codes]
    codes = alike.codes
    if spelled != alike.shape:
        old, new = (np.frombuffer(text.encode(), np.uint8) for text in (alike.shape, spelled))
        codes = np.tile(new, (len(codes), 1))
        codes[:, new - ord("0") < 10] = alike.codes[:, old - ord("0") < 10]
    cells = strings(codes.ravel(), np.arange(len(codes) + 1) * len(spelled))
    return np.asarray(pc.cast(cells, pa.float64()).to_numpy(), dtype=np.float64)
