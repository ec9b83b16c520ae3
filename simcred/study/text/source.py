"""A text file's rows, once their separator and form are known."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from simcred.errors import StudyError
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.form import Form, joined
from simcred.study.text.lines import (
    MOST_COLUMNS,
    SPACES,
    Row,
    line_number,
    lines_backwards,
    lines_from,
    row_at,
    split,
    too_many_columns,
)
from simcred.study.text.sample import lines_of_names, sample_rows
from simcred.study.text.separators import Separator, find_separator, has_vectors, timestamp_pieces

_EXCELS_NOTE = re.compile(rb'"?sep=([\t -~])"?[,;\t]*\n', re.IGNORECASE)
_COMMENT_AFTER_NUMBER = re.compile(r"(?<=[\d.])[ \t]++(?:#(?![A-Z#])|!|//|%[ \t]*+[A-Za-z])")
_BLANK = b",; \t\n"
_NO_BRACKETS = bytes.maketrans(b"()", b"  ")


@dataclass(frozen=True)
class Source:
    content: bytes
    separator: str
    form: Form
    start: int  # of the first row
    separator_in_doubt: bool

    def row(self, start: int, line: int, alone: bool = False) -> Row:
        """With `alone`, it is one line even if it leaves a quotation mark open."""
        row = row_at(self.content, start, line, self.separator, alone=True)
        row.cells = joined(row.cells, self.form.pieces) if self._has_clock(row) else row.cells
        row.comment = self.form.is_comment(row.text, row.cells)
        if '"' in row.text and not (alone or row.comment):
            whole = row_at(self.content, start, line, self.separator, alone=False)
            return whole if whole.end > row.end else row
        return row

    def rows(self, start: int, line: int, end: int) -> Iterator[Row]:
        while start < end:
            yield (row := self.row(start, line))
            start, line = row.end, row.next_line

    def _has_clock(self, row: Row) -> bool:
        return bool(self.form.pieces and re.search(r"\d:\d", row.text))


def open_source(content: bytes, keys: DialectKeys, gaps: Collection[str]) -> Source:
    if not content[-4096:].strip(_BLANK):  # A spreadsheet may write a million empty rows.
        content = content[: content.find(b"\n", len(content.rstrip(_BLANK))) + 1 or len(content)]
    last_digit = max(map(content.rfind, b"0123456789"))
    if last_digit < 0 and not content.isascii():  # Other scripts have digits too.
        last_digit = len(content) - 1
    sample = sample_rows(lines_backwards(content, 0, last_digit))
    if not sample.texts:
        raise StudyError(
            "there are no rows of numbers in it." if content.strip() else "the file is empty."
        )
    texts = [_COMMENT_AFTER_NUMBER.split(text, 1)[0] for text in sample.texts]
    note = _EXCELS_NOTE.match(content)
    if has_vectors(texts) and b"(" in content:
        return open_source(content.translate(_NO_BRACKETS), keys, gaps)
    start = note.end() if note else 0
    names = lines_of_names(lines_from(content, start), sample)
    if stated := keys.separator or (note and note[1] != b'"' and note[1].decode()):
        separator = Separator(stated)
    else:
        separator = find_separator(texts, names, keys.decimal)
    rows = []
    for place, text in zip(sample.rows, texts, strict=True):
        rows.append(cells := split(text, separator.mark))
        if len(cells) > MOST_COLUMNS:
            raise too_many_columns(line_number(content, place))
    pieces = timestamp_pieces(rows[len(rows) // 2], names) if separator.mark == SPACES else []
    form = Form.of([joined(cells, pieces) for cells in rows], separator.mark, gaps)
    if not form.numeric:
        cut = f" when it is cut at {stated!r}" if stated else ""
        raise StudyError(
            f"there are no rows of numbers in it{cut}: row {line_number(content, sample.rows[0])} "
            f"is {texts[0][:60]!r}. If its cells are misread, state `separator`."
        )
    return Source(content, separator.mark, replace(form, pieces=pieces), start, separator.in_doubt)
