"""One realization's equations of motion, in first-order form.

The state is the coordinates, their velocities, the loads and the loads' slopes. It obeys
state' = G state exactly while the loads are straight lines. Matrices that are written here are
held as in exponential.py.
"""

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.compiled import compiled

DISPLACEMENT, VELOCITY, ACCELERATION, ABSOLUTE_ACCELERATION = range(4)
BASE = -1  # where a base acceleration acts, in place of a degree of freedom
_SINGULAR = 1e-14  # a pivot, of a mass matrix scaled to a unit diagonal


@compiled
def write_generator(
    mass: Floats,
    damping: Floats,
    stiffness: Floats,
    shapes: Floats,
    participation: Floats,
    loaded: Integers,
    generator: Floats,
) -> float:
    """Write G, and return a bound on its eigenvalues: NaN if there is no such structure."""
    n, loads = len(mass), len(loaded)
    system = np.zeros((n, 3 * n + loads))
    for i in range(n):
        for j in range(n):
            system[i, j] = mass[i, j]
            system[i, n + j], system[i, 2 * n + j] = -stiffness[i, j], -damping[i, j]
        for load in range(loads):
            if loaded[load] != BASE:
                system[i, 3 * n + load] = shapes[loaded[load], i]
    if not _solve(system):
        return np.nan
    springs = dampers = 0.0
    for i in range(n):
        generator[n + i, i] = 1.0
        for j in range(2 * n + loads):
            based = j >= 2 * n and loaded[j - 2 * n] == BASE
            generator[j, n + i] = -participation[i] if based else system[i, n + j]
            if not np.isfinite(generator[j, n + i]):
                return np.nan
        spring = damper = 0.0
        for j in range(n):
            spring += abs(generator[j, n + i])
            damper += abs(generator[n + j, n + i])
        springs, dampers = max(springs, spring), max(dampers, damper)
    for load in range(2 * n, 2 * n + loads):
        generator[load + loads, load] = 1.0
    return float(np.sqrt(springs) + dampers)


@compiled
def write_sensors(
    generator: Floats,
    shapes: Floats,
    influence: Floats,
    loaded: Integers,
    wanted: Integers,
    sensors: Floats,
) -> None:
    """Write the matrix that gives each wanted (quantity, degree of freedom) from the state."""
    n = shapes.shape[1]
    for output in range(len(wanted)):
        quantity, place = wanted[output, 0], wanted[output, 1]
        for j in range(len(sensors)):
            total = 0.0
            if quantity >= ACCELERATION:
                for i in range(n):
                    total += shapes[place, i] * generator[j, n + i]
            elif j // n == quantity:
                total = shapes[place, j % n]
            if quantity == ABSOLUTE_ACCELERATION and j >= 2 * n and loaded[j - 2 * n] == BASE:
                total += influence[place]
            sensors[j, output] = total


@compiled
def _solve(system: Floats) -> bool:
    """Reduce [M, B] to [I, inverse(M) B] in place. LAPACK's call would cost more than the work.

    Rows and pivots are weighed against M's diagonal, so that units of length and angle can mix.
    """
    n, width = system.shape
    roots = np.empty(n)
    for i in range(n):
        if not 0 < system[i, i] < np.inf:
            return False
        roots[i] = np.sqrt(system[i, i])
        for j in range(width):
            system[i, j] /= roots[i]
    for column in range(n):
        best = column
        for i in range(column + 1, n):
            if abs(system[i, column]) > abs(system[best, column]):
                best = i
        pivot = system[best, column]
        if not _SINGULAR * roots[column] < abs(pivot) < np.inf:
            return False
        for j in range(column, width):
            scaled = system[best, j] / pivot
            system[best, j] = system[column, j]
            system[column, j] = scaled
        for i in range(n):
            factor = system[i, column]
            if i != column and factor != 0:
                for j in range(column, width):
                    system[i, j] -= factor * system[column, j]
    return True
