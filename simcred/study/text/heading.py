"""Which rows are a table's preamble, its header and its units, and where its data starts.

Only rows above the header are passed over. Below it, what is not surely units or more of the names
is data, so that a wrong first row is an error like any other.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from simcred.errors import StudyError
from simcred.study.text.first_rows import Candidate, first_rows
from simcred.study.text.form import VALUES, Form, Kind, filled_length, kind_of
from simcred.study.text.header_row import header_among, later_header
from simcred.study.text.lines import SPACES, Row
from simcred.study.text.numbers import is_gap
from simcred.study.text.passed_rows import data_above, looks_like_row, passed_as_comment
from simcred.study.text.words import (
    are_group_labels,
    are_sampling_notes,
    completed,
    continues_names,
    is_bracketed,
    is_time_name,
)

_TO_SETTLE = "State header = ROW in the study, or header = false."
_SPACED_THOUSANDS = re.compile(r"\s-?\d{1,3} \d{3}\b")


@dataclass
class Heading:
    names: list[str]  # empty where there is no header
    units: list[str]
    line: int | None  # the header's
    start: int  # of the data, as Row counts
    first_line: int
    warnings: list[str] = field(default_factory=list)
    is_comment: bool = False
    data_line: int = 0  # the first that is no comment


def find_heading(
    rows: Iterable[Row], form: Form, stated: list[int] | Literal[False] | None
) -> Heading:
    found = first_rows(rows, form, max(stated or [0]))
    heading = _among(found, form, stated)
    rows = [own.row for own in found]
    heading.is_comment = any(row.comment and row.line == heading.line for row in rows)
    lines = (row.line for row in rows if row.line >= heading.first_line and not row.comment)
    heading.data_line = next(lines, heading.first_line)
    return heading


def _among(
    found: Sequence[Candidate], form: Form, stated: list[int] | Literal[False] | None
) -> Heading:
    if stated:
        return _as_stated(found, form, stated)
    first = next((index for index, row in enumerate(found) if row.is_data), None)
    if first is None:
        first = max((i for i, row in enumerate(found) if not row.row.comment), default=-1)
        if first < 0:
            raise StudyError("there are no rows of numbers in it.")
    if stated is False:
        return _headerless(found, first, form, stated=True)
    index, sure = header_among(found[:first], form, found[first].row.after_blank)
    while (later := later_header(found, first, index, form)) is not None:
        first = next(i for i in range(later, len(found)) if found[i].is_data)
        index = later
    if index is None:
        return _without_full_header(found, first, form)
    heading = _from(found, index, form)
    if not sure:
        heading.warnings.append(
            f"row {heading.line} is taken as the header, but may be data. {_TO_SETTLE}"
        )
    if passed := data_above(found[:index], found[index], form):
        heading.warnings.append(
            f"row {passed} looks like data, but is passed over because the header is in row "
            f"{heading.line}. {_TO_SETTLE}"
        )
    return heading


def _after(row: Row, names: list[str], units: list[str], line: int) -> Heading:
    return Heading(names, units, line, row.end, row.next_line)


def _as_stated(found: Sequence[Candidate], form: Form, lines: list[int]) -> Heading:
    by_line = {row.row.line: index for index, row in enumerate(found)}
    for line in lines:
        if line not in by_line:
            raise StudyError(
                f"header = {line}, but that row is empty or past the end. Count from 1."
            )
    if len(lines) == 1:
        return _from(found, by_line[lines[0]], form)
    names, units = (found[by_line[line]].names for line in lines)
    return _after(found[by_line[max(lines)]].row, names, units, lines[0])


def _from(found: Sequence[Candidate], index: int, form: Form) -> Heading:
    """With whatever belongs to the header in the rows beside it."""
    header = last = found[index]
    names, units = header.names, []
    above = found[index - 1] if index and not header.row.after_blank else None
    if above and above.is_units and not (above.values or are_group_labels(above.names, names)):
        units = above.names
    elif (
        above
        and not (above.row.comment or above.values)
        and filled_length(above.names) > 1
        and len(above.names) + 1 >= form.width
    ):
        names = completed(above.names, names)
    has_units = False
    for below in found[index + 1 :]:
        if below.row.comment:
            marked = header.row.comment or any(map(is_bracketed, below.names))
            if has_units or not (marked and below.is_worded and below.is_units):
                continue
        if has_units:
            last = below if are_sampling_notes(below.names) else last
            break
        if below.is_units and not continues_names(names, below.names):
            units, has_units = below.names, True
        elif last is header and (below.is_units or _has_second_lines(names, below)):
            names = _joined(names, below.names)
        else:
            break
        last = below
    return _after(last.row, names, units, header.row.line)


def _has_second_lines(names: Sequence[str], below: Candidate) -> bool:
    """Whether the names need the row below: they repeat, or have blanks that it fills."""
    if not below.is_worded or any(kind in VALUES for kind in below.name_kinds):
        return False
    before = list(names[: filled_length(below.names)])
    after = _joined(before, below.names)
    return len(set(after)) == len(after) and (len(set(before)) < len(before) or not all(before[1:]))


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A heading spans the blanks to its right."""
    names, spanning = [], ""
    for column in range(max(len(upper), filled_length(lower))):
        above, below = (row[column] if column < len(row) else "" for row in (upper, lower))
        names.append(f"{above or spanning} {below}".strip() if below else above)
        spanning = "" if is_time_name(above) else above or spanning
    return names


