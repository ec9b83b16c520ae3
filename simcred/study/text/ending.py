"""The end of a table: words under it, and signs that its last row was cut short."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from simcred.study.text.body import Rules, is_empty
from simcred.study.text.form import Form, Kind, filled_length, is_rule, kind_of
from simcred.study.text.lines import SPACES, Row
from simcred.study.text.numbers import is_gap
from simcred.study.text.words import are_fault_codes

_MOST_FOOTER_ROWS = 20
_MOST_LABELS_JUDGED = 10_000
_ROWS_AS_PROOF, _ROWS_AS_HINT = 8, 3
_FRACTION = re.compile(r"[.,]\d+(?:[eEdD][-+]?\d+)?$")
_EXPONENT = re.compile(r"[\d.,][eEdD][-+]?(\d*)$")
_MEAN = r"mean|average|avg|ave|mittel(?:wert)?|durchschnitt|moy(?:enne)?"
_STATISTIC = re.compile(
    rf"(?:(?:sample|overall|grand|arithmetic) )?(?:{_MEAN}|m[eé]diane?|sd|s\.d|sem|c\.?o?\.?v|rsd"
    r"|(?:std?|standard)[. _]*(?:dev(?:iation)?|err(?:or)?|abw(?:eichung)?)|std|stdev\.[sp]|stabw"
    r"|coef(?:f|ficient)?\.? (?:of|de) var(?:iation)?|variationskoeffizient|varian(?:ce|z)|range"
    r"|(?:min|max)(?:imum)?|sum(?:me)?|somme|totals?|gesamt|count|n|anzahl|nombre|[eé]cart[- ]type)"
    r"(?: values?)?[.:]? ?(?:[(\[].*[)\]]|%)?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Ending:
    footer: list[Row]  # the last first
    last_rows: list[Row]  # up to two of the table's, the last first
    kept_mean: Row | None  # near the end, but among the table's rows

    def warnings(self, line: Callable[[Row], int], form: Form) -> list[str]:
        warnings = []
        if words := [row for row in self.footer if not _statistic(row, form)]:
            text = words[-1].text.strip()[:60]
            warnings.append(f"the words from row {line(words[-1])} on are passed over: {text!r}.")
        if summary := [row for row in reversed(self.footer) if _statistic(row, form)]:
            rows = ", ".join(f"row {line(row)} ({_statistic(row, form)[:40]!r})" for row in summary)
            warnings.append(f"left out as a summary: {rows}. If that is data, change its label.")
        if self.kept_mean:
            warnings.append(
                f"row {line(self.kept_mean)} is read as data, but may be a summary. If it is, "
                "remove it."
            )
        return warnings


def find_ending(backwards: Callable[[], Iterable[Row]], rules: Rules) -> Ending:
    form = rules.form

    def filled() -> Iterable[Row]:
        for row in backwards():
            if not (rules.is_comment(row) or is_empty(row) or is_rule(row.text)):
                yield row

    # An odd quotation mark may be the end of a note that has several lines.
    whole = takewhile(lambda row: row.text.count('"') % 2 == 0, filled())
    rows = list(islice(whole, _MOST_FOOTER_ROWS + 2))
    closing = rows[:_MOST_FOOTER_ROWS]
    footer = list(takewhile(lambda row: _is_words(row, form) or _statistic(row, form), closing))
    if labels := {_statistic(row, form).lower() for row in footer} - {""}:
        above = islice(filled(), len(footer), _MOST_LABELS_JUDGED)
        lettered = labels == {"n"}  # Alone, it is more likely a specimen's letter than a count.
        if lettered or len(footer) == len(rows) or any(_statistic(row, form) for row in above):
            footer = list(takewhile(lambda row: not _statistic(row, form), footer))
    rest = rows[len(footer) :]
    means = [row for row in rest if re.match(_MEAN, _statistic(row, form), re.IGNORECASE)]
    return Ending(footer if rest else [], rest[:2], means[0] if len(means) == 1 else None)


def _statistic(row: Row, form: Form) -> str:
    """Its label, if that names one."""
    cells = [cell.strip() for cell in row.cells[:20] if cell.strip()]
    if form.separator == SPACES:
        cells = [" ".join(takewhile(lambda cell: kind_of(cell) is Kind.TEXT, cells))]
    label = cells[0] if cells and filled_length(row.cells) > 1 else ""
    return label if _STATISTIC.fullmatch(label[:100]) else ""


def _is_words(row: Row, form: Form) -> bool:
    """Such as "End of run", which cannot be a row with a wrong cell."""
    if form.width < 2 or not row.cells or kind_of(row.cells[0], form.gaps) is not Kind.TEXT:
        return False
    if form.separator == SPACES and not form.covers(row.cells):
        words = [cell for cell in row.cells[:3] if cell.rstrip(".:!").isalpha()]
        return len(words) >= min(2, len(row.cells)) and (
            form.lead in form.numeric or len(words) > 2
        )
    alone = filled_length(row.cells) == 1 and not row.text.lstrip('"- ')[:1].isdigit()
    worded = not (re.search(r"\d", row.text) or are_fault_codes(row.cells, form))
    return (alone or worded) and form.lead in form.numeric


def is_cut_short(texts: Sequence[str]) -> bool | None:
    """For the last cells of a file with no final line ending: True if surely, None if perhaps."""
    *earlier, last = texts
    exponents = [own[1] for text in earlier if (own := _EXPONENT.search(text[-100:]))]
    own = _EXPONENT.search(last[-100:])
    if own and exponents and len(own[1]) < min(map(len, exponents)):
        # After 1e-10, 1e-9 may be whole.
        padded = any(digits.startswith("0") for digits in (own[1] or "0", *exponents))
        return padded or _has_shorter_format(earlier, last) or None
    return _has_shorter_format(earlier, last)


def _has_shorter_format(earlier: Sequence[str], last: str) -> bool | None:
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
