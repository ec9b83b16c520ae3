"""The keys of a `validate` job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from simcred.core.tolerance import Tolerance
from simcred.errors import StudyError, choices, listed, located
from simcred.study.ensembles import EnsembleKeys
from simcred.study.keys import (
    ColumnNames,
    ColumnUse,
    Finite,
    Function,
    Keys,
    OneOrMore,
    Positive,
    Share,
    as_list,
    is_number,
    is_size,
)

Label = float | str


class ToleranceColumn(Keys):
    column: ColumnNames
    scale: Positive = 1.0
    unit: str | None = None  # once scaled

    @property
    def use(self) -> ColumnUse:
        names = (name if isinstance(name, str) else f"column {name}" for name in self.column)
        return "tolerance", ", ".join(names)


class ToleranceFunction(Keys):
    function: Function
    scale: Positive = 1.0


@dataclass(frozen=True)
class StatedTolerance:
    label: Label  # as the study wrote it
    form: Tolerance | ToleranceColumn | ToleranceFunction


@dataclass(frozen=True)
class Level:
    """One entry of the list of tolerances: the same for all outputs, or one for each."""

    stated: StatedTolerance | dict[str, StatedTolerance]

    @property
    def label(self) -> Label:
        if isinstance(self.stated, StatedTolerance):
            return self.stated.label
        return ", ".join(f"{output}: {stated.label}" for output, stated in self.stated.items())

    @property
    def parts(self) -> list[StatedTolerance]:
        return list(self.stated.values()) if isinstance(self.stated, dict) else [self.stated]

    def of(self, output: str) -> StatedTolerance:
        if isinstance(self.stated, StatedTolerance):
            return self.stated
        if output not in self.stated:
            raise StudyError(
                f"the output {output!r} has measurements but no tolerance: the table has "
                f"{listed(self.stated)}. Add one for it."
            )
        return self.stated[output]


def stated_tolerance(given: Any) -> StatedTolerance:
    if callable(given) or (isinstance(given, str) and ":" in given):
        given = {"function": given}
    if isinstance(given, Mapping):
        form: ToleranceColumn | ToleranceFunction
        if "function" in given:
            form = ToleranceFunction.model_validate(given)
            name = getattr(form.function, "__name__", "function")
            name = form.function if isinstance(form.function, str) else name
        else:
            form = ToleranceColumn.model_validate(given)
            name = form.use[1]
        return StatedTolerance(name if form.scale == 1 else f"{form.scale:g} x {name}", form)
    if not isinstance(given, str) and not is_number(given):
        raise StudyError(f'{given!r} is not a tolerance. Write a number, or a string such as "8%".')
    label = given.item() if isinstance(given, np.generic) else given
    return StatedTolerance(label, Tolerance.parse(label))


def _levels(given: Any) -> list[Level]:
    levels: list[Level] = []
    for entry in as_list(given):
        if isinstance(entry, Mapping) and not {"column", "function"} & set(entry):
            levels += _by_output(entry)
        else:
            levels.append(Level(stated_tolerance(entry)))
    if not levels:
        raise StudyError("give at least one tolerance.")
    for index, level in enumerate(levels):
        if level in levels[:index]:
            raise StudyError(f"{level.label!r} is listed twice.")
    return levels


def _by_output(table: Mapping[str, Any]) -> list[Level]:
    stated = {}
    for output, entry in table.items():
        with located(output):
            stated[output] = [stated_tolerance(one) for one in as_list(entry)]
    count = max(map(len, stated.values()), default=0)
    if any(len(own) not in (1, count) for own in stated.values()):
        raise StudyError("each output needs the same number of tolerances, or just one.")
    return [
        Level({output: own[index % len(own)] for output, own in stated.items()})
        for index in range(count)
    ]


class Requirement(Keys):
    first_passage: Share | None = None
    accumulated: Share | None = None
    tolerance: Annotated[StatedTolerance, PlainValidator(stated_tolerance)] | None = None

    @model_validator(mode="after")
    def _requires_something(self) -> Self:
        if not self.least:
            raise StudyError("give the least first_passage or accumulated that is allowed.")
        return self

    @property
    def least(self) -> dict[str, float]:
        return self.model_dump(include={"first_passage", "accumulated"}, exclude_none=True)

    def covers(self, stated: StatedTolerance) -> bool:
        return self.tolerance is None or self.tolerance.form == stated.form

    def refuse_if_idle(self, stated: Sequence[StatedTolerance]) -> None:
        """A requirement that covers no result would pass whatever the model did."""
        if self.tolerance and not any(map(self.covers, stated)):
            label = str(self.tolerance.label)
            raise StudyError(
                f"require.tolerance: {label!r} is not a tolerance that is scored. "
                + choices(label, [str(one.label) for one in stated])
            )


def _largest_shift(given: Any) -> bool | float:
    if isinstance(given, bool):
        return given
    if is_size(given):
        return float(given)
    raise StudyError(
        f"give the largest shift allowed, in the unit of time, or true for 5% of the record, not "
        f"{given!r}."
    )


class ValidateKeys(EnsembleKeys):
    kind: Literal["validate"] = "validate"
    tolerance: Annotated[list[Level], PlainValidator(_levels)]
    require: Annotated[list[Requirement], OneOrMore] = Field(default_factory=list)
    precision: Annotated[Finite, Field(ge=0.00003, le=0.5)] | None = None
    align: Annotated[bool | float, PlainValidator(_largest_shift)] = False

    @property
    def columns(self) -> dict[ColumnUse, list[str | int]]:
        forms = [part.form for level in self.tolerance for part in level.parts]
        return {form.use: form.column for form in forms if isinstance(form, ToleranceColumn)}
