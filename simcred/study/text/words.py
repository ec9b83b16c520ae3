"""What the words above a table's numbers are: names, units or an instrument's fault codes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from simcred.study.names import TIME_UNITS, UNITS
from simcred.study.text.form import VALUES, Form, Kind, filled_length, kind_of
from simcred.study.text.lines import NO_SEPARATOR, SPACES, split
from simcred.study.text.numbers import is_number

_LONGEST = 200  # characters of a name that are looked at
_BRACKETED = re.compile(r"[\[(].*[\])]")
_UNIT = re.compile(
    rf"(?:1/)?{UNITS}|mmHg|inHg|mmH2O|[Tt]orr|cP|cSt|[kM]?Wh|[kM]?eV|mT|[mµμ]S/cm|[gl]pm|sccm|ppb"
    r"|[%°] ?\w{1,4}|[µμu]ε|℃|(?i:counts?|cycles?|newtons?|grams?|amps?|watts?|inch(?:es)?|a\.u\.)"
)
_SURE_UNIT = re.compile(
    rf"(?i:units?|(?:(?:d+|m+|y+|h+|s+|f+)[-/.: ]){{1,6}}(?:d+|m+|y+|s+|f+|0+))|TS|{TIME_UNITS}"
)
_TIME = re.compile(rf"(?:t|(?i:time(?:stamp)?|zeit|temps))(?:[ _/]*[(\[]?{TIME_UNITS}[)\]]?)?")
_FAULT = re.compile(
    r"err(?:or)?|ov(?:f|l|ld|er|erflow|erload|errange)|ol|fault|bad|invalid|fail(?:ed)?"
    r"|[-+]?inf(?:inity)?|[*?#]+|#\S+[!?]|[<>] ?[-+]?[\d.].*",
    re.IGNORECASE,
)
# Campbell's loggers say under the units how each column was sampled.
_SAMPLING = re.compile(r"|Smp|Avg|Max|Min|Tot|Std|WVc|TMx|TMn|SMM|Med|Cov|Hst")
_LABEL = re.compile(r"\s*+[^\W\d]++(?: [^\W\d]++)?(?::\s|\s*+=)\s*+")


def is_time_name(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell.strip()[:_LONGEST]))


def are_fault_codes(cells: Sequence[str], form: Form) -> bool:
    """As in ERR,ERR: a row of readings that failed, and no header."""
    words = _words(cells, form)
    return bool(words) and all(_FAULT.fullmatch(word) for word in words)


def are_mistyped_numbers(cells: Sequence[str], form: Form) -> bool:
    """As in 1O,2O; though with no names above it, 10s,20s is a header."""
    return all(re.match(r"[-+]?\.?\d", word) for word in _words(cells, form))


def is_title(text: str, most_words: int) -> bool:
    """It says more than a name does. A unit in brackets does not count."""
    return len(re.split(r"[(\[]", text, maxsplit=1)[0].split()) > most_words or ": " in text


def are_sampling_notes(cells: Sequence[str]) -> bool:
    return not cells[0] and all(map(_SAMPLING.fullmatch, cells))


def is_bracketed(cell: str) -> bool:
    return bool(_BRACKETED.fullmatch(cell)) and not is_number(cell[1:-1])


def are_familiar(units: Sequence[str]) -> bool:
    own = (unit.strip()[:_LONGEST] for unit in units if kind_of(unit) is Kind.TEXT)
    return all(is_bracketed(u) or _UNIT.fullmatch(u) or _SURE_UNIT.fullmatch(u) for u in own)


def are_units(cells: Sequence[str], form: Form) -> bool:
    words = _words(cells, form)
    numbers = {cell.strip() for cell in cells if kind_of(cell) in VALUES}
    if numbers - {"1"} or not cells or is_number(cells[0]):
        return False
    if {"t", "time"} & {cell.strip().casefold() for cell in cells}:
        return False
    if not words:
        labelled = not are_familiar(cells)
        dashes = len(cells) > 1 and "-" in map(str.strip, cells)
        return not numbers and not labelled and dashes
    sure = [is_bracketed(word) or bool(_SURE_UNIT.fullmatch(word)) for word in words]
    if numbers:  # A dimensionless 1, or a first row of data with a wrong cell?
        return all(sure) and not {"d", "h"} & {word.casefold() for word in words}
    # Familiar units vouch for the others.
    return any(sure) or 2 * sum(bool(_UNIT.fullmatch(word)) for word in words) >= len(words)


def are_group_labels(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """As A,,B, over t,y,t,y: each spans the blanks to its right, and is no unit."""
    if not any(left and not right for left, right in pairwise(upper[: filled_length(lower)])):
        return False
    if any(is_bracketed(cell) or _SURE_UNIT.fullmatch(cell[:_LONGEST]) for cell in upper):
        return False
    return len(set(lower)) < len(lower) or not are_familiar(upper)


def is_name_and_unit(names: Sequence[str]) -> bool:
    """As k, MPa: one name, cut at its comma."""
    return len(names) == 2 and bool(_UNIT.fullmatch(names[1].strip()[:_LONGEST]))


def continues_names(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether a row with units also has the names' second lines: "Total" over "cells"."""
    words = [cell.strip()[:_LONGEST] for cell in lower]
    plain = [word for word in words if re.fullmatch(r"[^\W\d]{4,}", word)]
    plain = [word for word in plain if not (_UNIT.fullmatch(word) or _SURE_UNIT.fullmatch(word))]
    return len(set(plain)) > 1 and any(map(is_bracketed, words)) and all(map(str.strip, upper[1:2]))


