"""The heading of a table with no row that has a name for each column."""

import re
from collections.abc import Sequence

from simcred.study.text.first_rows import Candidate
from simcred.study.text.form import Form, Kind, filled_length, kind_of
from simcred.study.text.heading import TO_SETTLE, Heading, heading_after
from simcred.study.text.lines import SPACES
from simcred.study.text.numbers import is_gap
from simcred.study.text.passed_rows import looks_like_row, passed_as_comment

_SPACED_THOUSANDS = re.compile(r"\s-?\d{1,3} \d{3}\b")


def without_full_header(found: Sequence[Candidate], first: int, form: Form) -> Heading:
    heading = headerless(found, first, form, stated=False)
    above = [row for row in found[:first] if row.row.line < heading.first_line]
    if form.separator == SPACES and len(above) > 1 and not found[first].row.after_blank:
        # pandas prints the name of its index on a row of its own, padded as wide as the others.
        upper, lower = (own.row for own in above[-2:])
        names = lower.cells + upper.cells
        padded = upper.text.startswith(" ") and len(upper.text) == len(lower.text)
        if padded and len(lower.cells) == 1 and len(names) == form.width and not lower.comment:
            return heading_after(lower, names, [], upper.line)
    for row in reversed(above[-3:]):
        names = row.names
        if row.row.comment and row.names_time and len(names) == 1:
            return heading_after(row.row, names + [""] * (form.width - 1), [], row.row.line)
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
                return heading_after(row.row, [""] * labelled + names, [], row.row.line)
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
    heading = heading_after(row.row, ["", *names], [], row.row.line)
    if not indented:
        heading.warnings.append(
            f"row {heading.line} has one name too few, so the first column is taken to count the "
            "rows. To be sure, name every column."
        )
    return heading if indented or len(names) > 1 or form.separator == "\t" else None


def headerless(found: Sequence[Candidate], first: int, form: Form, stated: bool) -> Heading:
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
        warnings.append(f"row {row.row.line} is taken as data, but may be a header. {TO_SETTLE}")
    return Heading([], [], None, row.row.start, row.row.line, warnings)


def _are_default_names(cells: list[str], below: Sequence[Candidate]) -> bool:
    """pandas calls columns 0, 1 and so on. One or two such cells must stand out from the rest."""
    counts = [str(number) for number in range(len(cells))]
    if cells != counts:
        return len(cells) > 1 and cells == ["", *counts[:-1]]
    texts = [cell for row in below if row.is_data for cell in row.row.cells if not is_gap(cell)]
    return len(cells) > 2 or (bool(texts) and all(re.search("[.,eEdD]", text) for text in texts))
