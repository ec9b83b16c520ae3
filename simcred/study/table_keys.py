"""The keys that say which of a table's columns are time and outputs, and how to convert them."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from simcred.errors import StudyError
from simcred.study.formats.keys import FormatKeys
from simcred.study.keys import TIME, ColumnNames, ColumnUse, Finite, Keys, Positive


class Conversion(Keys):
    """A column is read as value * scale + offset."""

    scale: Finite = 1.0
    offset: Finite = 0.0
    unit: str | None = None  # once converted

    @model_validator(mode="after")
    def _keeps_the_values(self) -> Self:
        if not self.scale:
            raise StudyError("scale must not be 0.")
        return self

    @property
    def converts(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def unit_from(self, stated: str) -> str:
        """The unit of the converted values, given the file's; "" where it is not known."""
        if self.unit is not None:
            return self.unit
        return stated if abs(self.scale) == 1 and not self.offset else ""


class ColumnKeys(Conversion):
    column: ColumnNames | None = None  # default: found by its name


class TimeKeys(ColumnKeys):
    scale: Positive = 1.0

    def unit_from(self, stated: str) -> str:
        """Another origin leaves a time its unit."""
        return stated if self.unit is None and self.scale == 1 else self.unit or ""


_OrJustColumn = BeforeValidator(
    lambda given: given if isinstance(given, Mapping) else {"column": given}
)


class TableKeys(FormatKeys):
    """A site has them for its data, and a model for the tables that it writes."""

    time: Annotated[TimeKeys, _OrJustColumn] | None = None
    dt: Positive | None = None
    columns: dict[str, Annotated[ColumnKeys, _OrJustColumn]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if self.time is not None and self.dt is not None:
            raise StudyError("give either time (a column) or dt (an interval), not both.")
        return self

    @property
    def conversions(self) -> dict[ColumnUse, ColumnKeys]:
        outputs = {("output", output): keys for output, keys in self.columns.items()}
        return {TIME: self.time or TimeKeys(), **outputs}

    @property
    def named(self) -> dict[ColumnUse, list[str | int]]:
        """The names, numbers and globs that choose columns."""
        return {use: keys.column for use, keys in self.conversions.items() if keys.column}
