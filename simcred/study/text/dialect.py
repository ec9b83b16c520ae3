"""The keys that settle how an ambiguous text table is read."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, PlainValidator

from simcred.errors import StudyError
from simcred.study.keys import Keys, OneOrMore, is_number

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


def _header(given: Any) -> int | Literal[False]:
    if given is False:
        return False
    if is_number(given) and given % 1 == 0 and given >= 1:
        return int(given)
    raise StudyError(f"must be the number of the row of names, from 1, or false, not {given!r}.")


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
    header: Annotated[int | Literal[False], PlainValidator(_header)] | None = None
    missing: Annotated[list[Annotated[float | str, PlainValidator(_gap)]], OneOrMore] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
