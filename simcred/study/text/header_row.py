"""Choosing the row of names among those above the numbers."""

from collections.abc import Sequence
from itertools import pairwise

from simcred.study.text.first_rows import Candidate
from simcred.study.text.form import VALUES, Form, Kind
from simcred.study.text.words import is_bracketed

_MOST_SETTINGS = 3  # rows of numbers that may be a preamble's own little table


def header_among(
    above: Sequence[Candidate], form: Form, blank_below: bool
) -> tuple[int | None, bool]:
    """Its index, and whether it is surely no row of data."""
    named = _named(above, comments=False)
    if not named or not above[named[-1]].names_time:
        commented = _named(above, comments=True)
        timed = [index for index in commented if above[index].names_time]
        if timed and (not named or timed[-1] > named[-1] or above[named[0]].is_units):
            return timed[-1], True
        if commented and (not named or all(map(is_bracketed, above[named[0]].names))):
            worded = _partly_named(above, form, blank_below)
            return worded if worded[0] is not None and not named else (commented[-1], True)
    if not named:
        return _partly_named(above, form, blank_below)
    if len(form.numeric) == 1:
        return _over_one_column(above, named)
    last = named[-1]
    if len(named) > 1 and named[-2] == last - 1 and not above[last].row.after_blank:
        upper, lower = above[last - 1], above[last]
        if upper.names_time and not upper.values and not lower.names_time:
            return last - 1, True
    return last, True


def _named(above: Sequence[Candidate], comments: bool) -> list[int]:
    """A row of units is a header only where no names stand above it."""
    named = [i for i, row in enumerate(above) if row.row.comment == comments and row.is_named]
    return named[:1] + [
        index
        for before, index in pairwise(named)
        if not above[index].is_units or (above[index].row.after_blank and _is_title(above[before]))
    ]


def _is_title(row: Candidate) -> bool:
    words = row.names[0].partition("(")[0].partition("[")[0].split()
    return len(row.names) == 1 and (len(words) > 2 or ": " in row.names[0])


def _partly_named(
    above: Sequence[Candidate], form: Form, blank_below: bool
) -> tuple[int | None, bool]:
    """With blanks or numbers among its names. It is the first, as the next may be bad data."""
    worded: list[int] = []
    for index, row in enumerate(above):
        if row.row.after_blank and worded and above[worded[0]].values:
            worded.clear()  # Those were settings, such as Rate,100.
        words = row.name_kinds.count(Kind.TEXT) if not row.row.comment and row.is_worded else 0
        if words and (not form.starts_with_value(row.names) or words > row.values):
            worded.append(index)
    if not worded:
        return None, True
    timed = [index for index in worded if above[index].names_time]
    index = (timed or [i for i in worded if all(above[i].names[1 : form.width])] or worded)[0]
    has_values = any(kind in VALUES for kind in above[index].name_kinds)
    if has_values and blank_below and len(worded) > 1:
        return None, True
    return index, not has_values


def _over_one_column(above: Sequence[Candidate], named: list[int]) -> tuple[int, bool]:
    """A later row of text may be a wrong value, so only what reads as a title is passed over."""
    if timed := [index for index in named if above[index].names_time]:
        return timed[-1], True
    sure = True
    for index in named[:-1]:
        set_apart, title = above[index + 1].row.after_blank, _is_title(above[index])
        if not (set_apart or title):
            return index, sure
        sure = set_apart and " " in above[index].row.text
    return named[-1], sure


def later_header(
    found: Sequence[Candidate], first: int, header: int | None, form: Form
) -> int | None:
    """A better one below the first numbers, which are then a part of the preamble."""
    earlier = found[header] if header is not None else None
    if earlier and earlier.names_time and not earlier.values:
        return None
    last = max((index for index, row in enumerate(found) if row.is_data), default=0)
    full, set_apart = 0, False
    for index in range(first, last):
        row = found[index]
        full += row.is_full
        set_apart = not row.is_data and (set_apart or row.row.after_blank)
        if row.is_data or row.row.comment or not row.is_named or row.is_units:
            continue
        if earlier and row.names == earlier.names:
            return None
        several = len(form.numeric) > 1 and not row.values
        settings = several and (not full or (set_apart and full <= _MOST_SETTINGS))
        if row.names_time or settings or (not earlier and set_apart and form.width > 1):
            below = next(i for i in range(index, last + 1) if found[i].is_data)
            better, _ = header_among(found[index:below], form, found[below].row.after_blank)
            return index + (better or 0)
    return None
