"""A polynomial discrepancy: products of Legendre polynomials, on axes scaled to [-1, 1]."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import DEPENDENT, distinct_rows, product
from simcred.errors import StudyError

MOST_TERMS = 300


@dataclass(frozen=True)
class PolynomialDiscrepancy:
    """Draws of a polynomial. A constant is one with no axes and no span."""

    coefficients: Floats  # (draw, term)
    degrees: Integers  # (term, axes)
    span: Floats | None  # (2, axes)

    def at(self, rows: Integers, where: Floats) -> Floats:
        """These draws at (T, axes), as (rows, T)."""
        if self.span is None:
            return np.repeat(self.coefficients[rows], len(where), axis=1)
        return product(self.coefficients[rows], legendre_terms(where, self.span, self.degrees))

    def along(self, rows: Integers, where: Floats) -> Floats:
        """Each of these draws at points of its own, over (row, T, axes), as (rows, T)."""
        values = np.zeros(where.shape[:2])
        if self.span is None:
            return values + self.coefficients[rows]
        terms = legendre_terms(where.reshape(values.size, -1), self.span, self.degrees)
        for term, coefficients in zip(terms, self.coefficients[rows].T, strict=True):
            values += coefficients[:, None] * term.reshape(values.shape)
        return values


@dataclass(frozen=True)
class PolynomialTerms:
    """The terms that the measured points tell apart, lowest degrees first."""

    frame: Floats  # (n, term) orthonormal
    triangle: Floats  # (term, term): the terms at the points are frame @ triangle
    degrees: Integers  # (term, axes)
    span: Floats  # (2, axes)

    def discrepancy(self, coordinates: Floats) -> PolynomialDiscrepancy:
        """From draws (D, term) of its coordinates on the frame."""
        coefficients = product(coordinates, np.asarray(np.linalg.inv(self.triangle).T, float))
        return PolynomialDiscrepancy(
            coefficients, self.degrees, self.span if self.degrees.any() else None
        )


def polynomial_terms(where: Floats, degree: int) -> PolynomialTerms:
    span = np.array([where.min(axis=0), where.max(axis=0)])
    highest = [len(np.unique(axis)) - 1 for axis in where.T]
    points = len(distinct_rows(where)[0])
    vectors, kept = np.empty((0, len(where))), list[tuple[int, ...]]()
    every = (one for total in range(min(degree, sum(highest)) + 1) for one in _sums(total, highest))
    for tried, degrees in enumerate(every):
        if len(kept) == points:
            break
        if tried == MOST_TERMS:
            raise StudyError(
                f"a polynomial discrepancy of degree {degree} has more than {MOST_TERMS} terms "
                'here. Lower the degree, or use `discrepancy = "gp"`.'
            )
        term = new = legendre_terms(where, span, np.array([degrees], np.int64))[0]
        for _ in range(2):  # A second pass removes what rounding left.
            new = new - (vectors @ new) @ vectors
        if np.linalg.norm(new) > DEPENDENT * max(float(np.linalg.norm(term)), 1.0):
            vectors = np.vstack([vectors, new / np.linalg.norm(new)])
            kept.append(degrees)
    chosen = np.array(kept, np.int64)
    triangle = np.triu(vectors @ legendre_terms(where, span, chosen).T)
    return PolynomialTerms(np.ascontiguousarray(vectors.T), triangle, chosen, span)


def _sums(total: int, highest: list[int]) -> Iterator[tuple[int, ...]]:
    """Every way to share a total degree among the axes."""
    if not highest:
        yield ()
        return
    for first in range(min(total, highest[0]), max(total - sum(highest[1:]), 0) - 1, -1):
        yield from ((first, *rest) for rest in _sums(total - first, highest[1:]))


def legendre_terms(where: Floats, span: Floats, degrees: Integers) -> Floats:
    """Over (term, point)."""
    values = np.ones((len(degrees), len(where)))
    for axis in np.flatnonzero(degrees.any(axis=0)):
        low, high = span[:, axis]
        scaled = 2 * (where[:, axis] - low) / (high - low) - 1
        legendre = np.polynomial.legendre.legvander(scaled, degrees[:, axis].max())
        values *= legendre.T[degrees[:, axis]]
    return values
