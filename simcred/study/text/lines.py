"""Cutting text into lines, and lines into cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from simcred.errors import StudyError
from simcred.study.text.numbers import is_number

MOST_COLUMNS = 100_000
LONGEST_LINE = 2**24  # bytes
SPACES = " "  # as a separator: any run of spaces and tabs
NO_SEPARATOR = "\x1f"  # of a single column; decoded text never holds it

_MOST_QUOTED_LINES = 100
# A space that does not break may stand between thousands.
_SPACE = re.compile(r"[^\S\xa0\u2007\u2009\u200a\u202f]|(?<!\d)\s|\s(?!\d{3}(?!\d))")
# Fixed-width output leaves no space before a minus sign.
_RUN_TOGETHER = re.compile(r"(?<=\d[EeDd][-+]\d\d)(?=-\d?\.\d)")


@dataclass(slots=True)
class Row:
    line: int  # from 1
    text: str
    cells: list[str]
    start: int  # where it is in the content: bytes of a file, or rows of a sheet
    end: int  # where the next one is
    next_line: int
    comment: bool = False
    after_blank: bool = False


def too_many_columns(line: int) -> StudyError:
    return StudyError(
        f"row {line} is over the limit of {MOST_COLUMNS:,} columns. Write one row for each "
        "instant, and check that the file has its line endings."
    )


def line_at(content: bytes, start: int) -> tuple[str, int]:
    """The line, and where the next one starts."""
    end = content.find(b"\n", start, start + LONGEST_LINE + 1)
    if end < 0 and (end := len(content)) - start > LONGEST_LINE:
        raise StudyError(
            f"row {line_number(content, start)} is over the limit of 16 MiB for a line. Check "
            "that the file is a table, and has its line endings."
        )
    return content[start:end].decode(), end + 1


def line_number(content: bytes, start: int) -> int:
    return content.count(b"\n", 0, start) + 1


def lines_from(content: bytes, start: int) -> Iterator[str]:
    while start < len(content):
        text, start = line_at(content, start)
        yield text


def lines_backwards(content: bytes, first: int, last: int) -> Iterator[tuple[int, str]]:
    """Each with where it starts, from the one that holds byte `last` to the one at `first`."""
    end = last
    while end >= first:
        start = content.rfind(b"\n", 0, end) + 1
        yield start, line_at(content, start)[0]
        end = start - 1


def split(text: str, separator: str, most: int = MOST_COLUMNS) -> list[str]:
    """One line's cells. A quotation mark that is out of place stays in its cell."""
    if separator == SPACES:
        text = _RUN_TOGETHER.sub(" ", text) if "-" in text else text
        if '"' not in text and text.isascii():
            return text.split(None, most)
        text = " ".join(filter(None, _SPACE.split(text)))
    if '"' in text and (cells := _unquoted(text, separator)) is not None:
        return cells
    return text.split(separator, most) if text or separator != SPACES else []


def row_at(content: bytes, start: int, line: int, separator: str, alone: bool) -> Row:
    """Unless `alone`, it takes in the following lines where a quoted cell runs on."""
    text, end = line_at(content, start)
    row = Row(line, text, split(text, separator), start, end, line + 1)
    if len(row.cells) > MOST_COLUMNS:
        raise too_many_columns(line)
    if alone or not leaves_quote_open(row):
        return row
    for extra in range(1, _MOST_QUOTED_LINES):
        if end >= len(content):
            break
        more, end = line_at(content, end)
        if sum(map(is_number, split(more.partition('"')[0], separator, 20))) > 1:
            break  # That is the next row, and no part of a note.
        text += "\n" + more
        if '"' in more and (cells := _unquoted(text, separator)) is not None:
            return Row(line, text, cells, start, end, line + 1 + extra)
    return row


def leaves_quote_open(row: Row) -> bool:
    return row.text.count('"') % 2 == 1 and any(
        cell.lstrip().startswith('"') and cell.count('"') % 2 for cell in row.cells
    )


def _unquoted(text: str, separator: str) -> list[str] | None:
    for _ in range(2):
        try:
            rows = csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True)
            return next(rows)
        except csv.Error:
            text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text)
    return None