def _without_full_header(found: Sequence[Candidate], first: int, form: Form) -> Heading:
    heading = _headerless(found, first, form, stated=False)
    above = [row for row in found[:first] if row.row.line < heading.first_line]
    if form.separator == SPACES and len(above) > 1 and not found[first].row.after_blank:
        # pandas prints the name of its index on a row of its own, padded as wide as the others.
        upper, lower = (own.row for own in above[-2:])
        names = lower.cells + upper.cells
        padded = upper.text.startswith(" ") and len(upper.text) == len(lower.text)
        if padded and len(lower.cells) == 1 and len(names) == form.width and not lower.comment:
            return _after(lower, names, [], upper.line)
    for row in reversed(above[-3:]):
        names = row.names
        if row.row.comment and row.names_time and len(names) == 1:
            return _after(row.row, names + [""] * (form.width - 1), [], row.row.line)
        if not row.row.comment and (indexed := _over_counter(row, found[first:], form)):
            return indexed
        if row.row.comment or (
            form.separator == SPACES and not found[first].row.text.startswith('"')
        ):
            continue
        if filled_length(names) > 1 and not form.covers(names) and not row.values:
            # R leaves out the name of its column of row labels. Otherwise the rows will not fit.
            labelled = len(names) == form.width - 1 and found[first].row.text.startswith('"')
            if labelled or not found[first].row.after_blank or row.names_time:
                return _after(row.row, [""] * labelled + names, [], row.row.line)
    if above and above[-1].is_timed_header and not above[-1].row.comment:
        heading.warnings.append(
            f"row {above[-1].row.line} is passed over, since it has not one name for each column. "
            "Put a name that has spaces in quotation marks."
        )
    return heading


def _over_counter(row: Candidate, below: Sequence[Candidate], form: Form) -> Heading | None:
    """pandas and R do not name the counter that leads their rows."""
    names, first = row.names, below[0].row
    if form.separator in (",", None) or first.after_blank or len(names) != form.width - 1:
        return None
    if first.line != row.row.next_line or any(kind_of(name) is not Kind.TEXT for name in names):
        return None
    if first.text.startswith('"'):  # Quoted labels are known without counting.
        return None
    indented = row.row.text.startswith(" ") and first.text.startswith("0")
    counter = [own.row.cells[0] for own in below if own.is_data]
    if counter != [str(n + (not indented)) for n in range(len(counter))]:
        return None
    if not indented and all(_SPACED_THOUSANDS.search(own.row.text) for own in below):
        return None
    heading = _after(row.row, ["", *names], [], row.row.line)
    if not indented:
        heading.warnings.append(
            f"row {heading.line} has one name too few, so the first column is taken to count the "
            "rows. To be sure, name every column."
        )
    return heading if indented or len(names) > 1 or form.separator == "\t" else None


def _headerless(found: Sequence[Candidate], first: int, form: Form, stated: bool) -> Heading:
    """Above the first good row, those that may be bad rows are data too."""
    warnings: list[str] = []
    for index in reversed(range(first)):
        row, adjoins = found[index], not found[index + 1].row.after_blank
        cells = row.row.cells
        if row.row.comment:
            if adjoins and not warnings and looks_like_row(row.row, form):
                warnings.append(passed_as_comment(row.row))
            continue
        starts, whole = form.starts_with_value(cells), form.covers(cells)
        unread = (
            whole
            and (stated or not row.is_worded)
            and (form.width > 1) == (filled_length(cells) > 1)
        )
        all_gaps = set(row.kinds) == {Kind.GAP} and (whole or all(map(is_gap, cells)))
        if not (
            (starts and (whole or (adjoins and len(cells) > 1)))
            or (adjoins and (unread or all_gaps))
        ):
            if starts:
                warnings.append(f"row {row.row.line} is passed over as a title.")
            break
        first = index
    row = found[first]
    if not stated and _are_default_names(row.names, found[first + 1 :]):
        warnings.append(f"row {row.row.line} is taken as data, but may be a header. {_TO_SETTLE}")
    return Heading([], [], None, row.row.start, row.row.line, warnings)


def _are_default_names(cells: list[str], below: Sequence[Candidate]) -> bool:
    """pandas calls columns 0, 1 and so on. One or two such cells must stand out from the rest."""
    counts = [str(number) for number in range(len(cells))]
    if cells != counts:
        return len(cells) > 1 and cells == ["", *counts[:-1]]
    texts = [cell for row in below if row.is_data for cell in row.row.cells if not is_gap(cell)]
    return len(cells) > 2 or (bool(texts) and all(re.search("[.,eEdD]", text) for text in texts))
