"""How many digits of the model's output mean anything.

Single precision, printed digits and adaptive solvers all make it rough. A high difference along a
line leaves only that, which is the idea of Moré and Wild's ECnoise.
"""

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.residuals import Residuals

_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / np.sqrt(924)
_CHANGE = 1e-3  # from one point to the next: enough to alter printed digits
_ROUGHEST = 1e-2


def roughness(residuals: Residuals, domain: Domain, point: Floats, slopes: Floats) -> Floats:
    """By channel, in units of its spread. `slopes` is the output's change for each unknown's."""
    steps = _CHANGE * np.minimum(1 / slopes, 3 * domain.magnitudes(point))
    # Unequal shares keep the effects of two unknowns from cancelling.
    steps *= np.linspace(1, 0.6, len(point)) / np.sqrt(len(point))
    for direction in (1, -1):
        span = domain.inward(point, direction * 6 * steps)
        line = domain.clip(point + np.linspace(0, 1, 7)[:, None] * span)
        sums = residuals.sums(_SIXTH_DIFFERENCE @ residuals(line))
        if np.isfinite(sums).all():
            found = np.sqrt(sums / np.maximum(residuals.counts(), 1))
            return np.maximum(np.minimum(found, _ROUGHEST), residuals.rounding)
    return residuals.rounding
