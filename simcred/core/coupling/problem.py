"""What the solvers share. Links are over (problem, time, link), where a vector is several links."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simcred.core.arrays import Flags, Floats

Method = Literal["newton", "iqn-ils", "aitken", "gauss-seidel", "jacobi", "swarm"]

# From the links that the models are given to those that they return; NaN where they fail.
Sweep = Callable[[Floats], Floats]

MOST_ROUNDING = 1e-4  # of a link's size, that is put up with where no tolerance is stated
_TOLERANCE, _SWARM_TOLERANCE = 1e-10, 1e-6
_ITERATIONS = {"gauss-seidel": 1000, "jacobi": 2000, "swarm": 30}
_USUAL_ITERATIONS = 200


@dataclass(frozen=True)
class Solver:
    method: Method = "newton"
    stated_tolerance: float | None = None
    stated_iterations: int | None = None

    @property
    def tolerance(self) -> float:
        return self.stated_tolerance or (_SWARM_TOLERANCE if self.method == "swarm" else _TOLERANCE)

    @property
    def most_iterations(self) -> int:
        return self.stated_iterations or _ITERATIONS.get(self.method, _USUAL_ITERATIONS)

    @property
    def guesses_every_link(self) -> bool:
        """The others pass each output straight on, and guess only the links that lead back."""
        return self.method in ("jacobi", "swarm")


@dataclass(frozen=True)
class Problem:
    sweep: Sweep
    solver: Solver
    vectors: tuple[slice, ...] = ()  # the links that are one vector's elements
    copies: int = 1  # The problems come this many times over, so that a sweep takes a whole swarm.


@dataclass(slots=True)
class Iterate:
    links: Floats
    residual: Floats  # what the models return, less what they were given
    size: Floats  # (problem, 1, link): what a residual is judged against


@dataclass
class Stepper(ABC):
    """One method's way to the next guess. It may sweep, but no problem may affect another."""

    problem: Problem
    learnt: Floats | None  # what it found at the instant before, which it must not change in place

    @abstractmethod
    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        """`length`, over (problem,), is the share of it that will be tried."""

    def taken(self, here: Iterate, tried: Iterate, finite: Flags, length: Floats) -> Flags:
        """Which steps stand, of those that gave finite values. It learns from them."""
        return finite


def chosen(flags: Flags, these: Floats, others: Floats | float) -> Floats:
    """By problem, for arrays of three axes."""
    return np.where(flags[:, None, None], these, others)


def flagged(rows: Iterable[int], count: int) -> Flags:
    flags = np.zeros(count, np.bool_)
    flags[list(rows)] = True
    return flags


def flat(values: Floats) -> Floats:
    return values.reshape(len(values), -1)


def largest(values: Floats) -> Floats:
    """Each problem's. NumPy is slow to reduce an axis of one value, which is the usual case."""
    values = flat(values)
    return values[:, 0] if values.shape[1] == 1 else values.max(axis=1)


def peak(links: Floats) -> Floats:
    """Each link's largest magnitude, over (problem, 1, link)."""
    return np.abs(links) if links.shape[1] == 1 else np.abs(links).max(axis=1, keepdims=True)


def dot(one: Floats, other: Floats) -> Floats:
    products = flat(one * other)
    return products[:, 0] if products.shape[1] == 1 else products.sum(axis=1)
