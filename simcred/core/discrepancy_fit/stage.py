"""One least-squares problem of a fit: some of its channels, with polynomials of settled degrees.

A point holds the parameters. If the constituents are `corrected`, the coordinates of the
polynomials that they pass on follow. All other polynomials enter linearly, and are projected out.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Self

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.journal import Journal, digest, most_rows
from simcred.core.discrepancy_fit.problem import Points, Problem, Run
from simcred.core.least_squares.problem import Unknown
from simcred.core.likelihood.polynomial import PolynomialTerms, polynomial_terms
from simcred.core.ranges import blocks

_USUAL_CORRECTION = 0.05  # of the output's spread


@dataclass(frozen=True)
class Basis:
    """A polynomial among a stage's values."""

    places: Integers  # (own value,)
    vectors: Floats  # (own value, term), orthonormal under the weights
    triangle: Floats  # (term, term): the weighted frame of its terms is vectors @ triangle


@dataclass(frozen=True)
class Stage:
    problem: Problem
    run: Run
    journal: Journal
    channels: tuple[int, ...]
    degrees: tuple[int, ...]  # by polynomial
    corrected: bool = False

    def balanced(self) -> Self:
        """With weights that leave no channel out for its units."""
        channels = [replace(one, weight=one.spread**-2) for one in self.problem.channels]
        return replace(self, problem=replace(self.problem, channels=channels))

    @cached_property
    def key(self) -> str:
        """Of all that decides its search."""
        problem = self.problem
        rows = [*map(astuple, problem.channels), *map(astuple, problem.polynomials)]
        settings = problem.parameters, problem.optimizer, problem.starts, problem.seed
        return digest(self.channels, self.degrees, self.corrected, *settings, *chain(*rows))

    @cached_property
    def places(self) -> dict[int, slice]:
        """Of each channel among the values."""
        sizes = [len(self.problem.channels[number].values) for number in self.channels]
        return dict(zip(self.channels, _stretches(0, sizes), strict=True))

    @cached_property
    def measured(self) -> Floats:
        return np.concatenate([self.problem.channels[number].values for number in self.channels])

    @cached_property
    def roots(self) -> Floats:
        """The square root of each value's weight."""
        return self.by_value([self.problem.channels[one].weight ** 0.5 for one in self.channels])

    @cached_property
    def spreads(self) -> Floats:
        """That of each value's channel."""
        return self.by_value([self.problem.channels[one].spread for one in self.channels])

    def by_value(self, by_channel: Sequence[float]) -> Floats:
        return np.repeat(by_channel, [own.stop - own.start for own in self.places.values()])

    @cached_property
    def terms(self) -> dict[int, PolynomialTerms]:
        return {
            number: polynomial_terms(one.where, self.degrees[number])
            for number, one in enumerate(self.problem.polynomials)
            if one.channels[0] in self.channels or (self.corrected and one.passed_on)
        }

    @cached_property
    def passed(self) -> dict[int, slice]:
        """Where a point has the coordinates of each polynomial that is passed on."""
        numbers = [
            k for k in self.terms if self.corrected and self.problem.polynomials[k].passed_on
        ]
        sizes = [len(self.terms[number].degrees) for number in numbers]
        return dict(zip(numbers, _stretches(len(self.problem.parameters), sizes), strict=True))

    @cached_property
    def bases(self) -> dict[int, Basis]:
        """Of the polynomials that are projected out."""
        return {
            number: Basis(own, *np.linalg.qr(self.roots[own, None] * terms.frame))
            for number, terms in self.terms.items()
            if number not in self.passed
            for own in [self.places_of(number)]
        }

    def places_of(self, polynomial: int) -> Integers:
        """Empty if its channels are another stage's."""
        own = [
            self.places.get(k, slice(0, 0)) for k in self.problem.polynomials[polynomial].channels
        ]
        return np.concatenate([np.arange(one.start, one.stop) for one in own])

    def unknowns(self, point: Floats) -> list[Unknown]:
        """The parameters, and then the coordinates, which are sought near those of `point`."""
        found = list(self.problem.parameters)
        for number, own in self.passed.items():
            spread = self.problem.channels[self.problem.polynomials[number].channels[0]].spread
            reach = _USUAL_CORRECTION * spread * len(self.terms[number].frame) ** 0.5
            found += [Unknown("", start=at, bulk=(at - reach, at + reach)) for at in point[own]]
        return found

    def model(self, points: Floats) -> Floats:
        """Over (point, value), and NaN throughout where a model failed."""
        corrections = {
            k: self.terms[k].discrepancy(points[:, own]) for k, own in self.passed.items()
        }
        if all(self.problem.channels[number].separate for number in self.channels):
            corrections = {}
        asked = Points(points[:, : len(self.problem.parameters)], corrections, self.channels)
        width = len(self.measured)
        parts = blocks(0, len(points), most_rows(width))
        values = np.concatenate(
            [self.journal.values(self.run, asked[k], width, self.key) for k in parts]
        )
        values[~np.isfinite(values).all(axis=1)] = np.nan
        return values

    def passed_on(self, points: Floats) -> Floats:
        """Those polynomials at their separate tests, over (point, value)."""
        values = np.zeros((len(points), len(self.measured)))
        for number, own in self.passed.items():
            if len(places := self.places_of(number)):
                values[:, places] = points[:, own] @ self.terms[number].frame.T
        return values

    def predicted(self, points: Floats) -> Floats:
        """All but the polynomials that are projected out."""
        return self.model(points) + self.passed_on(points) if self.passed else self.model(points)

    def project(self, rows: Floats) -> Floats:
        """What those polynomials leave of weighted rows over (..., value)."""
        left = rows.copy()
        for basis in self.bases.values():
            left[..., basis.places] -= rows[..., basis.places] @ basis.vectors @ basis.vectors.T
        return left

    def residuals(self, points: Floats) -> Floats:
        """Weighted, so that their squares add up to the objective."""
        return self.project(self.roots * (self.measured - self.predicted(points)))

    def coordinates(self, misfit: Floats) -> dict[int, Floats]:
        """Of the polynomials that best make up for rows of measured less predicted values."""
        weighted = self.roots * misfit
        return {
            number: weighted[:, one.places] @ one.vectors @ np.linalg.inv(one.triangle).T
            for number, one in self.bases.items()
        }


def _stretches(first: int, sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([first, *sizes]).tolist())]
