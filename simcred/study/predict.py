"""The keys of a `predict` job."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from simcred.errors import StudyError, located
from simcred.study.ensembles import EnsembleKeys
from simcred.study.job_keys import Names
from simcred.study.keys import Finite, Keys, is_number

StatedNoise = bool | float  # True is the one that was fitted.


class Limits(Keys):
    above: Finite | None = None
    below: Finite | None = None

    @model_validator(mode="after")
    def _leave_room(self) -> Self:
        if self.above is None and self.below is None:
            raise StudyError("give a limit: a number, or { above = ..., below = ... }.")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise StudyError(
                f"every value is above {self.above:g} or below {self.below:g}. `above` is the "
                "upper limit and `below` the lower: swap them."
            )
        return self


def _limits(given: Any) -> Any:
    if not isinstance(given, Mapping) or any(is_number(given.get(k)) for k in ("above", "below")):
        raise StudyError(
            "name each output, as in { temperature = 900 } or { temperature = { below = 0 } }."
        )
    return {k: own if isinstance(own, Mapping) else {"above": own} for k, own in given.items()}


def _one_noise(given: Any) -> StatedNoise:
    if isinstance(given, bool):
        return given
    if is_number(given) and 0 <= given < float("inf"):
        return float(given)
    raise StudyError(
        f"{given!r} is not a noise. Write true for the one that was fitted, or a standard "
        "deviation, or a table of these by output."
    )


def _noise(given: Any) -> StatedNoise | dict[str, StatedNoise]:
    if not isinstance(given, Mapping):
        return _one_noise(given)
    table = {}
    for output, own in given.items():
        with located(output):
            table[output] = _one_noise(own)
    return table


def _sobol(given: Any) -> Any:
    if not (isinstance(given, bool) or given == "marginals"):
        raise StudyError(f'write true, false or "marginals", not {given!r}.')
    return given


class PredictKeys(EnsembleKeys):
    needs_data = False

    kind: Literal["predict"] = "predict"
    outputs: Names | None = None
    exceed: Annotated[dict[str, Limits], BeforeValidator(_limits)] = Field(default_factory=dict)
    noise: Annotated[StatedNoise | dict[str, StatedNoise], PlainValidator(_noise)] = False
    sobol: Annotated[bool | Literal["marginals"], PlainValidator(_sobol)] = False

    @model_validator(mode="after")
    def _noise_was_fitted(self) -> Self:
        stated = self.noise.values() if isinstance(self.noise, dict) else [self.noise]
        if not self.source and any(one is True for one in stated):
            raise StudyError(
                "noise: true means the noise that was fitted, which needs inputs_from. Otherwise "
                "give its standard deviation."
            )
        return self

    def noise_of(self, output: str) -> StatedNoise:
        return self.noise.get(output, False) if isinstance(self.noise, dict) else self.noise
