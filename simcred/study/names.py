"""Finding a column by its name, whatever its case or unit suffix."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import product

from simcred.errors import StudyError, choices, listed
from simcred.study.units import is_known

TIME_UNITS = r"(?i:[mµμunpf]?s|m?secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|yrs?|years?)"
_SYMBOL = (
    r"[nµμumchkMG]?(?:Pa|Hz|mol|bar|rad|Ohm|ohm|[mgsNJWVAKCFLl])|Ω|°[CF]?|%|"
    r"(?i:deg[_ ]?[CFK]?|degrees?|celsius|kelvin|in|ft|lb[fm]?|kips?|[pk]si|rpm|atm|db|pct|percent"
    rf"|ppm|per|mps|volts?|(?:u|µ|micro)?strain|met(?:er|re)s?|[kmg]?(?:pa|hz|n|w)|[kcv]|{TIME_UNITS})"
)
# After an underscore only a known unit is a suffix: `x_m` is x, but `x_dot` and `x_std` are not.
UNITS = rf"(?:(?:{_SYMBOL})(?:\^?-?[23²³])?[_/*·. ]?){{1,4}}"
_BRACKETED = re.compile(r"(.*?)[\s_,]*(?:\((.*)\)|\[(.*)\])")
_IN_BRACKETS = re.compile(r"[(\[]([^][()]+)[)\]]")
_REMARK = re.compile(r"[:#=]|\d{3}$|^[02-9]$|^\d\d$")  # in brackets, but no unit: (S/N: 2041)
_SEPARATOR = re.compile(r"\s*/\s*|,\s*|\s+in\s+|[_\s]+")


def splits(column: str, units: str = UNITS) -> list[tuple[str, str]]:
    """Each way to read a column's name as a quantity and a unit."""
    if bracketed := _BRACKETED.fullmatch(column):
        stem, unit = bracketed[1], bracketed[2] or bracketed[3] or ""
        if not _REMARK.search(unit):
            return [(stem, unit)]
        return [*_suffixes(stem, units), (stem, _inner_unit(column))]
    inner = _inner_unit(column)
    return _suffixes(column, units) or [(column, inner)] * bool(inner)


def _suffixes(column: str, units: str) -> list[tuple[str, str]]:
    cuts = [(column[: cut.start()], column[cut.end() :]) for cut in _SEPARATOR.finditer(column)]
    return [(stem, unit) for stem, unit in cuts if len(unit) < 20 and re.fullmatch(units, unit)]


def _inner_unit(column: str) -> str:
    """As in "Temp (°C) logger 7"."""
    return next(filter(is_known, _IN_BRACKETS.findall(column)), "")


def without_bracketed_unit(column: str) -> str:
    bracketed = _BRACKETED.fullmatch(column)
    return bracketed[1] if bracketed and bracketed[1] else column


class Names:
    """An index of columns, so that finding thousands among thousands stays quick."""

    def __init__(self, columns: Sequence[str], units: str = UNITS) -> None:
        self._columns, self._units = columns, units
        self._indices: dict[object, dict[str, list[str]]] = {}

    def like(self, name: str) -> list[str]:
        """The closest matches: exact, else but for a unit, else but for case, else but for both."""
        for spelled, bare in product(_SPELLINGS, (False, True)):
            if same := self._index(spelled, bare).get(spelled(name)):
                return same
        return []

    def _index(self, spelled: Callable[[str], str], bare: bool) -> dict[str, list[str]]:
        if (spelled, bare) not in self._indices:
            index = self._indices[spelled, bare] = {}
            for column in self._columns:
                stems = [stem for stem, _ in splits(column, self._units)] if bare else [column]
                for stem in set(map(spelled, stems)):
                    index.setdefault(stem, []).append(column)
        return self._indices[spelled, bare]


def named_like(name: str, columns: Sequence[str], units: str = UNITS) -> list[str]:
    return Names(columns, units).like(name)


def only(matches: Sequence[str], name: object) -> str:
    if len(set(matches)) > 1:
        raise StudyError(
            f"{name!r} could be any of the columns {listed(matches)}. Name one in full."
        )
    return matches[0]


def selected(
    patterns: Sequence[str | int],
    header: Sequence[str],
    paths: Mapping[str, str],
    reserved: Collection[str] = (),
) -> list[str]:
    """The columns that names, numbers and globs pick out. A glob passes over the reserved ones."""
    chosen: list[str] = []
    columns = [column for column in header if column]
    free = [column for column in columns if column not in reserved]
    exact, names = set(columns), Names(free)
    for pattern in patterns:
        if isinstance(pattern, int):
            chosen.append(_numbered(pattern, header))
        elif pattern in exact:
            chosen.append(pattern)
        elif matches := [c for c, path in paths.items() if path == pattern.removeprefix("/")]:
            chosen += matches
        elif matches := names.like(pattern):
            chosen.append(only(matches, pattern))
        elif matches := _globbed_paths(pattern, free, paths) or _globbed(pattern, free):
            chosen += matches
        elif matches := [c for c in free if _IN_BRACKETS.split(c)[0].strip() == pattern]:
            chosen.append(only(matches, pattern))
        elif pattern.isdecimal():
            raise StudyError(
                f"no column is named {pattern!r}. To choose by number, leave out the quotes."
            )
        elif is_headerless(header):
            raise StudyError(
                f"there is no column {pattern!r}, as the file has no header. Give the column's "
                f"number instead, from 1 to {len(header)}."
            )
        else:
            raise StudyError(f"there is no column {pattern!r}. {choices(pattern, columns)}")
    for column, count in Counter(chosen).items():
        if count > 1:
            numbers = [number for number, name in enumerate(header, 1) if name == column]
            remedy = f" Rename one, or {by_number(column, numbers)}" * (len(numbers) > 1)
            raise StudyError(
                f"the column {column!r} is chosen twice, or two have that name.{remedy}"
            )
    return chosen


def by_number(column: str, numbers: Sequence[int]) -> str:
    """The remedy for columns of one name."""
    is_time = named_like("time", [column], TIME_UNITS) or column == "t"
    keys = f"time = {numbers[:4]}" if is_time else f"columns = {{ OUTPUT = {numbers[:4]} }}"
    return f"choose by number, as in {keys}."


def is_headerless(header: Sequence[str]) -> bool:
    return all(name in ("", str(number)) for number, name in enumerate(header, 1))


def _numbered(number: int, header: Sequence[str]) -> str:
    if number > len(header):
        raise StudyError(f"there is no column {number}: the file has {len(header)}.")
    if not header[number - 1]:
        raise StudyError(f"column {number} is empty. Columns are counted from 1.")
    return header[number - 1]


def _globbed(pattern: str, columns: Sequence[str]) -> list[str]:
    for spelled, glob in product(_SPELLINGS, (pattern, literal_brackets(pattern))):
        if matches := [column for column in columns if fnmatchcase(spelled(column), spelled(glob))]:
            return matches
    return []


def _globbed_paths(pattern: str, columns: Sequence[str], paths: Mapping[str, str]) -> list[str]:
    """A group's glob also finds those of its columns that go by their own names."""
    if "/" not in pattern or not paths:
        return []
    matches = set(_globbed(pattern.removeprefix("/"), [paths[column] for column in columns]))
    return [column for column in columns if paths[column] in matches]


def literal_brackets(pattern: str) -> str:
    """For a glob whose brackets are part of a name, as in "T* [K]"."""
    return pattern.replace("[", "[[]")


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold())


_SPELLINGS: tuple[Callable[[str], str], ...] = (str, _folded)
