"""Which rows are a table's preamble, its header and its units, and where its data starts.

Only rows above the header are passed over. Below it, what is not surely units or more of the names
is data, so that a wrong first row is an error like any other.
"""

from collections.abc import Iterable, Sequence
from typing import Literal

from simcred.errors import StudyError
from simcred.study.text.first_rows import Candidate, first_rows
from simcred.study.text.form import VALUES, Form, filled_length
from simcred.study.text.header_row import header_among, later_header
from simcred.study.text.headerless import headerless, without_full_header
from simcred.study.text.heading import TO_SETTLE, Heading, heading_after
from simcred.study.text.lines import Row
from simcred.study.text.passed_rows import data_above
from simcred.study.text.words import (
    are_group_labels,
    are_sampling_notes,
    completed,
    continues_names,
    is_bracketed,
    is_time_name,
)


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
        return headerless(found, first, form, stated=True)
    index, sure = header_among(found[:first], form, found[first].row.after_blank)
    while (later := later_header(found, first, index, form)) is not None:
        first = next(i for i in range(later, len(found)) if found[i].is_data)
        index = later
    if index is None:
        return without_full_header(found, first, form)
    heading = _from(found, index, form)
    if not sure:
        heading.warnings.append(
            f"row {heading.line} is taken as the header, but may be data. {TO_SETTLE}"
        )
    if passed := data_above(found[:index], found[index], form):
        heading.warnings.append(
            f"row {passed} looks like data, but is passed over because the header is in row "
            f"{heading.line}. {TO_SETTLE}"
        )
    return heading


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
    return heading_after(found[by_line[max(lines)]].row, names, units, lines[0])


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
    return heading_after(last.row, names, units, header.row.line)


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
