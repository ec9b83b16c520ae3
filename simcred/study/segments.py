"""The keys of a `segments` job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simcred.study.job_keys import FittingKeys, refuse_repeats
from simcred.study.keys import OneOrMore, Positive


class SegmentsKeys(FittingKeys):
    kind: Literal["segments"] = "segments"
    length: Annotated[list[Positive], OneOrMore, Field(min_length=1)] | None = None
    initial_conditions: Annotated[list[str], OneOrMore] = Field(default_factory=list)

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        refuse_repeats("length", self.length or [])
        refuse_repeats("initial_conditions", self.initial_conditions)
        return self

    @property
    def lengths(self) -> list[float | None]:
        """The first gives the result. None makes each experiment a segment."""
        return [*self.length] if self.length else [None]

    @property
    def restarts(self) -> bool:
        """Whether a model starts with each segment. If not, it starts where its record does."""
        return bool(self.length or self.initial_conditions)
