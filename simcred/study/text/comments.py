"""Lines under the heading that start as comments do, but may be rows or a new header."""

import re
from collections.abc import Sequence

from simcred.errors import StudyError
from simcred.study.text.first_rows import Candidate
from simcred.study.text.form import VALUES, Form, kind_of
from simcred.study.text.heading import Heading
from simcred.study.text.lines import SPACES, Row
from simcred.study.text.words import are_familiar, is_time_name

_NAME_AND_UNIT = re.compile(r"([^(\[]*)[(\[]?([^)\]]*)")


def is_labelled(row: Row, form: Form, names: Sequence[str]) -> bool:
    """Whether its # starts a label, as in #2b, and does not put a row of numbers out of use."""
    if form.separator == SPACES or not re.match(r" *#[^\s#]", row.text):
        return False
    if not (form.covers(row.cells) and form.has_values(row.cells)):
        return False
    label = row.cells[0].strip()[1:]
    if label.isdigit():
        return bool(names) and not is_time_name(names[0])
    return kind_of(label) not in VALUES


def check_same_header(row: Row, form: Form, heading: Heading) -> None:
    if not heading.names or row.line < heading.data_line:
        return
    own = Candidate(row, form)
    if len(own.names) != len(heading.names):
        return
    (names, units), (first_names, first_units) = map(_apart, (own.names, heading.names))
    first_units = _units(heading.units) or first_units
    if names != first_names and any(first_units) and own.is_units and are_familiar(own.names):
        names, units = first_names, _units(own.names)
    if names == first_names:
        changed = any(a and b and a != b for a, b in zip(units, first_units, strict=False))
    else:
        shared = len(set(names) & set(first_names))
        alike = heading.is_comment and 2 * shared >= len(names) and own.is_named
        changed = alike or sorted(names) == sorted(first_names)
    if changed:
        raise StudyError(
            f"row {row.line} gives other names or units than the header in row {heading.line}. "
            "Keep one table in a file or, if that row is only a note, remove it."
        )


def _apart(titles: Sequence[str]) -> tuple[list[str], list[str]]:
    parts = [_NAME_AND_UNIT.findall(title)[0] for title in titles]
    return [name.strip() for name, _ in parts], [unit.strip() for _, unit in parts]


def _units(cells: Sequence[str]) -> list[str]:
    return [cell.strip("[]() ") for cell in cells]
