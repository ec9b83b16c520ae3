"""The keys of a `rollup` job."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from simcred.errors import StudyError
from simcred.study.calibrate import CalibrateKeys
from simcred.study.job_keys import JobKeys, Names
from simcred.study.keys import ColumnUse, Count, Share
from simcred.study.validate import Level, ValidateKeys

MOST_LEVELS = 6
FEWEST_REALIZATIONS, MOST_REALIZATIONS = 100, 1_000_000

(_READ_AS_IN_VALIDATE,) = ValidateKeys.model_fields["tolerance"].metadata


class RollupKeys(JobKeys):
    gives_draws = True
    needs_data = False  # The system needs none, and its plan says what a level lacks.

    kind: Literal["rollup"] = "rollup"
    levels: Names | None = None
    system: str | None = None
    output: str | None = None
    tolerance: Annotated[list[Level], _READ_AS_IN_VALIDATE]
    outputs: Names | None = None
    counterparts: dict[str, Names] = Field(default_factory=dict)  # of `output`, by level
    realizations: Annotated[Count, Field(ge=FEWEST_REALIZATIONS, le=MOST_REALIZATIONS)] = 10_000
    max_failed: Annotated[Share, Field(lt=1)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _no_calibration_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key in CalibrateKeys.model_fields and key not in cls.model_fields:
                raise StudyError(f"a roll-up calibrates as [calibrate] says. Move {key!r} there.")
        return given

    @model_validator(mode="after")
    def _each_level_once(self) -> Self:
        levels = self.levels or []
        for name in (name for name in levels if levels.count(name) > 1):
            raise StudyError(f"levels: {name!r} is listed twice.")
        for name in (name for name in levels if self.sites and name not in self.sites):
            raise StudyError(f"levels: {name!r} is not among `sites`. Leave `sites` out.")
        return self

    @property
    def columns(self) -> dict[ColumnUse, list[str | int]]:
        return ValidateKeys.model_construct(tolerance=self.tolerance).columns
