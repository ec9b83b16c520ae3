"""Sharing out a whole system's error among its constituents. docs/coupling.md has the reasoning.

A constituent is credited with what correcting it takes off that error: first by what its separate
tests say, and then, where they say nothing, by whichever correction suits the whole system's tests.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import fdtrc

from simcred.core.arrays import Floats, Integers

_NEW = 1e-3  # Less of a column than this, beside the largest, is the error of a finite difference.
_CHANCE = 0.01
_DECISIVE = 10.0  # a difference in the Bayesian information criterion
_SLIGHT = 0.01  # of the error


@dataclass(frozen=True)
class Terms:
    """How the measurements would move with each term of a polynomial."""

    columns: Floats  # (measurement, term)
    degrees: Integers  # (term,)


@dataclass(frozen=True)
class Remainder:
    """An error, without its part along some orthonormal directions."""

    values: Floats  # (measurement,)
    spent: Floats  # (measurement, direction)
    degree: int | None = None  # of the terms that were last taken out

    @classmethod
    def of(cls, error: Floats, nuisance: Floats | None = None) -> "Remainder":
        whole = cls(error, np.empty((len(error), 0)))
        if nuisance is None or not nuisance.size:
            return whole
        sizes = np.linalg.norm(nuisance, axis=0)
        return whole.without(nuisance[:, sizes > 0] / sizes[sizes > 0], 1.0, None)

    @property
    def freedom(self) -> int:
        return len(self.values) - len(self.spent.T)

    @property
    def squares(self) -> float:
        return max(float(self.values @ self.values), np.finfo(float).tiny)

    @property
    def variance(self) -> float:
        """Unlike the sum of squares, it does not fall with terms that only fit noise."""
        return self.squares / max(self.freedom, 1)

    def without(self, columns: Floats, size: float, degree: int | None) -> "Remainder":
        for _ in range(2):  # A second pass removes what rounding left.
            columns = columns - self.spent @ (self.spent.T @ columns)
        vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        new = vectors[:, sizes > _NEW * size]
        values = self.values - new @ (new.T @ self.values)
        return Remainder(values, np.hstack([self.spent, new]), degree)

    def score(self, after: "Remainder") -> float:
        """The Bayesian information criterion, from 0 for taking nothing out."""
        count, terms = self.freedom, self.freedom - after.freedom
        return count * math.log(after.squares / self.squares) + terms * math.log(max(count, 1))

    def corrected(self, terms: Terms) -> "Remainder":
        """At the degree with the best score. With none, unless chance would rarely do as well."""
        unchanged = Remainder(self.values, self.spent)
        return min([unchanged, *filter(self._is_real, self._by_degree(terms))], key=self.score)

    def _by_degree(self, terms: Terms) -> Iterator["Remainder"]:
        size, left = np.linalg.norm(terms.columns, axis=0).max(initial=0.0), self
        for degree in np.unique(terms.degrees).tolist():
            left = left.without(terms.columns[:, terms.degrees == degree], size, degree)
            if 3 * left.freedom < self.freedom:
                return
            yield left

    def _is_real(self, after: "Remainder") -> bool:
        if not (terms := self.freedom - after.freedom):
            return False
        ratio = (self.squares - after.squares) / terms / after.variance
        return bool(fdtrc(terms, after.freedom, ratio) < _CHANCE)


@dataclass
class Blame:
    """Shares of the whole system's error."""

    tested: float = 0.0  # that the correction from its separate tests takes off
    inferred: float = 0.0  # of the rest, that a correction fitted to the whole system does
    inferred_alone: float = 0.0  # the same, were no other constituent given the chance
    tied_with: list[str] = field(default_factory=list)


def blames(
    error: Floats,
    tested: Mapping[str, Floats],
    rest: Floats,
    free: Mapping[str, Terms],
    nuisance: Floats,
) -> dict[str, Blame]:
    """By constituent. All errors are over (measurement,), and scaled alike.

    Args:
        error: with no constituent corrected.
        tested: with just this one corrected, as its separate tests say.
        rest: with all of those corrected.
        free: the terms of the corrections that no separate test settles.
        nuisance: (measurement, direction), the slopes of what only these tests can calibrate.
    """
    whole, left = Remainder.of(error, nuisance).variance, Remainder.of(rest, nuisance)
    found = {name: Blame() for name in (*tested, *free)}
    for name, own in tested.items():
        found[name].tested = 1 - Remainder.of(own, nuisance).variance / whole
    for name, terms in free.items():
        found[name].inferred_alone = (left.variance - left.corrected(terms).variance) / whole
    waiting = dict(free)
    while waiting:
        after = {name: left.corrected(terms) for name, terms in waiting.items()}
        best = min(after, key=lambda name: left.score(after[name]))
        if after[best].degree is None:
            break
        group = [
            name
            for name, terms in waiting.items()
            if name == best or _stands_in(left, after[best], after[name], terms, whole)
        ]
        share = (left.variance - after[best].variance) / whole / len(group)
        for name in group:
            found[name].inferred, found[name].tied_with = share, [k for k in group if k != name]
            del waiting[name]
        left = after[best]
    return found


def _stands_in(
    left: Remainder, best: Remainder, other: Remainder, terms: Terms, whole: float
) -> bool:
    """Whether the other correction takes off the same error as the best, and about as well."""
    gain = left.variance - other.variance
    if gain <= 0 or best.variance - best.corrected(terms).variance > gain / 2:
        return False
    # A polynomial that happens to need fewer terms is no evidence of where the error arises.
    worse = left.freedom * math.log(other.variance / best.variance)
    return worse < _DECISIVE or other.variance - best.variance < _SLIGHT * whole
