"""The form of a table's rows, and so which lines are rows and which are comments."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from itertools import pairwise
from typing import Self

from simcred.study.text.clock_forms import clock_form
from simcred.study.text.lines import SPACES
from simcred.study.text.numbers import is_gap, is_number

_MARK = re.compile(r' *+(?:"(?=[#%!] ))?([#%!@;]|//|\$(?= )|\*++(?= *+[^\W\d]))[#%!/;*]*+')
_FAULT_CODE = re.compile(
    r" *+#(?:[¡¿]?[^\W\da-z](?:[^\Wa-z]|[/.])*+[!?]|(?:N/?[AV]|N/[BD]|I/T|Н/Д|YOK)\b|NAME"  # noqa: RUF001
    r"|#{3,}+(?= *+[,;\t|]| +[-\d]))"
)
_RULE = re.compile(r"(?=.*(?:[-=_]{4}|[-=]{3}:?[ |+]|\|:?---))[-=_+|: \t]*+")
_CELLS_SAMPLED = 30_000


class Kind(Enum):
    GAP, NUMBER, CLOCK, TEXT = range(4)


VALUES = (Kind.NUMBER, Kind.CLOCK)


def kind_of(cell: str, gaps: Collection[str] = ()) -> Kind:
    text = cell.strip()
    if gaps and text.lower() in gaps:
        return Kind.GAP
    return _kind(text) if len(text) < 1200 else Kind.TEXT


@lru_cache(maxsize=4096)
def _kind(text: str) -> Kind:
    if is_number(text):
        return Kind.NUMBER
    if is_gap(text):
        return Kind.GAP
    # A bare "10 s" may well be a column's name.
    form = clock_form(text) if len(text) > 3 else None
    return Kind.CLOCK if form and (form[0] == "stamp" or ":" in text) else Kind.TEXT


def after_mark(text: str, separator: str | None) -> str | None:
    """What follows the mark, if the line starts as a comment does."""
    mark = _MARK.match(text)
    if not mark or mark[1] == separator or _FAULT_CODE.match(text):
        return None
    return text[mark.end() :]


def is_rule(text: str) -> bool:
    """A line drawn across the table."""
    return bool(_RULE.fullmatch(text))


def filled_length(cells: Sequence[str]) -> int:
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return length


@dataclass(frozen=True)
class Form:
    separator: str | None  # None for a sheet
    width: int  # up to the last cell that a typical row fills
    lead: int  # the first column that is ever filled
    numeric: dict[int, Kind]  # the columns of numbers or of clocks
    gaps: Collection[str]  # as the study spells them, in lower case
    # In rows cut at spaces, a timestamp has several pieces. These are each column's first.
    pieces: Sequence[int] = ()

    @classmethod
    def of(cls, rows: Sequence[list[str]], separator: str | None, gaps: Collection[str]) -> Self:
        width = Counter(map(filled_length, rows)).most_common(1)[0][0]
        if separator == SPACES:
            rows = [cells for cells in rows if len(cells) == width]
        rows = rows[: max(3, _CELLS_SAMPLED // max(width, 1))]
        numeric, filled = {}, []
        for column in range(max(map(filled_length, rows))):
            cells = [row[column] for row in rows if column < len(row)]
            kinds = [kind_of(cell, gaps) for cell in cells]
            numbers, clocks = kinds.count(Kind.NUMBER), kinds.count(Kind.CLOCK)
            if "".join(cells).strip():
                filled.append(column)
            if 2 * len(cells) >= len(rows) and numbers + clocks >= max(kinds.count(Kind.TEXT), 1):
                numeric[column] = Kind.NUMBER if numbers > clocks else Kind.CLOCK
        width = max(width, max(numeric, default=0) + 1)
        return cls(separator, width, min(filled, default=0), numeric, gaps)

    def kinds(self, cells: Sequence[str]) -> list[Kind]:
        """Of the cells in the numeric columns. A date among numbers is text."""
        kinds = []
        for column, usual in self.numeric.items():
            kind = kind_of(cells[column], self.gaps) if column < len(cells) else Kind.GAP
            kinds.append(Kind.TEXT if kind is Kind.CLOCK and usual is Kind.NUMBER else kind)
        return kinds

    def has_values(self, cells: Sequence[str]) -> bool:
        return any(kind in VALUES for kind in self.kinds(cells))

    def covers(self, cells: Sequence[str]) -> bool:
        return len(cells) == self.width if self.separator == SPACES else len(cells) >= self.width

    def starts_with_value(self, cells: Sequence[str]) -> bool:
        return (
            self.lead in self.numeric
            and self.lead < len(cells)
            and kind_of(cells[self.lead], self.gaps) is self.numeric[self.lead]
        )

    def is_comment(self, text: str, cells: Sequence[str]) -> bool:
        """A row of numbers is not one just because it starts with #N/A, or with specimen #A1."""
        if after_mark(text, self.separator) is None:
            return False
        if self.lead in self.numeric or text.lstrip(' "').startswith("# "):
            return True
        return not (self.covers(cells) and self.has_values(cells))


def joined(cells: list[str], pieces: Sequence[int]) -> list[str]:
    """With each timestamp in one cell. `pieces` ends with the number of cells in a whole row."""
    if not pieces or len(cells) != pieces[-1]:
        return cells
    return [" ".join(cells[start:stop]) for start, stop in pairwise(pieces)]
