"""Projections in which a row's result does not depend, even by rounding, on the other rows."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Vectors: TypeAlias = "Floats | csr_array"

DEPENDENT = 1e-10  # a vector of which only this share is new adds nothing to a basis


def product(left: Floats, right: Floats) -> Floats:
    """left @ right. BLAS orders its sums by the matrices' shapes, and this never does."""
    out = np.zeros((len(left), right.shape[1]))
    _add_product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def squares(rows: Floats) -> Floats:
    """Each row's sum of squares."""
    sums: Floats = np.square(rows, order="C").sum(axis=-1)
    return sums


def split(rows: Floats, vectors: Vectors) -> tuple[Floats, Floats]:
    """Coordinates (M, k) of rows (M, n) on orthonormal vectors (n, k), and the remainder (M, n).

    The remainder is formed outright: a difference of sums of squares would cancel.
    """
    if isinstance(vectors, np.ndarray):
        if not vectors.shape[1]:
            return rows[:, :0], rows
        coordinates = product(rows, vectors)
    else:
        coordinates = np.ascontiguousarray((vectors.T @ rows.T).T)
    return coordinates, rows - combined(coordinates, vectors)


def combined(coordinates: Floats, vectors: Vectors) -> Floats:
    """The rows (M, n) that have these coordinates (M, k) on vectors (n, k)."""
    if isinstance(vectors, np.ndarray):
        return product(coordinates, vectors.T)
    return np.ascontiguousarray((vectors @ coordinates.T).T)


def distinct_rows(rows: Floats) -> tuple[Floats, Integers]:
    """The different rows of (n, axes), in order, and which of them each row is."""
    if not rows.shape[1]:
        return rows[:1], np.zeros(len(rows), np.int64)
    order = np.lexsort(rows.T[::-1])
    new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)]
    which = np.empty(len(rows), np.int64)
    which[order] = np.cumsum(new) - 1
    return rows[order[new]], which


def local_polynomials(groups: Integers, position: Floats, degree: int) -> "csr_array":
    """Orthonormal vectors (n, k) that span a polynomial in `position` within each group."""
    from scipy.sparse import csr_array

    groups = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(groups)

    def total(values: Floats) -> Floats:
        return np.bincount(groups, values)[groups].astype(np.float64)

    centred = position - total(position) / counts[groups]
    vectors = [counts[groups] ** -0.5]
    for _ in range(degree):
        vector = centred * vectors[-1]
        before = total(vector**2)
        for earlier in vectors * 2:  # A second pass removes what rounding left.
            vector = vector - total(vector * earlier) * earlier
        after = total(vector**2)
        vectors.append(vector / np.sqrt(np.where(after > DEPENDENT**2 * before, after, np.inf)))
    values = np.stack(vectors, axis=1)
    rows, orders = np.nonzero(values)
    columns = np.unique(groups[rows] * (degree + 1) + orders, return_inverse=True)[1]
    return csr_array((values[rows, orders], (rows, columns)))


@compiled
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    terms, columns = right.shape
    band = max(1, 16384 // max(1, columns))  # of `right`, to stay in cache
    for first in range(0, terms, band):
        for row in range(len(left)):
            sums = out[row]
            for term in range(first, min(first + band, terms)):
                factor, values = left[row, term], right[term]
                for column in range(columns):
                    sums[column] += factor * values[column]
