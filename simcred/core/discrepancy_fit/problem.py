"""What a fit is given: measured channels, parameters, polynomials, and a way to run the models."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

from simcred.core.arrays import Floats, Integers
from simcred.core.least_squares.problem import Unknown
from simcred.core.least_squares.residuals import spread_of
from simcred.core.likelihood.polynomial import PolynomialDiscrepancy

Approach = Literal["couple-then-fit", "fit-then-couple", "simultaneous"]
Optimizer = Literal["least-squares", "swarm"]


@dataclass(frozen=True)
class Channel:
    """One output at one site: its experiments end to end, with the gaps left out."""

    values: Floats  # (value,)
    parameters: tuple[int, ...]  # those that its model takes
    weight: float = 1.0  # above 0
    times: Floats | None = None  # (value,); None if the model is static
    separate: bool = False  # It is of a constituent's own test.
    scale: float | None = None  # how much the output varies, if these values do not show it

    @cached_property
    def spread(self) -> float:
        return self.scale or spread_of(self.values)


@dataclass(frozen=True)
class Polynomial:
    """One discrepancy, added to the model in each of its channels. A channel has at most one."""

    channels: tuple[int, ...]
    where: Floats  # (value, axis), for those channels end to end
    degree: int | None  # the total over its axes; None to choose it by cross-validation
    passed_on: bool = False  # Fitted to separate tests, it corrects the coupled model's part too.


@dataclass(frozen=True)
class Problem:
    channels: Sequence[Channel]
    parameters: Sequence[Unknown]
    polynomials: Sequence[Polynomial] = ()
    approach: Approach = "couple-then-fit"
    optimizer: Optimizer = "least-squares"
    starts: int | None = None  # None to add starts until the best minimum is beyond doubt
    seed: int = 0


@dataclass(frozen=True)
class Points:
    """Where to run the models, and which channels are wanted."""

    parameters: Floats  # (point, parameter)
    # By the number of each polynomial that is passed on, with a row of coefficients for each point.
    # Empty if only separate tests are wanted, which are always run uncorrected.
    corrections: dict[int, PolynomialDiscrepancy]
    channels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, rows: slice | Integers) -> Self:
        corrections = {
            number: replace(one, coefficients=one.coefficients[rows])
            for number, one in self.corrections.items()
        }
        return replace(self, parameters=self.parameters[rows], corrections=corrections)


# Yields parts of the points as they finish, in any order: their rows, and the models' values over
# (point, value) with the wanted channels end to end. NaN where a model failed.
Run = Callable[[Points], Iterable[tuple[slice, Floats]]]