def completed(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The lower row's names; where one is blank or repeated, with the heading that spans it."""
    counts, names, spanning = Counter(lower), [], ""
    for column, name in enumerate(lower):
        above = upper[column].strip() if column < len(upper) else ""
        spanning = above or spanning
        names.append(above if not name else f"{spanning} {name}" if counts[name] > 1 else name)
    filled = list(filter(None, names))
    return names if len(set(filled)) == len(filled) else list(lower)


def fitted_names(text: str, separator: str, width: int, comment: bool) -> list[str]:
    """A line's cells, cut so that there is one for each column if there is such a way."""
    usual = split(text.strip(" ") if comment else text, separator) or [""]
    if separator == "\t" and len(usual) == width:
        return usual
    if separator == NO_SEPARATOR or (separator != SPACES and not comment and len(usual) > 1):
        return usual
    aligned = separator == "\t" and ("  " in text or is_time_name(text.strip().partition(" ")[0]))
    if not (separator == SPACES or aligned or comment):
        return usual
    # As in "Data:  y  x", Tecplot's VARIABLES = "y", "x" and Fluent's ("y" "x").
    text = text.strip()
    bare = text[label.end() :] if (label := _LABEL.match(text)) else text
    bare = bare[1:-1] if bare.startswith('("') and bare.endswith(")") else bare
    for own in dict.fromkeys((bare, text)):
        if separator != SPACES and len(cells := split(own, separator)) > width:
            return cells
        words = split(own, SPACES)
        ways = [split(own, mark) for mark in dict.fromkeys((separator, "\t", ",", ";"))]
        if not comment and own == text:  # A sentence may have commas too.
            ways = [cells for cells in ways if not any(is_title(cell, 1) for cell in cells)]
        if separator == SPACES and any(word.endswith(",") for word in words):
            ways.reverse()
        for cells in (_with_units(words), *ways, re.split(r"\s{2,}|\t", own), words):
            if len(cells) == width and not (cells[0].endswith(",") or "=" in cells):
                return cells
    return usual


def _with_units(words: Sequence[str]) -> list[str]:
    """Time (s) is one name, though it has a space in it."""
    names: list[str] = []
    is_open = False
    for word in words:
        if is_open or (names and word[:1] in ("(", "[") and names[-1][:1] not in ("(", "[")):
            names[-1] = f"{names[-1]} {word}"[:_LONGEST]
            is_open = not word.endswith((")", "]"))
        else:
            names.append(word)
    return names


def _words(cells: Sequence[str], form: Form) -> list[str]:
    """The texts in the numeric columns. A label elsewhere says nothing of its row."""
    own = (cells[column] for column in form.numeric if column < len(cells))
    return [cell.strip()[:_LONGEST] for cell in own if kind_of(cell, form.gaps) is Kind.TEXT]
