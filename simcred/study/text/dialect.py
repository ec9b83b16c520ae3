"""The keys that settle how an ambiguous text table is read."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, PlainValidator

from simcred.errors import StudyError
from simcred.study.keys import Keys, OneOrMore, as_list, is_number

ClockHint = Literal["hh:mm", "mm:ss", "elapsed", "time_of_day"]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "comma": ","}
_SEPARATOR_NAMES |= {"semicolon": ";"}


def _encoding(given: str) -> str:
    try:
        "1".encode(given).decode(given)
    except (LookupError, ValueError):
        raise StudyError(
            f'{given!r} is not a known encoding. Give one such as "utf-8", "cp1250" or "shift_jis".'
        ) from None
    return codecs.lookup(given).name


def _separator(given: str) -> str:
    mark = _SEPARATOR_NAMES.get(given.casefold(), given)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"+-.\r\n':
        raise StudyError(f'must be one sign such as ";", or "tab" or "space", not {given!r}.')
    return mark


def _header(given: Any) -> list[int] | Literal[False]:
    if given is False:
        return False
    rows = as_list(given)
    counted = all(is_number(row) and row % 1 == 0 and row >= 1 for row in rows)
    if counted and len(rows) in (1, 2) and len(set(rows)) == len(rows):
        return [int(row) for row in rows]
    raise StudyError(
        "must be the number of the row of names, from 1; or [names, units], the numbers of both "
        f"rows; or false. It is {given!r}."
    )


def _gap(given: Any) -> float | str:
    if isinstance(given, str):
        return given
    if is_number(given):
        return float(given)
    raise StudyError(f'must be a number or a text, such as -9999 or "OVER", not {given!r}.')


class DialectKeys(Keys):
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    header: Annotated[list[int] | Literal[False], PlainValidator(_header)] | None = None
    missing: Annotated[list[Annotated[float | str, PlainValidator(_gap)]], OneOrMore] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    clock: Annotated[list[ClockHint], OneOrMore] | None = None
