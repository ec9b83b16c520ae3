"""A large body, cut by Arrow. Each line that is at all unusual goes the careful way instead."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simcred.core.arrays import Flags, Floats, Integers
from simcred.study.text.body import Body, Rules
from simcred.study.text.cells import Cells, FewCells
from simcred.study.text.lines import NO_SEPARATOR, SPACES, line_at
from simcred.study.text.many_cells import (
    ManyCells,
    Piece,
    Strings,
    codes_and_offsets,
    strings,
)
from simcred.study.text.plain_lines import even_columns, plain_lines, plain_numbers
from simcred.study.text.source import Source
from simcred.study.threads import in_threads

_BLOCK = 2**22  # bytes
_MANY_ROWS = 500  # A shorter column is converted sooner than Arrow is set up for it.


def bulk_body(source: Source, start: int, line: int, end: int, rules: Rules) -> Body:
    blocks = list(_blocks(source, start, line, end, rules))
    lines = np.concatenate([block.lines for block in blocks])

    def column(index: int) -> Cells:
        cells = ManyCells([block.piece(index) for block in blocks])
        return cells if len(lines) >= _MANY_ROWS else FewCells(cells.texts())

    return Body(lines, column)


@dataclass(frozen=True)
class _Block:
    lines: Integers
    column: Callable[[int], Strings]
    values: Sequence[Floats] = ()  # of every column, or of none

    def piece(self, index: int) -> Piece:
        values = self.values[index] if self.values else None
        return Piece(len(self.lines), partial(self.column, index), values)


def _blocks(source: Source, start: int, line: int, end: int, rules: Rules) -> Iterator[_Block]:
    content, bounds = source.content, [start]
    size = _BLOCK * min(1 + rules.width // 100, 4)  # A wider table's block needs rows too.
    while (last := bounds[-1]) < end:
        stop = end if last + size >= end else content.rfind(b"\n", last, last + size) + 1
        bounds.append(stop or min(line_at(content, last)[1], end))
    spans = list(pairwise(bounds))
    numeric = bool(plain_numbers(content, *spans[0], source.separator, rules.width))
    even = in_threads(partial(_even, source, rules.width, numeric), spans)
    for (first, stop), block in zip(spans, even, strict=True):
        if block and first == start:
            block.lines[:] += line
            yield block
            start, line = stop, line + len(block.lines)
        elif start < stop:
            block, start, line = _uneven(source, start, line, stop, rules)
            yield block


def _even(source: Source, width: int, numeric: bool, span: tuple[int, int]) -> _Block | None:
    """With its lines counted from 0. With `numeric`, it may well hold nothing but numbers."""
    block = (source.content, *span, source.separator, width)
    cut = cache(partial(even_columns, *block))
    # Plain numbers are seldom needed as text, so they are cut into texts only if they are.
    if numeric and (values := plain_numbers(*block)):
        return _Block(np.arange(len(values[0])), lambda index: (cut() or [])[index], values)
    return _Block(np.arange(len(columns[0])), columns.__getitem__) if (columns := cut()) else None


def _uneven(
    source: Source, start: int, line: int, stop: int, rules: Rules
) -> tuple[_Block, int, int]:
    """With the start and the line of the next block, which a quoted cell may push on."""
    codes = np.frombuffer(source.content, np.uint8, stop - start, start)
    offsets = np.r_[0, np.flatnonzero(codes[:-1] == ord("\n")) + 1, len(codes)]
    texts = pc.ascii_rtrim(strings(codes, offsets), "\n")
    plain = plain_lines(texts, source.content[start:stop], source.separator)
    cells, firsts, counts = _cut(texts, plain, rules, source.separator)
    kept = plain & _fitting(cells, firsts, counts, rules)
    extra: list[str] = []
    next_line = line
    for index in np.flatnonzero(~kept & (codes[offsets[:-1]] != ord("\n"))).tolist():
        if line + index < next_line:
            continue
        row = source.row(start + int(offsets[index]), line + index)
        next_line, stop = row.next_line, max(stop, row.end)
        kept[index : next_line - line] = False
        if (own := rules.cells(row)) is not None:
            kept[index], firsts[index], counts[index] = True, len(cells) + len(extra), len(own)
            extra += own
    cells = pa.concat_arrays([cells, pa.array([*extra, ""], pa.large_string())])
    rows = np.flatnonzero(kept)
    block = _Block(line + rows, _by_column(cells, firsts[rows], counts[rows], rules.width))
    return block, stop, max(line + len(texts), next_line)


def _by_column(
    cells: Strings, firsts: Integers, counts: Integers, width: int
) -> Callable[[int], Strings]:
    """`cells` go row after row, and end with an empty one for the rows that are short."""

    def places(index: int | Integers) -> Integers:
        return np.where(index < counts, firsts + index, len(cells) - 1)

    rows = len(firsts)
    if rows * width > 2 * len(cells):  # Most are empty, and would only fill the memory.
        return lambda index: cells.take(places(index))
    turned = cells.take(places(np.arange(width)[:, None]).ravel())
    return lambda index: turned.slice(index * rows, rows)


def _cut(
    texts: Strings, plain: Flags, rules: Rules, separator: str
) -> tuple[Strings, Integers, Integers]:
    """All the plain lines' cells; and for every line, where its own start and how many they are."""
    texts = texts if plain.all() else pc.if_else(plain, texts, "")
    codes, offsets = codes_and_offsets(texts)
    if separator == SPACES:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
    elif (quotes := codes == ord('"')).any():
        between = (codes == ord(separator)) & ~np.logical_xor.accumulate(quotes)
        marked = np.where(between, np.uint8(ord(NO_SEPARATOR)), codes)
        rows = pc.split_pattern(strings(marked, offsets), NO_SEPARATOR)
        rows = pa.ListArray.from_arrays(rows.offsets, pc.ascii_trim(rows.values, '"'))
    else:
        rows = pc.split_pattern(texts, separator)
    ends = rows.offsets.to_numpy().astype(np.int64)
    cells, firsts, counts = rows.values, ends[:-1].copy(), np.diff(ends)
    if pieces := rules.form.pieces:
        whole = (counts == pieces[-1]) & np.array(pc.match_substring_regex(texts, r"\d:\d"), bool)
        columns = [
            pc.binary_join_element_wise(
                *(cells.take(firsts[whole] + piece) for piece in range(first, last)),
                pa.scalar(" ", pa.large_string()),
            )
            for first, last in pairwise(pieces)
        ]
        by_row = np.arange(len(columns) * whole.sum()).reshape(len(columns), -1).T.ravel()
        counts = len(columns) * whole
        return pa.concat_arrays(columns).take(by_row), np.cumsum(counts) - counts, counts
    return cells, firsts, counts


def _fitting(cells: Strings, firsts: Integers, counts: Integers, rules: Rules) -> Flags:
    """The rows that have no more cells than the table, other than empty ones."""
    if rules.form.separator == SPACES:
        return np.asarray(counts == rules.width)
    fitting = counts <= rules.width
    if not fitting.all():
        offsets, longer = codes_and_offsets(cells)[1], ~fitting
        own = firsts[longer]
        fitting[longer] = offsets[own + rules.width] == offsets[own + counts[longer]]
    return fitting
