"""What all tables of a study share: unknown keys are errors, and values keep their type."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from simcred.errors import StudyError, choices, located


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise StudyError(f"this must be a table of keys, not {given!r}.")
        refuse_unknown(given, [field.alias or name for name, field in cls.model_fields.items()])
        return dict(given)


def refuse_unknown(given: Iterable[object], valid: list[str]) -> None:
    for key in given:
        if key not in valid:
            raise StudyError(f"unknown key {key!r}. {choices(str(key), valid)}")


def explained(error: ValidationError) -> StudyError:
    """Each problem as `table.key: what is wrong`."""
    lines = []
    for problem in error.errors():
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        if problem["type"] == "missing":
            text = "this key is required."
        elif problem["type"] == "too_short" and problem["ctx"]["min_length"] == 1:
            text = "it cannot be empty."
        elif problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        else:
            rule = problem["msg"].replace("Input should", "must").replace("dictionary", "table")
            text = f"{rule}, not {problem['input']!r}."
        lines.append(f"{key[1:]}: {text}" if key else text)
    return StudyError("\n".join(lines))


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.integer | np.floating) and not isinstance(given, bool)


def is_size(given: Any) -> bool:
    """A finite number, from 0 up."""
    return bool(is_number(given) and 0 <= given < float("inf"))


def one_or_by_name(one: Callable[[Any], object]) -> PlainValidator:
    def validated(given: Any) -> object:
        if not isinstance(given, Mapping):
            return one(given)
        table = {}
        for output, own in given.items():
            with located(output):
                table[output] = one(own)
        return table

    return PlainValidator(validated)


def _whole(given: Any) -> Any:
    """TOML reads 1e5 as a float, and it is how people write a count."""
    return int(given) if is_number(given) and given % 1 == 0 else given


def _path(given: Any) -> Any:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _function(given: Any) -> Any:
    if callable(given) or (isinstance(given, str) and given.rpartition(":")[0]):
        return given
    raise StudyError(f'{given!r} must name a function, as in "file.py:function".')


def _column(given: Any) -> Any:
    if isinstance(given, str):
        return given
    if is_number(given) and given >= 1 and given % 1 == 0:
        return int(given)
    raise StudyError(f"give a column's name, or its number counting from 1, not {given!r}.")


ColumnUse = tuple[str, str]  # ("output", name), ("input", name), ("tolerance", label) or TIME
TIME: ColumnUse = ("time", "")

OneOrMore = BeforeValidator(as_list)
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(gt=0)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
NotNegative = Annotated[Finite, Field(ge=0)]
Share = Annotated[Finite, Field(ge=0, le=1)]
PathText = Annotated[str, BeforeValidator(_path), Field(min_length=1)]
Paths = Annotated[list[PathText], OneOrMore]
ColumnName = Annotated[str | int, BeforeValidator(_column)]
ColumnNames = Annotated[list[ColumnName], OneOrMore, Field(min_length=1)]
Function = Annotated[str | Callable[..., Any], PlainValidator(_function)]
