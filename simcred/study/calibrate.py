"""The keys of a `calibrate` job."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from simcred.core.likelihood.forms import Constant, GaussianProcess, Polynomial
from simcred.core.sampling.sampler import MOST_ESS
from simcred.core.scalars import Distribution
from simcred.errors import StudyError, choices
from simcred.study.by_output import ByOutput, by_output
from simcred.study.inputs import Input
from simcred.study.job_keys import FittingKeys, Names
from simcred.study.keys import Count, as_list, explained, is_number

FEWEST_RUNS = 10
MOST_DEGREE = 20

Noise = float | Distribution | None
DiscrepancyForm = Constant | Polynomial | GaussianProcess | None

_NOISE_MODELS = ("normal", "lognormal")
_FORMS = '{ constant = [low, high] }, { polynomial = 3 }, "gp" or "none"'


def _noise(given: Any) -> Noise:
    if is_number(given) and 0 < given < float("inf"):
        return float(given)
    if isinstance(given, str) and given.strip().endswith("%"):
        raise StudyError(
            f"{given!r} is not a noise. For one in proportion to the output, write noise_model = "
            '"lognormal" and give the share as a number, such as noise = 0.05 for 5%.'
        )
    if not (isinstance(given, Mapping) and _is_distribution(given)):
        raise StudyError(
            f"{given!r} is not a noise. Give its standard deviation, above 0, or a prior for that "
            'such as { dist = "lognormal", mean = 0.1, std = 0.05 }; or leave it out if unknown.'
        )
    try:
        prior = TypeAdapter[Any](Input).validate_python({"dist": "uniform", **given})
    except ValidationError as error:
        raise explained(error) from None
    assert isinstance(prior, Distribution)
    if prior.arguments.get("scale") == 0 or prior.arguments.get("s") == 0:
        raise StudyError("this prior has no spread. Give a known noise as a number.")
    return prior


def _is_distribution(table: Mapping[str, Any]) -> bool:
    return isinstance(table.get("dist"), str) or set(table) == {"low", "high"}


def _noise_model(given: Any) -> str:
    if not (isinstance(given, str) and given in _NOISE_MODELS):
        raise StudyError(f"there is no {given!r}. {choices(str(given), _NOISE_MODELS)}")
    return given


def _discrepancy(given: Any) -> DiscrepancyForm:
    match given:
        case "none":
            return None
        case "gp":
            return GaussianProcess()
        case {"constant": bounds} if len(given) == 1:
            ends = as_list(bounds)
            if not (len(ends) == 2 and all(map(is_number, ends)) and ends[0] < ends[1]):
                raise StudyError(f"constant must be [low, high], in that order, not {bounds!r}.")
            if not ends[1] - ends[0] < float("inf"):
                raise StudyError("constant needs finite bounds. For none, use polynomial = 0.")
            return Constant(float(ends[0]), float(ends[1]))
        case {"polynomial": degree} if len(given) == 1:
            if not (is_number(degree) and degree in range(MOST_DEGREE + 1)):
                raise StudyError(f"polynomial is a degree from 0 to {MOST_DEGREE}, not {degree!r}.")
            return Polynomial(int(degree))
    raise StudyError(f"{given!r} is not a discrepancy. Write {_FORMS}, or a table by output.")


def _is_discrepancy(table: Mapping[str, Any]) -> bool:
    """Neither a number nor a list is an entry of a table by output."""
    return any(not isinstance(value, str | Mapping) for value in table.values())


class CalibrateKeys(FittingKeys):
    kind: Literal["calibrate"] = "calibrate"
    outputs: Names | None = None
    noise: Annotated[ByOutput[Noise], by_output(_noise, _is_distribution, None)] = ByOutput(None)
    noise_model: Annotated[ByOutput[str], by_output(_noise_model, lambda _: False, "normal")] = (
        ByOutput("normal")
    )
    discrepancy: Annotated[
        ByOutput[DiscrepancyForm], by_output(_discrepancy, _is_discrepancy, None)
    ] = ByOutput(None)
    ess: Annotated[Count, Field(le=MOST_ESS)] = 1000
    surrogate: Literal["gp"] | None = None
    runs: Annotated[Count, Field(ge=FEWEST_RUNS)] | None = None  # the most model runs
