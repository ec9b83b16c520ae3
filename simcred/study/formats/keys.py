"""The keys that say how a file of any format is read."""

from typing import Annotated, Any

from pydantic import PlainValidator

from simcred.errors import StudyError
from simcred.study.text.dialect import DialectKeys


def _sheet(given: Any) -> Any:
    if given is None or (isinstance(given, str) and given) or (type(given) is int and given > 0):
        return given
    raise StudyError(f"give a sheet's name, or its number from 1, not {given!r}.")


class FormatKeys(DialectKeys):
    sheet: Annotated[str | int | None, PlainValidator(_sheet)] = None
