"""The exponential of a small matrix G, as the change exp(G h) - I that a step h makes.

Leaving out the identity keeps a slow mode's digits through the squarings that a stiff one needs.
No eigenvectors are used, so repeated roots and rigid bodies are ordinary cases. A matrix is held
transposed, as (column, row), with its rows padded to whole strips.
"""

import math

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled
from simcred.core.vectors import STRIP, summed_strips

REACH = 0.5  # of the series, as the step times a bound on G's eigenvalues
_TERMS = 16  # The rest is below rounding, even beside the third power, where a ramp first tells.


@compiled
def padded(size: int) -> int:
    return -(-size // STRIP) * STRIP


@compiled
def multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    columns, rows = matrix.shape
    for row in range(0, rows, STRIP):
        summed_strips(out, row, matrix, row, vector, 0, rows, columns)


@compiled
def short_change(generator: Floats, step: float, vector: Floats, out: Floats, work: Floats) -> None:
    """Set `out` to the change in a vector over a step within REACH, by Taylor's series."""
    size = len(generator)
    multiply(generator, vector, out)
    for term in range(_TERMS, 1, -1):
        share = step / term
        for row in range(size):
            work[row] = vector[row] + share * out[row]
        multiply(generator, work, out)
    for row in range(size):
        out[row] *= step


@compiled
def change_matrix(
    generator: Floats, rate: float, step: float, out: Floats, spare: Floats, work: Floats
) -> None:
    """Set `out` to exp(G step) - I. `rate` bounds G's eigenvalues, and `spare` is shaped like G."""
    size, rows = generator.shape
    halvings = max(0, math.frexp(rate * step / REACH)[1])
    for column in range(size):
        for row in range(rows):
            spare[column, row] = row == column
        short_change(generator, math.ldexp(step, -halvings), spare[column], out[column], work)
    for _ in range(halvings):
        for column in range(size):
            multiply(out, out[column], spare[column])
        for column in range(size):
            for row in range(rows):
                out[column, row] = 2 * out[column, row] + spare[column, row]
