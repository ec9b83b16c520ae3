"""Finding a column by its name, whatever its case or unit suffix."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from itertools import product

from simcred.errors import StudyError, choices, listed

TIME_UNITS = r"(?i:[mµμunpf]?s|m?secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|yrs?|years?)"
_SYMBOL = (
    r"[nµμumchkMG]?(?:Pa|Hz|mol|bar|rad|Ohm|ohm|[mgsNJWVAKCFLl])|Ω|°[CF]?|%|"
    r"(?i:deg[_ ]?[CFK]?|degrees?|celsius|kelvin|in|ft|lb[fm]?|kips?|[pk]si|rpm|atm|db|pct|percent"
    rf"|ppm|per|mps|volts?|(?:u|µ|micro)?strain|met(?:er|re)s?|[kmg]?(?:pa|hz|n|w)|[kcv]|{TIME_UNITS})"
)
# After an underscore only a known unit is a suffix: `x_m` is x, but `x_dot` and `x_std` are not.
UNITS = rf"(?:(?:{_SYMBOL})(?:\^?-?[23²³])?[_/*·. ]?){{1,4}}"
_BRACKETED = re.compile(r"(.*?)[\s_,]*(?:\((.*)\)|\[(.*)\])")
_SEPARATOR = re.compile(r"\s*/\s*|,\s*|\s+in\s+|[_\s]+")


def splits(column: str, units: str = UNITS) -> list[tuple[str, str]]:
    """Each way to read a column's name as a quantity and a unit."""
    if bracketed := _BRACKETED.fullmatch(column):
        return [(bracketed[1], bracketed[2] or bracketed[3] or "")]
    cuts = [(column[: cut.start()], column[cut.end() :]) for cut in _SEPARATOR.finditer(column)]
    return [(stem, unit) for stem, unit in cuts if len(unit) < 20 and re.fullmatch(units, unit)]


def named_like(name: str, columns: Sequence[str], units: str = UNITS) -> list[str]:
    """The closest matches: exact, else but for a unit, else but for case, else but for both."""
    for spelled in _SPELLINGS:
        if same := [column for column in columns if spelled(column) == spelled(name)]:
            return same
        if same := [
            column
            for column in columns
            if any(spelled(stem) == spelled(name) for stem, _ in splits(column, units))
        ]:
            return same
    return []


def only(matches: Sequence[str], name: str) -> str:
    if len(set(matches)) > 1:
        raise StudyError(
            f"{name!r} could be any of the columns {listed(matches)}. Name one in full."
        )
    return matches[0]


def selected(patterns: Sequence[str], columns: Sequence[str], reserved: Sequence[str]) -> list[str]:
    """The columns that names and globs pick out. A glob passes over the reserved ones."""
    chosen: list[str] = []
    free = [column for column in columns if column not in reserved]
    for pattern in patterns:
        if matches := named_like(pattern, columns if pattern in columns else free):
            chosen.append(only(matches, pattern))
        elif matches := _globbed(pattern, free):
            chosen += matches
        else:
            raise StudyError(f"there is no column {pattern!r}. {choices(pattern, columns)}")
    for column in chosen:
        if chosen.count(column) > 1:
            raise StudyError(f"the column {column!r} is chosen twice, or two have that name.")
    return chosen


def _globbed(pattern: str, columns: Sequence[str]) -> list[str]:
    for spelled, glob in product(_SPELLINGS, (pattern, literal_brackets(pattern))):
        if matches := [column for column in columns if fnmatchcase(spelled(column), spelled(glob))]:
            return matches
    return []


def literal_brackets(pattern: str) -> str:
    """For a glob whose brackets are part of a name, as in "T* [K]"."""
    return pattern.replace("[", "[[]")


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _folded)
