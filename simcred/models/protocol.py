"""What every kind of model offers to the jobs."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from simcred.core.arrays import Floats
from simcred.models.parcel import Parcel
from simcred.models.provenance import Provenance
from simcred.models.watching import Touched

# (inputs, instants, number of realizations, state) -> (outputs over (realization, time), state).
# It raises ModelFailedError where the model fails, and StudyError for a result of the wrong form.
Evaluate = Callable[[Mapping[str, Any], Floats, int, Any], tuple[dict[str, Floats], Any]]

Cause = Literal["raised", "not finite", "malformed", "timed out", "crashed"]


@dataclass(frozen=True)
class Failure:
    cause: Cause
    message: str  # the model's own account, where it gave one: its traceback, or its log


class ModelFailedError(Exception):
    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


@dataclass(frozen=True)
class Limits:
    timeout: float | None  # seconds a call
    retries: int  # further calls for a realization that fails alone

    def outlives_a_failure(self, allowed: int) -> bool:
        """Whether a run goes on after a call fails, given the failures that its job allows."""
        return bool(allowed or self.retries)


@dataclass(frozen=True)
class Signature:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    takes_any: bool
    timed: bool  # it is given the instants; otherwise it is static
    cuttable: bool  # it may be called on consecutive blocks of time

    def takes(self, name: str) -> bool:
        return self.takes_any or name in self.required or name in self.optional


class Model(Protocol):
    """It is pickled to other processes, so its module must be quick to import."""

    @property
    def name(self) -> str: ...

    @property
    def signature(self) -> Signature: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def touched(self) -> Touched:
        """The files that it has been seen to use."""

    @property
    def parcel(self) -> Parcel | None:
        """Its files, once it has been packed for the workers."""

    def running(self) -> AbstractContextManager[Evaluate]: ...

    def running_as_given(self) -> AbstractContextManager[Evaluate | None]:
        """The user's own object, where the copy that the workers get might differ from it."""

    def provenance(self, texts: Iterable[str]) -> Provenance:
        """What decides its results, as far as its trials have shown."""

    def packed(self, parcel: Parcel) -> "Model":
        """A copy that runs wherever the parcel is opened."""
