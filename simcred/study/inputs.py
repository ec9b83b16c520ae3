"""The forms that an input can take in a study."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, TypeAdapter, field_validator, model_validator

from simcred.core.processes import KERNELS
from simcred.core.scalars import Distribution
from simcred.errors import StudyError, choices
from simcred.study.formats.keys import FormatKeys
from simcred.study.keys import (
    ColumnName,
    ColumnNames,
    Finite,
    Function,
    Keys,
    NotNegative,
    PathText,
    Positive,
    is_number,
    refuse_unknown,
)
from simcred.study.table_keys import Conversion


@dataclass(frozen=True)
class Constant:
    value: Any


class PerExperiment(Keys):
    per_experiment: Any

    @field_validator("per_experiment")
    @classmethod
    def _list_or_table(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(name): _constant(value) for name, value in given.items()}
        if isinstance(given, list | tuple | np.ndarray):
            return [_constant(value) for value in given]
        raise StudyError("give a list in the experiments' order, or a table by their names.")


class Bounded(Keys):
    low: float = -math.inf
    high: float = math.inf

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high:
            raise StudyError(f"low ({self.low:g}) must be below high ({self.high:g}).")
        return self


class Unknown(Bounded):
    start: Finite | None = None

    @model_validator(mode="after")
    def _start_inside(self) -> Self:
        if self.start is not None and not self.low <= self.start <= self.high:
            raise StudyError(f"start ({self.start:g}) must lie between low and high.")
        return self

    def distribution(self) -> Distribution:
        if not math.isfinite(self.high - self.low):
            raise StudyError("it is drawn uniformly, so it needs a finite low and high.")
        return Distribution("uniform", {"loc": self.low, "scale": self.high - self.low})


class _Normal(Bounded):
    mean: Finite
    std: NotNegative

    def distribution(self) -> Distribution:
        return Distribution("norm", {"loc": self.mean, "scale": self.std}, self.low, self.high)


class _Lognormal(Bounded):
    mean: Positive | None = None
    std: NotNegative | None = None
    log_mean: Finite | None = None
    log_std: NotNegative | None = None

    def distribution(self) -> Distribution:
        match self.mean, self.std, self.log_mean, self.log_std:
            case float(mean), float(std), None, None:
                spread = math.sqrt(math.log1p((std / mean) ** 2))
                median = mean * math.exp(-(spread**2) / 2)
            case None, None, float(log_mean), float(spread):
                median = math.exp(log_mean)
            case _:
                raise StudyError("a lognormal takes mean and std, or else log_mean and log_std.")
        return Distribution("lognorm", {"s": spread, "scale": median}, self.low, self.high)


class _Uniform(Bounded):
    def distribution(self) -> Distribution:
        return Unknown(low=self.low, high=self.high).distribution()


class Samples(FormatKeys, Conversion):
    samples: PathText
    column: ColumnName | None = None  # default: the one named like the input


def _number_or_function(number: Any) -> PlainValidator:
    numbers, functions = TypeAdapter(number), TypeAdapter[Any](Function)
    return PlainValidator(
        lambda given: (numbers if is_number(given) else functions).validate_python(given)
    )


class ProcessInput(Keys):
    process: str
    length: Positive | None = None
    mean: Annotated[float | str | Callable[..., Any], _number_or_function(Finite)] = 0.0
    std: Annotated[float | str | Callable[..., Any], _number_or_function(NotNegative)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.process not in KERNELS:
            raise StudyError(f"unknown process {self.process!r}. {choices(self.process, KERNELS)}")
        if self.length is None and self.process != "white":
            raise StudyError("a process needs a length: how long it stays correlated.")
        return self


class MeasuredInput(Conversion):
    column: ColumnNames
    interpolation: Literal["linear", "previous"] = "linear"


InputForm = (
    Constant | PerExperiment | Distribution | Unknown | Samples | ProcessInput | MeasuredInput
)

_NAMED: dict[str, type[_Normal | _Lognormal | _Uniform]] = {
    "normal": _Normal,
    "lognormal": _Lognormal,
    "uniform": _Uniform,
}
_FORM_BY_KEY: dict[str, type[PerExperiment | Samples | ProcessInput | MeasuredInput | Unknown]] = {
    "per_experiment": PerExperiment,
    "samples": Samples,
    "process": ProcessInput,
    "column": MeasuredInput,
    "low": Unknown,
    "high": Unknown,
    "start": Unknown,
}


def _input(given: Any) -> InputForm:
    if not isinstance(given, Mapping):
        return _constant(given)
    if "dist" in given:
        return _distribution(given["dist"], {k: v for k, v in given.items() if k != "dist"})
    for key, form in _FORM_BY_KEY.items():
        if key in given:
            return form.model_validate(given)
    if given and set(given) <= {"mean", "std"}:
        raise StudyError('name the distribution, as in dist = "normal".')
    refuse_unknown([key for key in given if key not in ("mean", "std")], ["dist", *_FORM_BY_KEY])
    return Unknown()


def _constant(given: Any) -> Constant:
    def plain(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return all(map(plain, value))
        if isinstance(value, np.ndarray):
            return not value.dtype.hasobject
        return isinstance(value, str | bool | np.bool_) or (is_number(value) and value == value)

    if not plain(given):
        raise StudyError(f"a constant is a number, a string or an array of them, not {given!r}.")
    return Constant(given)


def _distribution(name: Any, arguments: dict[str, Any]) -> Distribution:
    if str(name) in _NAMED and not (name == "uniform" and {"loc", "scale"} & set(arguments)):
        try:
            distribution = _NAMED[name].model_validate(arguments).distribution()
        except OverflowError:
            raise StudyError("these values are too large for a distribution.") from None
        if distribution.low == -math.inf and distribution.high == math.inf:
            return distribution
    else:
        distribution = _from_scipy(str(name), arguments)
    with np.errstate(all="ignore"):
        mass = distribution.mass()
    if math.isnan(mass):
        raise StudyError(f"{arguments} are not valid arguments for a {name} distribution.")
    if mass <= 0:
        raise StudyError("the distribution has no probability between low and high.")
    return distribution


def _from_scipy(name: str, arguments: dict[str, Any]) -> Distribution:
    from scipy import stats

    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
    if name not in families:
        raise StudyError(
            f"dist {name!r} is not one of simcred's or a continuous one of scipy.stats. "
            + choices(name, [*_NAMED, *families])
        )
    shapes = (families[name].shapes or "").replace(",", " ").split()
    refuse_unknown(arguments, [*shapes, "loc", "scale", "low", "high"])
    if missing := [shape for shape in shapes if shape not in arguments]:
        raise StudyError(f"scipy.stats.{name} needs {' and '.join(missing)}.")
    bounds = Bounded.model_validate({k: v for k, v in arguments.items() if k in ("low", "high")})
    own = {key: value for key, value in arguments.items() if key not in ("low", "high")}
    numbers = TypeAdapter(dict[str, Finite]).validate_python(own, strict=True)
    return Distribution(name, numbers, bounds.low, bounds.high)


Input = Annotated[InputForm, PlainValidator(_input)]
