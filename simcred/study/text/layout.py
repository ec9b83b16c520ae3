"""Where things are in a text table: its separator, its header, its units and its rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from simcred.errors import StudyError
from simcred.study.names import TIME_UNITS, UNITS
from simcred.study.text.numbers import is_text, is_value

Row = tuple[int, list[str]]  # its line in the file, and its cells

_SAMPLE = 500
_SEPARATORS = "\t;,|"  # the rarer in running text, the sooner it is believed
_UNIT = re.compile(rf"(?:1/)?{UNITS}")
_SURE_UNIT = re.compile(rf"[\[(].*[\])]|(?i:units?)|{TIME_UNITS}")
_LABELLED_ROW = re.compile(r"#[^\s,;]*[,;\t]|#N/A$")


def split_table(text: str) -> tuple[list[str], list[str], int, list[Row]]:
    """The column names, their units, the line where those end, and the rows, all of one width."""
    lines = _without_comments(text.split("\n"))
    separator = _separator(lines)
    rows = list(_rows(lines, separator))
    if not rows:
        raise StudyError("the file is empty.")
    start = _header_index(rows)
    header = [" ".join(cell.split()) for cell in rows[start][1]]
    units, body = [], rows[start + 1 :]
    if body and _are_units(body[0][1]):
        units, body = [cell.strip() for cell in body[0][1]], body[1:]
    if not body:
        raise StudyError("there are no rows of numbers under the header.")
    for line, cells in body:
        if len(cells) != len(header):
            cut_short = line == len(lines) and len(body) > 1 and len(body[-2][1]) > len(cells)
            if separator == " " or cut_short or "".join(cells[len(header) :]).strip():
                raise StudyError(
                    f"row {line} has {len(cells)} cells, but the header in row {rows[start][0]} "
                    f"has {len(header)}. Is the row cut short, or does a cell hold the separator?"
                )
            cells[:] = (cells + [""] * len(header))[: len(header)]
    return header, (units + [""] * len(header))[: len(header)], rows[-len(body) - 1][0], body


def _without_comments(lines: list[str]) -> list[str]:
    """Blank the comments. Those that lead straight to the numbers hold the header, and stay."""
    kept = ["" if line[:1] == "#" and _is_comment(line) else line for line in lines]
    first = next((index for index, line in enumerate(kept) if line.strip()), 0)
    if kept[first].lower().startswith("sep="):  # Excel's note of the separator
        kept[first] = ""
    elif not any(map(is_text, re.split(r"[\s,;|]+", kept[first]))):
        kept[:first] = [line.lstrip("# ") for line in lines[:first]]
    return kept


def _is_comment(line: str) -> bool:
    """A row of numbers is not one just because it starts with #N/A, or with specimen #A1."""
    cells = re.split(r"[,;\t]", line)
    return not (_LABELLED_ROW.match(line) and (any(map(is_value, cells)) or not is_text(cells[0])))


def _separator(lines: Sequence[str]) -> str:
    """The one that cuts the most rows into numbers, and their header into names."""
    sample = list(islice(filter(str.strip, lines), _SAMPLE))

    def rows_cut(separator: str) -> int:
        try:
            rows = [list(filter(str.strip, cells)) for _, cells in _rows(sample, separator)]
        except StudyError:
            return 0
        if not any(
            len(cells) > 1 and any(map(is_text, cells)) and not is_value(cells[0]) for cells in rows
        ):
            return 0
        return sum(len(cells) > 1 and any(map(is_value, cells)) for cells in rows)

    best = max(_SEPARATORS, key=rows_cut)
    if rows_cut(best) or rows_cut(best := " "):
        return best
    # One column, where a comma is a decimal one; or no table, which the caller will say.
    return "," if sample and "," in sample[0] else ";"


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """The rows that hold anything. A quoted empty cell alone is a gap, not an empty row."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            for line in lines[last + 1 : reader.line_num]:
                if sum(map(is_value, line.partition('"')[0].split(separator))) > 1:
                    raise csv.Error("a quotation mark in it is not closed")
            if "".join(cells).strip() or lines[last] == '""':
                yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise StudyError(f"row {last + 1} cannot be read: {error}.") from None


def _header_index(rows: list[Row]) -> int:
    """The last row of names above the numbers. Titles and notes may stand above it."""
    if not (numeric := _numeric_columns(rows)):
        raise StudyError("there are no rows of numbers in it.")
    named: list[int] = []
    worded: list[int] = []
    for index, (_, cells) in enumerate(rows[:_SAMPLE]):
        under = [cells[column] if column < len(cells) else "" for column in numeric]
        if not any(map(is_text, under)):
            if any(map(is_value, under)) and len(cells) > min(numeric[-1], 1):
                break
        elif len(cells) > numeric[-1] and not (worded and _are_units(cells)):
            worded.append(index)
            if all(map(is_text, under)):
                named.append(index)
    if not worded and all(map(is_text, rows[0][1])):
        return 0  # A header, though too short for the rows, which the caller will say.
    if not worded:
        raise StudyError("no row above the numbers names their columns. Add a header row.")
    if len(numeric) == 1 and named:
        return named[0]  # With one column, a later row of text is a wrong value, not the header.
    return named[-1] if named else next((i for i in worded if all(rows[i][1][1:])), worded[0])


def _numeric_columns(rows: list[Row]) -> list[int]:
    sample = [cells for _, cells in rows[:_SAMPLE] + rows[_SAMPLE:][-_SAMPLE:]]
    sample = [cells for cells in sample if any(map(is_value, cells))]
    return [
        column
        for column in range(max(map(len, sample), default=0))
        if (held := [cells[column] for cells in sample if column < len(cells)])
        and len(held) * 2 >= len(sample)
        and sum(map(is_value, held)) >= max(sum(map(is_text, held)), 1)
    ]


def _are_units(cells: list[str]) -> bool:
    worded = [cell.strip() for cell in cells if is_text(cell)]
    numbers = {cell.strip() for cell in cells if is_value(cell)}
    if numbers - {"1"} or is_value(cells[0]):
        return False
    if not worded:
        return not numbers and len(cells) > 1 and "-" in map(str.strip, cells)
    if numbers:  # A dimensionless 1, or a first row of data with a label?
        return all(_SURE_UNIT.fullmatch(cell) and cell.casefold() not in "dh" for cell in worded)
    if {"t", "time"} & {cell.casefold() for cell in worded}:
        return False
    # Familiar units vouch for the others.
    familiar = sum(bool(_UNIT.fullmatch(cell)) for cell in worded)
    return any(map(_SURE_UNIT.fullmatch, worded)) or 2 * familiar >= len(worded)
