"""The rows from the top of a file to a little way into its numbers, and what each could be."""

from collections.abc import Iterable
from functools import cached_property

from simcred.errors import StudyError
from simcred.study.text.form import VALUES, Form, Kind, after_mark, filled_length, is_rule, kind_of
from simcred.study.text.lines import SPACES, Row
from simcred.study.text.words import (
    are_fault_codes,
    are_units,
    fitted_names,
    is_time_name,
    is_title,
)

_MOST_ROWS_ABOVE = 1_000_000
_SURE_ROWS = 8  # of numbers, one after another, to be past any preamble
_MOST_PAST_FIRST = 2000  # rows, where numbers are too sparse to be sure of


class Candidate:
    """A row that is not empty."""

    def __init__(self, row: Row, form: Form) -> None:
        self.row, self._form = row, form

    @cached_property
    def kinds(self) -> list[Kind]:
        return self._form.kinds(self.row.cells)

    @property
    def values(self) -> int:
        return sum(kind in VALUES for kind in self.kinds)

    @cached_property
    def is_data(self) -> bool:
        form, cells = self._form, self.row.cells
        if self.row.comment or not (form.covers(cells) or len(cells) > max(form.numeric)):
            return False
        if form.separator == SPACES and not form.covers(cells):
            return False
        return Kind.TEXT not in self.kinds and self.values > 0

    @property
    def is_full(self) -> bool:
        return self.is_data and 2 * self.values > len(self.kinds)

    @cached_property
    def names(self) -> list[str]:
        """Its cells, if it were the header."""
        row, form = self.row, self._form
        cells = row.cells
        if form.separator is None:
            if row.comment:
                cells = [after_mark(cells[0], None) or "", *cells[1:]]
                cells = cells[1:] if not cells[0] and form.lead == 0 else cells
        elif "\n" not in row.text:
            text = (after_mark(row.text, form.separator) or "") if row.comment else row.text
            cells = fitted_names(text, form.separator, form.width, row.comment)
        return [" ".join(cell.split())[:1000] for cell in cells]

    @cached_property
    def names_time(self) -> bool:
        return any(map(is_time_name, self.names[:20]))

    @property
    def is_timed_header(self) -> bool:
        """Unlike the setting Time,12:00."""
        return self.names_time and not any(kind_of(name) in VALUES for name in self.names)

    @cached_property
    def name_kinds(self) -> list[Kind]:
        return self._form.kinds(self.names)

    @property
    def words(self) -> int:
        return self.name_kinds.count(Kind.TEXT)

    @cached_property
    def is_worded(self) -> bool:
        """It could be a header: it has a cell for each column, and words in more than a title's."""
        names, form = self.names, self._form
        if not form.covers(names) or not self.words:
            return False
        alone = filled_length(names) == 1 < form.width and is_title(names[0], 1)
        return self.names_time or not (alone or are_fault_codes(names, form) or is_rule(names[0]))

    @property
    def is_named(self) -> bool:
        """It has a word over every numeric column, or else names the time."""
        if not self.is_worded or filled_length(self.names) < min(self._form.width, 2):
            return False
        return self.names_time or self.words == len(self.name_kinds)

    @cached_property
    def is_units(self) -> bool:
        fits = self._form.separator != SPACES or self._form.covers(self.names)
        # An oscilloscope writes its settings beside the units.
        names, width = self.names, self._form.width
        beside = [name for name in names[width:] if kind_of(name) is not Kind.NUMBER]
        return fits and are_units(names[:width] + beside, self._form)


def first_rows(rows: Iterable[Row], form: Form, at_least: int) -> list[Candidate]:
    """`at_least` is a line that they must get past."""
    found: list[Candidate] = []
    in_a_row = past_first = 0
    for row in rows:
        found.append(candidate := Candidate(row, form))
        if not row.comment:
            in_a_row = in_a_row + 1 if candidate.is_full else 0
        past_first += candidate.is_data or (past_first > 0 and row.comment)
        if row.line > at_least and (in_a_row >= _SURE_ROWS or past_first >= _MOST_PAST_FIRST):
            break
        if len(found) > _MOST_ROWS_ABOVE:
            raise StudyError(
                f"its first {_MOST_ROWS_ABOVE:,} rows are not like its last. Keep one table in it."
            )
    return found
