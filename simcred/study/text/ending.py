"""The end of a table: words under it, and signs that its last row was cut short."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from simcred.study.text.body import is_empty, is_footer
from simcred.study.text.form import Form, is_rule
from simcred.study.text.lines import Row
from simcred.study.text.numbers import is_gap

_MOST_FOOTER_ROWS = 20
_ROWS_AS_PROOF, _ROWS_AS_HINT = 8, 3
_FRACTION = re.compile(r"[.,]\d+(?:[eEdD][-+]?\d+)?$")


@dataclass(frozen=True)
class Ending:
    footer: Row | None  # its first row
    last_rows: list[Row]  # up to two of the table's, the last first


def find_ending(backwards: Iterable[Row], form: Form) -> Ending:
    footer: list[Row] = []
    last: list[Row] = []
    for row in backwards:
        if row.comment or is_empty(row) or is_rule(row.text):
            continue
        if row.text.count('"') % 2:  # It may be the end of a note that has several lines.
            break
        if not last and len(footer) < _MOST_FOOTER_ROWS and is_footer(row, form):
            footer.append(row)
        else:
            last.append(row)
        if len(last) == 2:
            break
    return Ending(footer[-1] if footer and last else None, last)


def is_cut_short(texts: Sequence[str]) -> bool | None:
    """For the last cells of a file with no final line ending: True if surely, None if perhaps."""
    *earlier, last = texts
    if len(earlier) < _ROWS_AS_HINT or any(map(is_gap, earlier)):
        return False
    if last in ("", "-"):
        return None
    endings = {_ending(text) for text in earlier}
    if is_gap(last) or len(endings) > 1 or len(_ending(last)) >= len(usual := endings.pop()):
        return False
    # Only a fixed format writes a final zero, or an exponent in every row.
    fixed = any(text.endswith("0") for text in earlier) or not usual[1:].isdigit()
    if fixed and len(earlier) >= _ROWS_AS_PROOF:
        return True
    return None if fixed or len(earlier) >= _ROWS_AS_PROOF else False


def _ending(text: str) -> str:
    """The shape of what follows the whole part."""
    fraction = _FRACTION.search(text[-100:])
    return re.sub(r"\d", "1", fraction[0]).replace("-", "+") if fraction else ""
