"""Rows that are passed over, as comments or as a preamble, though they may be data."""

from collections.abc import Sequence

from simcred.errors import StudyError
from simcred.study.text.first_rows import Candidate
from simcred.study.text.form import VALUES, Form, Kind, after_mark, joined, kind_of
from simcred.study.text.lines import SPACES, Row, split


def looks_like_row(row: Row, form: Form) -> bool:
    if form.separator == SPACES:
        cells = joined(split(after_mark(row.text, SPACES) or "", SPACES), form.pieces)
    else:
        cells = [after_mark(row.cells[0], None) or "", *row.cells[1:]]
    return form.covers(cells) and form.has_values(cells) and Kind.TEXT not in form.kinds(cells)[1:]


def passed_as_comment(row: Row) -> str:
    return (
        f"row {row.line} is passed over as a comment, but looks like data. If it is data, remove "
        "the sign that it starts with."
    )


def data_above(above: Sequence[Candidate], header: Candidate, form: Form) -> int | None:
    """The first line that looks like data, of any width. Under like names, it is an error."""
    names = _words(header)
    first, earlier, in_a_row = None, None, list[int]()
    for row in above:
        if row.row.comment:
            earlier = row if _are_alike(_words(row), names) else earlier
            continue
        kinds = [kind_of(cell, form.gaps) for cell in row.row.cells[:50] if cell.strip()]
        if not any(kind in VALUES for kind in kinds):
            earlier = row if _are_alike(_words(row), names) else earlier if row.is_units else None
            in_a_row = []
        elif form.starts_with_value(row.row.cells) or form.lead not in form.numeric:
            in_a_row.append(row.row.line)
            several, bare = len(in_a_row) > 1, Kind.TEXT not in kinds
            if earlier and (several or (bare and len(_words(earlier) & names) > 1)):
                raise StudyError(
                    f"there is a table under row {earlier.row.line}, and another under row "
                    f"{header.row.line}. Keep one in the file, or state header = "
                    f"{header.row.line} to read only the later one."
                )
            first = first or (in_a_row[0] if several and bare and len(kinds) > 1 else None)
        else:
            earlier, in_a_row = None, []
        first = first or (row.row.line if row.is_full and row.values > 1 else None)
    return first


def _words(row: Candidate) -> set[str]:
    return set(" ".join(row.names).casefold().split())


def _are_alike(words: set[str], names: set[str]) -> bool:
    return 2 * len(words & names) >= len(words) > 0
