"""The keys of a `predict` job."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from simcred.errors import StudyError
from simcred.study.ensembles import EnsembleKeys
from simcred.study.job_keys import Names
from simcred.study.keys import Finite, Keys, Positive, is_number, is_size, one_or_by_name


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


def _one_beta(given: Any) -> float:
    if is_size(given):
        return float(given)
    raise StudyError(
        f"{given!r} cannot be a beta. Write a number from 0 up, in the output's unit squared, or "
        "a table of these by output."
    )


def _given_to(stated: Any) -> list[str | None]:
    """The outputs that get some of it, with None for all."""
    return [k for k, own in (stated if isinstance(stated, dict) else {None: stated}).items() if own]


def _sobol(given: Any) -> Any:
    if not (isinstance(given, bool) or given == "marginals"):
        raise StudyError(f'write true, false or "marginals", not {given!r}.')
    return given


class PredictKeys(EnsembleKeys):
    needs_data = False

    kind: Literal["predict"] = "predict"
    outputs: Names | None = None
    exceed: Annotated[dict[str, Limits], BeforeValidator(_limits)] = Field(default_factory=dict)
    alpha: Positive = 2.0
    beta: Annotated[float | dict[str, float], one_or_by_name(_one_beta)] = 0.0
    sobol: Annotated[bool | Literal["marginals"], PlainValidator(_sobol)] = False

    @model_validator(mode="after")
    def _prior_is_usable(self) -> Self:
        with_prior, noisy = _given_to(self.beta), _given_to(self.noise)
        if with_prior and self.alpha <= 1:
            raise StudyError(
                f"alpha: with beta above 0 it must be above 1, not {self.alpha:g}. The noise is "
                "Student's t with 2 alpha degrees of freedom, whose variance, beta / (alpha - 1), "
                "does not exist otherwise. The default is 2."
            )
        both = [a or b for a in with_prior for b in noisy if a == b or None in (a, b)]
        if both:
            raise StudyError(
                f"beta: {repr(both[0]) if both[0] else 'every output'} also has `noise`, and both "
                "describe the same error: `noise` gives its standard deviation, and alpha and "
                "beta a prior for its variance. Keep one, or give each to other outputs in a table."
            )
        return self

    def beta_of(self, output: str) -> float:
        return self.beta.get(output, 0.0) if isinstance(self.beta, dict) else self.beta
