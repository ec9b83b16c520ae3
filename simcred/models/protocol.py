"""What every kind of model offers to the jobs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from simcred.core.arrays import Flags, Floats, Integers
from simcred.errors import listed
from simcred.models.parcel import Mover, Parcel
from simcred.models.provenance import Provenance
from simcred.models.watching import Touched

Cause = Literal["raised", "not finite", "malformed", "timed out", "crashed", "unconverged"]


@dataclass(frozen=True)
class Form:
    """What must be the same in all of a model's answers."""

    units: Mapping[str, str] = field(default_factory=dict)  # by output, where it states them
    time_unit: str = ""
    one_row: bool = False  # It wrote a single row, which holds at every instant.
    vectors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # their elements' names
    constituents: Mapping[str, "Habits"] = field(default_factory=dict)  # of a coupled model
    guess: int = 0  # which of a coupled model's first guesses its constituents all bore


@dataclass(frozen=True)
class Habits:
    """What trying a coupled model has shown of one constituent."""

    outputs: tuple[str, ...]
    form: Form
    has_state: bool
    steps: bool  # It can be called on one instant after another.
    by_row: bool  # It is given plain numbers, for one row of the data at a time.


@dataclass(frozen=True)
class Convergence:
    """How a coupled model's solver fared in one call."""

    iterations: Integers  # (realization, time)
    residuals: Floats  # (iteration, time): the first realization's, over their links' size; or NaN
    evaluations: Mapping[str, int]  # by constituent, the realizations times instants it computed


@dataclass(frozen=True)
class Call:
    inputs: Mapping[str, Any]
    instants: Floats
    in_time: bool  # If not, the instants only number the rows of the data.
    realizations: Integers
    state: Any = None
    # Known once the model has been tried:
    outputs: tuple[str, ...] = ()
    form: Form | None = None
    needed: Mapping[str, Flags] = field(default_factory=dict)  # (time,) where each is compared
    # Of the inputs, those that are not constants:
    scalars: tuple[str, ...] = ()
    histories: tuple[str, ...] = ()


@dataclass(frozen=True)
class Answer:
    outputs: dict[str, Floats]  # (realization, time)
    state: Any = None
    form: Form = Form()
    warnings: Sequence[str] = ()
    failures: Mapping[int, "Failure"] = field(default_factory=dict)  # rows that would fail alone
    convergence: Convergence | None = None


# It raises ModelFailedError where the model fails, and StudyError for a result of the wrong form.
Evaluate = Callable[[Call], Answer]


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
    timeout: float | None = None  # seconds, after which a guard kills the call
    retries: int = 0  # further calls for a realization that fails alone
    process: str = ""  # If it has a name here, it shares no process with a model of another.

    def outlives_a_failure(self, allowed: int) -> bool:
        """Whether a run goes on after a call fails, given the failures that its job allows."""
        return bool(allowed or self.retries)


@dataclass(frozen=True)
class Signature:
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    takes_any: bool = False
    refused: tuple[str, ...] = ()  # even so
    timed: bool | None = None  # False if it is static; None if it is whatever its data is
    cuttable: bool = False  # it may be called on consecutive blocks of time
    vectorized: bool = False  # If not, a scalar comes as a float and a process as (time,).
    batched: bool = False  # If not, each call is for one realization.
    seed: str | None = None  # the input under which it wants each realization's own seed
    realizations: int | None = None  # all that there are, of runs made elsewhere
    grain: tuple[int, int] | None = None  # the realizations and steps that it reads at once

    @property
    def keeps_own_time(self) -> bool:
        """Whether its outputs may end before the instants that it is asked for."""
        return self.timed is None or self.realizations is not None

    def takes(self, name: str) -> bool:
        named = name in self.required or name in self.optional
        return named or (self.takes_any and name not in self.refused)


@dataclass(frozen=True)
class Setting:
    """What a model is told of its site when it is loaded."""

    folder: Path
    failed_runs: Path  # where a program's failed runs are kept
    inputs: tuple[str, ...]
    histories: tuple[str, ...]  # the processes and measured columns among those
    held: tuple[str, ...]  # the histories that keep their value until the next instant
    has_grid: bool
    data: tuple[str, ...]  # the paths and globs of all the study's sites
    constants: tuple[str, ...] = ()  # among the inputs
    linked_outputs: tuple[str, ...] = ()  # anywhere in the study. Only these may be vectors.
    links: tuple[str, ...] | None = None  # the inputs on offer to a constituent of a coupled model

    def taking(self, links: Iterable[str]) -> "Setting":
        """With these of the links as histories, and without the rest."""
        taken = tuple(links)

        def own(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if name not in (self.links or ()))

        inputs, histories = own(self.inputs) + taken, own(self.histories) + taken
        return replace(self, inputs=inputs, histories=histories, held=own(self.held))

    def unless_an_input(self, name: str) -> str | None:
        """A study's own input wins over an argument that simcred would fill in."""
        return None if name in self.inputs else name


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """It is pickled to other processes, so its module must be quick to import."""

    name: str
    signature: Signature
    limits: Limits
    touched: Touched = field(default_factory=Touched)  # the files that it has been seen to use
    parcel: Parcel | None = None  # its files, once it has been packed for the workers

    @abstractmethod
    def running(self) -> AbstractContextManager[Evaluate]: ...

    @abstractmethod
    def provenance(self, texts: Iterable[str]) -> Provenance:
        """What decides its results, as far as its trials have shown."""

    def running_as_given(self) -> AbstractContextManager[Evaluate | None]:
        """The user's own object, where the copy that the workers get might differ from it."""
        return nullcontext()

    def cautions(self, values: Mapping[str, Any], instants: Floats) -> Iterable[str]:
        """What the user should know, after its trial, given some values of each input."""
        return ()

    def lacking(self, inputs: Sequence[str], site: str) -> str:
        """What to tell a user whose site does not have these inputs that it requires."""
        return (
            f"{self.name} needs {listed(inputs)}, which sites.{site} does not have. Add it under "
            "[inputs]."
        )

    def refuse_if_short(self, needed: Floats) -> None:  # noqa: B027
        """Where it is known beforehand that its outputs do not reach these instants."""

    def restarting(self) -> Self:
        """One whose history begins at each call's first instant, if it has a start of its own."""
        return self

    def packed(self, parcel: Parcel) -> Self:
        """A copy that runs wherever the parcel is opened."""
        return replace(self, parcel=parcel)

    def paths_here(self) -> AbstractContextManager[Mover]:
        """Where each of its files is on this machine."""
        return self.parcel.opened() if self.parcel else nullcontext(str)
