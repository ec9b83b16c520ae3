"""Choosing the row of names among those above the numbers."""

from collections.abc import Sequence
from itertools import pairwise

from simcred.study.text.first_rows import Candidate
from simcred.study.text.form import VALUES, Form
from simcred.study.text.words import are_familiar, are_mistyped_numbers, is_bracketed, is_title

_MOST_SETTINGS = 3  # rows of numbers that may be a preamble's own little table


def header_among(
    above: Sequence[Candidate], form: Form, blank_below: bool
) -> tuple[int | None, bool]:
    """Its index, and whether it is surely no row of data."""
    named = _named(above, form, comments=False)
    commented = _named(above, form, comments=True)
    if not named or not above[named[-1]].names_time:
        timed = [index for index in commented if above[index].names_time]
        if timed and (not named or timed[-1] > named[-1] or above[named[0]].is_units):
            return timed[-1], True
        if commented and named and all(map(is_bracketed, above[named[-1]].names)):
            return commented[-1], True
    if not named:
        if (partly := _partly_named(above, form, blank_below))[0] is not None:
            return partly
        worded = [index for index, row in enumerate(above) if row.row.comment and row.is_worded]
        return max(commented or worded, default=None), True
    last = named[-1]
    # Over its units, a header is known even with blanks or numbers among its names.
    for index in reversed(range(max(last, 1), len(above))):
        upper, lower = above[index - 1], above[index]
        adjoin = not (lower.row.after_blank or upper.row.comment or lower.row.comment)
        paired = adjoin and lower.is_units and upper.is_worded and not upper.is_units
        if paired and (upper.is_named or are_familiar(lower.names)):
            return index - 1, True
    if len(form.numeric) == 1:
        return _over_one_column(above, named)
    if len(named) > 1 and named[-2] == last - 1 and not above[last].row.after_blank:
        upper, lower = above[last - 1], above[last]
        if upper.is_timed_header and not lower.names_time:
            return last - 1, True
    return last, True


def _named(above: Sequence[Candidate], form: Form, comments: bool) -> list[int]:
    """Units, or mistyped numbers, are a header only where no names stand above them."""
    named = [i for i, row in enumerate(above) if row.row.comment == comments and row.is_named]

    def stands_alone(before: Candidate, row: Candidate) -> bool:
        if row.row.after_blank and _is_title(before):
            return True
        return not (row.is_units or are_mistyped_numbers(row.names, form))

    return named[:1] + [i for before, i in pairwise(named) if stands_alone(above[before], above[i])]


def _is_title(row: Candidate) -> bool:
    return len(row.names) == 1 and is_title(row.names[0], 2)


def _partly_named(
    above: Sequence[Candidate], form: Form, blank_below: bool
) -> tuple[int | None, bool]:
    """With blanks or numbers among its names. It is the first, as the next may be bad data."""
    worded: list[int] = []
    for index, row in enumerate(above):
        if row.row.after_blank and worded and above[worded[0]].values:
            worded.clear()  # Those were settings, such as Rate,100.
        if row.row.comment or not row.is_worded:
            continue
        if not form.starts_with_value(row.names) or row.words >= max(row.values, 2):
            worded.append(index)
    if not worded:
        return None, True
    timed = [index for index in worded if above[index].names_time]
    index = (timed or [i for i in worded if all(above[i].names[1 : form.width])] or worded)[0]
    values = sum(kind in VALUES for kind in above[index].name_kinds)
    if values and blank_below and len(worded) > 1:
        return None, True
    return index, above[index].words > values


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
    if earlier and earlier.is_timed_header:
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
