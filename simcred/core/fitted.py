"""What a job has learned of the parameters, in the form that later jobs draw from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.polynomial import PolynomialDiscrepancy

SiteOutput = tuple[str, str]


class Discrepancy(Protocol):
    """Draws of a model's error at one site and output. It is a frozen dataclass of arrays."""

    @property
    def span(self) -> Floats | None:
        """The least and most of each axis that were fitted, (2, axis); None if it has no axis."""

    def at(self, rows: Integers, where: Floats) -> Floats:
        """These draws at points over (point, axis), over (row, point)."""


@dataclass(frozen=True)
class FittedError:
    """How one output at one site departs from the model."""

    noise: Floats  # (draw,) its standard deviation
    lognormal: bool  # If so, noise and discrepancy are those of the logarithm.
    discrepancy: Discrepancy | None
    axes: tuple[str, ...]  # the discrepancy's: "t", or the names of inputs


@dataclass(frozen=True)
class Axis:
    """What a constituent's discrepancy varies with: "t", an input, or one element of a vector."""

    input: str
    element: int | None = None

    @property
    def label(self) -> str:
        return self.input if self.element is None else f"{self.input}_{self.element + 1}"


@dataclass(frozen=True)
class ConstituentError:
    """What is added to one output of a constituent, before that is passed on."""

    constituent: str
    output: str
    axes: tuple[Axis, ...]
    discrepancy: PolynomialDiscrepancy


@dataclass(frozen=True)
class TestedError:
    """A constituent's error, and the separate tests that it rests on."""

    error: ConstituentError
    axes: tuple[Axis, ...]  # the error's, and any linked input that the tests do not vary
    where: Floats  # (measurement, axis); NaN where the study does not say


@dataclass(frozen=True)
class FittedRecord:
    """The measurements of one output in one experiment that a fit has seen."""

    site: str
    experiment: str
    output: str
    instants: Floats
    values: Floats


@dataclass(frozen=True)
class Fitted:
    """All its draws are equally likely, and a row of them belongs together."""

    draws: Mapping[str, Floats]  # (draw,) by parameter; a site's own is "site.name"
    effective_draws: float  # how many independent ones they are worth
    converged: bool
    held: Mapping[str, float] = field(default_factory=dict)  # random inputs that it kept fixed
    errors: Mapping[SiteOutput, FittedError] = field(default_factory=dict)
    records: Sequence[FittedRecord] = ()
    segments: int | None = None  # how many its spread was estimated from, if it is that of segments
    constituents: Sequence[TestedError] = ()
    undetermined: Sequence[str] = ()  # parameters whose draws say nothing of their uncertainty

    @property
    def count(self) -> int:
        """Of its draws. A discrepancy may have been fitted with no parameter."""
        return len([*self.draws.values(), *(one.noise for one in self.errors.values())][0])
