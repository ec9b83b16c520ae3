"""A few lines that are surely the table's, whatever stands above and below it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from simcred.study.text.form import after_mark, is_rule

_ROWS = 12
_MOST_LINES = 5000  # to look through, from either end
_START = 1000  # characters, from which a line is judged
_NUMERIC = re.compile(r"""(?<![^\s,;|"'(=])[-+\u2212\u2013]?\.?\d++(?![a-cf-z])""")
_WORD = re.compile(r"""(?<![^\s,;|"'(=])[^\W\d]{2}""")
_LEADS = re.compile(r"""[\s,;|"'(=]*+[-+\u2212\u2013]?\.?\d++(?![a-cf-z])""")
_LABELLED = re.compile(r"[^\s,;]*+[,;\t]")


@dataclass(frozen=True)
class Sample:
    rows: list[int]  # as the caller numbered the lines, the last first
    texts: list[str]
    all_numeric: bool  # They start with a number, and hold more numbers than words.


def sample_rows(backwards: Iterable[tuple[int, str]]) -> Sample:
    """The last rows; or those of a longer block of numbers above, if the last are a summary."""
    last: list[tuple[int, str, bool]] = []
    longest: list[tuple[int, str, bool]] = []
    block: list[tuple[int, str, bool]] = []
    in_last, lines_above = True, 0
    for place, text in backwards:
        if _is_passed_over(start := text[:_START]):
            continue
        numeric = _is_numeric(start)
        block = [*block, (place, text, True)] if numeric else []
        longest = block if len(block) > len(longest) else longest
        if not _NUMERIC.search(start):
            in_last = not last
        elif in_last:
            last.append((place, text, numeric))
        lines_above += not in_last
        if len(block) >= _ROWS or len(last) >= 5 * _ROWS or lines_above > 200:
            break
    # A row with a label or a note is less typical, and may be a header or a footer.
    typical = [line for line in last if line[2]]
    if len(typical) > 1 or (last and last[0][2]):
        last = typical
    chosen = (longest if len(longest) > max(len(last), 2) else last)[:_ROWS]
    return Sample(
        [line[0] for line in chosen], [line[1] for line in chosen], all(own[2] for own in chosen)
    )


def lines_of_names(lines: Iterable[str], sample: Sample) -> list[str]:
    """The few lines just above those that are like the sample's, the nearest first."""
    unlike: list[str] = []
    above, in_a_row = 0, 0
    for text in islice(lines, _MOST_LINES):
        start = text[:_START]
        like = _is_numeric(start) if sample.all_numeric else _NUMERIC.search(start)
        if like and not _is_passed_over(start):
            in_a_row += 1
            above = len(unlike) if in_a_row == 1 else above
            if in_a_row == _ROWS:
                break
        elif text.strip() and not is_rule(start):
            unlike.append(text)
            in_a_row *= _is_passed_over(start)
    unlike = unlike[:above]
    uncommented = [text for text in unlike[:-3] if after_mark(text, None) is None]
    return unlike[:-4:-1] + uncommented[-1:]


def _is_numeric(text: str) -> bool:
    if not _LEADS.match(text):
        return False
    return not (words := len(_WORD.findall(text))) or words <= len(_NUMERIC.findall(text))


def _is_passed_over(text: str) -> bool:
    if not text.strip(' \t\f\xa0,;|"') or is_rule(text):
        return True
    rest = after_mark(text, ";" if text.count(";") > 1 or text[1:2].isdigit() else None)
    return rest is not None and not (_LABELLED.match(rest) and _NUMERIC.search(rest))
