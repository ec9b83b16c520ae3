"""What stands between a table's cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from simcred.study.text.clock_forms import clock_form
from simcred.study.text.form import VALUES, Kind, after_mark, filled_length, kind_of
from simcred.study.text.lines import NO_SEPARATOR, SPACES, split
from simcred.study.text.numbers import is_number
from simcred.study.text.words import fitted_names, is_name_and_unit, is_time_name

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # the rarer in running text, the sooner it is believed
_CELLS_JUDGED = 40
_VECTORS = re.compile(r"[-+.\deE\s]++\([-+.\deE\s()]++")
_AFTER_TIME = re.compile(r"[AaPp]\.?[Mm]\.?|UTC|GMT|Z|[-+]\d\d:\d\d|(?:\+[01]|-0)\d[03]0")


@dataclass(frozen=True)
class Separator:
    mark: str
    in_doubt: bool = False  # Each line could be one number instead.


def find_separator(rows: Sequence[str], names: Sequence[str], decimal: str | None) -> Separator:
    """`names` are the lines above the rows, the nearest first."""
    for mark in _SEPARATORS[:3]:
        if all(
            mark in row and _is_clean(split(row, mark, _CELLS_JUDGED)[:_CELLS_JUDGED], mark)
            for row in rows[:3]
        ) and 2 * sum(mark in row for row in rows) > len(rows):
            return Separator(SPACES if mark == "\t" and _aligns_with_tabs(rows, names) else mark)
    scores = {
        mark: _score(rows, names, mark) for mark in _SEPARATORS if any(mark in row for row in rows)
    }
    if "\t" in scores and SPACES not in scores:
        scores[SPACES] = 0
    elif not scores and not all(row.isascii() for row in rows):
        scores[SPACES] = _score(rows, names, SPACES)
    mark = max(scores, key=scores.__getitem__, default=NO_SEPARATOR)
    if not scores.get(mark):
        # One column; or more in the header, whose cells the rows leave off.
        header = names[0] if names and after_mark(names[0], None) is None else ""
        marks = (m for m in "\t;," if m in header and not any(m in row for row in rows))
        return Separator(next(marks, NO_SEPARATOR))
    if mark == "\t" and _aligns_with_tabs(rows, names):
        return Separator(SPACES)
    if not all(map(is_number, rows)):
        return Separator(mark)
    # Each line is also a number, such as 1,5 or 12 345.
    if mark == "," and decimal == ",":
        return Separator(NO_SEPARATOR)
    if _has_names(names, mark, max(len(split(row, mark)) for row in rows)):
        # A letter straight after the comma, as in x,T, is more likely a name.
        cells = split(names[0], mark)
        one_name = is_name_and_unit(cells) and len(cells[1]) > 1
        return Separator(mark, in_doubt=mark == "," and not decimal and one_name)
    uneven = len({len(split(row, mark)) for row in rows}) > 1
    one_word = bool(names) and len((after_mark(names[0], None) or "").split()) == 1
    if uneven or one_word or any(after_mark(line, None) is None for line in names):
        return Separator(NO_SEPARATOR)
    return Separator(mark, in_doubt=not (mark == "," and decimal))


def _score(rows: Sequence[str], names: Sequence[str], mark: str) -> float:
    """The share of the rows that it cuts cleanly, and more if it cuts the header to match."""
    cut = [split(row, mark, _CELLS_JUDGED) for row in rows]
    clean = [cells for cells in cut if len(cells) > 1 and _is_clean(cells[:_CELLS_JUDGED], mark)]
    widths = Counter(len(cells) for cells in clean or cut if len(cells) > 1).most_common(1)
    if not widths:
        return 0
    width = widths[0][0]
    if not clean:  # The message about its cells will be the clearest.
        return 0.01 * (mark != SPACES and not all(map(is_number, rows)))
    named = max((_as_header(line, mark, width) for line in names), default=0)
    return (len(clean) + widths[0][1]) / (2 * len(rows)) * (1 + 2 * named)


def _as_header(line: str, mark: str, width: int) -> float:
    comment = after_mark(line, None)
    cells = split(line if comment is None else comment.strip(), mark, _CELLS_JUDGED)
    if len(cells) != width or not _is_clean(cells, mark, Kind.TEXT):
        return 0
    if any(map(is_time_name, cells)):
        return 1
    return 0 if any(map(is_number, cells)) else 0.6 if comment is None else 0.3


def _is_clean(cells: Sequence[str], mark: str, wanted: Kind | None = None) -> bool:
    """It has a value, and no cell is really several."""
    kinds = [kind_of(cell) for cell in cells]
    rarer = _SEPARATORS[: _SEPARATORS.index(mark)]
    for cell in (
        cell.strip() for cell, kind in zip(cells, kinds, strict=True) if kind is Kind.TEXT
    ):
        for other in _SEPARATORS:
            if other == mark or other not in cell:
                continue
            pieces = [kind_of(piece) for piece in split(cell, other, 5)[:5]]
            if other in rarer and (wanted or Kind.NUMBER in (pieces[0], pieces[-1])):
                return False
            if Kind.TEXT not in pieces:
                return False
    return wanted in kinds if wanted else any(kind in VALUES for kind in kinds)


def _has_names(names: Sequence[str], mark: str, width: int) -> bool:
    for line in names:
        comment = after_mark(line, None)
        if len(split(line if comment is None else comment, mark)) >= width:
            return True
        fitted = fitted_names(comment or "", mark, width, True)
        if len(fitted) == width and is_time_name(fitted[0]):
            return True
    return False


def _aligns_with_tabs(rows: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a run of tabs is one separator, and does not hold empty cells."""
    if not names:
        return False
    cut = [line.split("\t") for line in (after_mark(names[0], None) or names[0], *rows)]
    filled = {sum(bool(cell.strip()) for cell in cells) for cells in cut}
    lengths = {filled_length(cells) for cells in cut}
    return len(filled) == 1 < len(lengths) and {len(row.split()) for row in rows} == filled


def has_vectors(rows: Sequence[str]) -> bool:
    """As OpenFOAM writes them: 0.5 (1 2 3). One number in brackets may be a negative one."""
    return all(
        _VECTORS.fullmatch(row) and re.search(r"\([^\s()]++\s++[^\s()]", row) for row in rows
    )


def timestamp_pieces(cells: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each column starts among cells that were cut at spaces; empty if each is one cell."""
    if not any(":" in cell for cell in cells):
        return []
    apart, together = (_column_starts(cells, whole) for whole in (False, True))
    lines = [after_mark(line, None) or line for line in names]

    def is_named(starts: list[int]) -> bool:
        width = len(starts) - 1
        return any(len(fitted_names(line, SPACES, width, False)) == width for line in lines)

    starts = together if is_named(together) and not is_named(apart) else apart
    return starts if len(starts) <= len(cells) else []


def _column_starts(cells: Sequence[str], whole: bool) -> list[int]:
    """With `whole`, a date and its time are one column."""

    def is_one(own: Sequence[str]) -> bool:
        if not (form := clock_form(text := " ".join(own))):
            return False
        times = [place for place, cell in enumerate(own) if ":" in cell]
        if times and not all(map(_AFTER_TIME.fullmatch, own[times[0] + 1 :])):
            return False
        if form[0] == "stamp":
            return whole or not times
        return form[0] == "time_of_day" or (bool(times) and "day" in text)

    starts = [0]
    while (start := starts[-1]) < len(cells):
        stops = range(min(start + 7, len(cells)), start + 1, -1)
        starts.append(next((stop for stop in stops if is_one(cells[start:stop])), start + 1))
    return starts
