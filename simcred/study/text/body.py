"""The rows under a table's heading."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from simcred.core.arrays import Integers
from simcred.errors import StudyError
from simcred.study.text.cells import Cells, FewCells
from simcred.study.text.comments import check_same_header, is_labelled
from simcred.study.text.form import Form, after_mark, filled_length, is_rule, joined
from simcred.study.text.heading import Heading
from simcred.study.text.lines import SPACES, Row, leaves_quote_open
from simcred.study.text.numbers import is_number
from simcred.study.text.passed_rows import looks_like_row, passed_as_comment

TRAILING_COMMENT = r"[ \t](?:[#!]|//|%[ \t]*[A-Za-z])"
_TRAILING_COMMENT = re.compile(TRAILING_COMMENT)
# Lines that start so are no comment, no rule and not empty.
PLAIN_START = r'[ \t"+.{separator}-]*[0-9A-Za-z]'


@dataclass(frozen=True)
class Body:
    lines: Integers  # each row's
    column: Callable[[int], Cells]


@dataclass
class Rules:
    """What becomes of each row. Every way of reading a body hands its unusual rows to this."""

    form: Form
    width: int
    heading: Heading
    warnings: dict[str, str] = field(default_factory=dict)  # one of each kind

    def cells(self, row: Row) -> list[str] | None:
        """One for each column; None for a row that is passed over."""
        if row.comment:
            self._note_comment(row)
        if self.is_comment(row):
            return None
        if is_empty(row) or is_rule(row.text):
            return None
        if self.form.separator and leaves_quote_open(row):
            raise StudyError(
                f"row {row.line} cannot be read: a quotation mark in it is not closed."
            )
        cells = self.without_comment(row)
        if len(cells) == self.width:
            return cells
        if self.form.separator == SPACES or filled_length(cells) > self.width:
            raise self.misfit(row.line, len(cells))
        return (cells + [""] * self.width)[: self.width]

    def is_comment(self, row: Row) -> bool:
        return row.comment and not is_labelled(row, self.form, self.heading.names)

    def without_comment(self, row: Row) -> list[str]:
        """Only what follows a whole row, and a number, can be a comment."""
        cells, last = row.cells, self.width - 1
        if not self.form.separator or len(cells) <= last or not _TRAILING_COMMENT.search(row.text):
            return cells
        if self.form.separator == SPACES:
            count = self.form.pieces[-1] if self.form.pieces else self.width
            if _TRAILING_COMMENT.match(" " + " ".join(cells[count : count + 2])):
                return joined(cells[:count], self.form.pieces)
        elif (mark := _TRAILING_COMMENT.search(cells[last])) and is_number(
            value := cells[last][: mark.start()]
        ):
            return [*cells[:last], value]
        elif len(cells) > self.width and (after_mark(cells[self.width], None) or "").strip():
            return cells[: self.width]
        return cells

    def misfit(self, line: int, count: int) -> StudyError:
        header = self.heading.line
        others = f"the header in row {header} has" if header else "others have"
        gaps = " Between spaces, write a gap as NaN." if self.form.separator == SPACES else ""
        return StudyError(
            f"row {line} has {count} cells, but {others} {self.width}. Is the row cut short, or "
            f"does a cell hold the separator?{gaps} If the table is misread, state `separator` or "
            "`header`."
        )

    def _note_comment(self, row: Row) -> None:
        if not self.is_comment(row):
            if row.cells[0].strip("# ").isdigit():
                self.warnings.setdefault(
                    "label",
                    f"row {row.line} is read as data, with the label {row.cells[0][:40]!r}. If it "
                    "is a comment, put a space after its #.",
                )
            return
        check_same_header(row, self.form, self.heading)
        if "comment" not in self.warnings and looks_like_row(row, self.form):
            self.warnings["comment"] = passed_as_comment(row)


def is_empty(row: Row) -> bool:
    """A quoted empty cell alone is a gap, and not an empty row."""
    return not "".join(row.cells).strip() and row.text != '""'


def listed_body(lines: Sequence[int], rows: Sequence[Sequence[str]], width: int) -> Body:
    columns = list(zip(*rows, strict=True)) or [()] * width
    return Body(np.array(lines, dtype=np.int64), lambda index: FewCells(columns[index]))


def careful_body(rows: Iterable[Row], rules: Rules) -> Body:
    kept = [(row.line, cells) for row in rows if (cells := rules.cells(row)) is not None]
    return listed_body([line for line, _ in kept], [cells for _, cells in kept], rules.width)
