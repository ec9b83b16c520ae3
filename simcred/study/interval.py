"""The keys of an `interval` job."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from simcred.core.tolerance import Tolerance
from simcred.errors import StudyError
from simcred.study.by_output import ByOutput, by_output
from simcred.study.job_keys import FittingKeys, Names
from simcred.study.keys import Count, Finite, Keys, as_list, is_number

# A rule, or each group's members by its name.
Grouping = Literal["experiment", "name", "site"] | Mapping[str, Sequence[str]]


def _grouping(given: Any) -> Any:
    if isinstance(given, str) and given in ("experiment", "name", "site"):
        return given
    if isinstance(given, list | tuple) and all(isinstance(one, list | tuple) for one in given):
        given = {" + ".join(map(str, members)): members for members in given}
    if not isinstance(given, Mapping):
        raise StudyError(
            f'{given!r} is not a grouping. Write "experiment", "site", "name" (experiments of one '
            'name at several sites), or a table such as { A = ["low.test_1", "high.test_4"] }.'
        )
    for name, members in given.items():
        if not as_list(members) or any(isinstance(one, Mapping) for one in as_list(members)):
            raise StudyError(f"{name}: list its sites or experiments, in quotes.")
    return {str(name): [*map(str, as_list(members))] for name, members in given.items()}


def _scale(given: Any) -> Tolerance | None:
    try:
        return Tolerance.parse(given if is_number(given) else str(given))
    except StudyError:
        raise StudyError(
            f"{given!r} is not a scale. Write a positive number in the output's unit, "
            '"8%", "5% of peak" or a sum such as "0.5 + 5%".'
        ) from None


def _accuracy(given: Any) -> float | str:
    if not 0 < _as_number(given) < math.inf:
        raise StudyError(f'an accuracy is a positive number, or one such as "2%", not {given!r}.')
    return given if isinstance(given, str) else float(given)


def _as_number(given: Any) -> float:
    if isinstance(given, str) and given.strip().endswith("%"):
        try:
            return float(given.strip()[:-1]) / 100
        except ValueError:
            return math.nan
    return float(given) if is_number(given) else math.nan


def _as_table(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {"accuracy": given}


class StatedAccuracy(Keys):
    accuracy: Annotated[float | str, PlainValidator(_accuracy)]

    @property
    def value(self) -> float:
        return _as_number(self.accuracy)


class Extrapolate(Keys):
    input: str
    to: Finite


class IntervalKeys(FittingKeys):
    gives_draws = False

    kind: Literal["interval"] = "interval"
    outputs: Names | None = None
    groups: Annotated[Grouping, PlainValidator(_grouping)] = "experiment"
    error: Literal["absolute", "relative"] = "absolute"
    scale: Annotated[ByOutput[Tolerance | None], by_output(_scale, lambda _: False, None)] = (
        ByOutput(None)
    )
    extrapolate: Extrapolate | None = None
    ranges: Annotated[StatedAccuracy, BeforeValidator(_as_table)] | None = None
    require: Annotated[StatedAccuracy, BeforeValidator(_as_table)] | None = None
    starts: Count | None = None
    runs: Count | None = None  # the most model runs in one group's fit

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.error == "relative" and self.measure == "scaled":
            raise StudyError(
                'error = "relative" divides by the measured value, and `scale` by something else. '
                'Keep one of them. A scale can be relative too, as in scale = "0.5 + 5%".'
            )
        for key, stated in (("ranges", self.ranges), ("require", self.require)):
            if stated and isinstance(stated.accuracy, str) and self.measure != "relative":
                raise StudyError(
                    f"{key}.accuracy: {stated.accuracy!r} is a share, and the error is "
                    f'{self.measure}. Give a number, or set error = "relative".'
                )
        return self

    @property
    def measure(self) -> str:
        """Of the error: "absolute", "relative" or "scaled"."""
        return "scaled" if self.scale.default or self.scale.named else self.error
