"""The keys that say which of a table's columns are time and outputs."""

from typing import Self

from pydantic import Field, model_validator

from simcred.errors import StudyError
from simcred.study.formats.keys import FormatKeys
from simcred.study.keys import ColumnNames, Positive


class TableKeys(FormatKeys):
    """A site has them for its data, and a model for the tables that it writes."""

    time: str | None = None
    dt: Positive | None = None
    columns: dict[str, ColumnNames] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        if self.time is not None and self.dt is not None:
            raise StudyError("give either time (a column) or dt (an interval), not both.")
        return self
