"""The keys of a `coupling` job."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator

from simcred.core.discrepancy_fit.problem import Approach, Optimizer
from simcred.errors import StudyError, choices
from simcred.study.by_output import ByOutput, by_output
from simcred.study.calibrate import MOST_DEGREE
from simcred.study.job_keys import FittingKeys
from simcred.study.keys import Count, NotNegative, OneOrMore, is_number

Degree = int | Literal["auto", "none"]

_FORMS = '{ polynomial = 5 }, { polynomial = "auto" } or "none"'
_MOST_STARTS = 1000


def _one_of(options: Sequence[str]) -> PlainValidator:
    def chosen(given: Any) -> str:
        if not (isinstance(given, str) and given in options):
            raise StudyError(f"there is no {given!r}. {choices(str(given), options)}")
        return given

    return PlainValidator(chosen)


def _degree(given: Any) -> Degree | None:
    match given:
        case "none":
            return "none"
        case "auto":
            return "auto"
        case {"polynomial": degree} if len(given) == 1:
            if degree == "auto":
                return "auto"
            if is_number(degree) and degree in range(MOST_DEGREE + 1):
                return int(degree)
            raise StudyError(
                f'polynomial is a degree from 0 to {MOST_DEGREE}, or "auto" to choose it by '
                f"cross-validation, not {degree!r}."
            )
    raise StudyError(
        f"{given!r} is not a discrepancy that this job can fit. Write {_FORMS}, or a table of "
        "these by output."
    )


def _is_discrepancy(table: Mapping[str, Any]) -> bool:
    """Neither a number nor a list is an entry of a table by output."""
    entries = all(isinstance(value, str | Mapping) for value in table.values())
    return "polynomial" in table or not entries


class CouplingKeys(FittingKeys):
    kind: Literal["coupling"] = "coupling"
    approach: Annotated[Approach, _one_of(get_args(Approach))] = "couple-then-fit"
    discrepancy: Annotated[ByOutput[Degree | None], by_output(_degree, _is_discrepancy, None)] = (
        ByOutput(None)
    )
    weights: dict[str, NotNegative] = Field(default_factory=dict)
    uncorrected: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    optimizer: Annotated[Optimizer, _one_of(get_args(Optimizer))] = "least-squares"
    starts: Annotated[Count, Field(le=_MOST_STARTS)] | None = None
    ranking: bool = True

    @property
    def corrects(self) -> bool:
        """Whether constituents' outputs are corrected before they are passed on."""
        return self.approach != "couple-then-fit"

    def degree(self, site: str, output: str) -> Degree:
        stated = self.discrepancy.of(site, output)
        return ("auto" if self.corrects else "none") if stated is None else stated
