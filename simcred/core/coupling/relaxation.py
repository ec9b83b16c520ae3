"""Fixed-point iteration: plain, as in Gauss-Seidel and Jacobi, or with Aitken's relaxation."""

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.problem import Iterate, Stepper, dot

FIRST_RELAXATION = 0.5


class Plain(Stepper):
    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        return here.residual


class Aitken(Stepper):
    """It learns the factor that would have cancelled most of the last residual."""

    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        if self.learnt is None:
            self.learnt = np.full(len(wanted), FIRST_RELAXATION)
        return self.learnt[:, None, None] * here.residual

    def taken(self, here: Iterate, tried: Iterate, finite: Flags, length: Floats) -> Flags:
        assert self.learnt is not None
        size = np.maximum(here.size, tried.size)
        change = (tried.residual - here.residual) / size
        factor = -self.learnt * length * dot(here.residual / size, change) / dot(change, change)
        usable = np.isfinite(factor) & (factor != 0)
        self.learnt = np.where(finite, np.where(usable, factor, FIRST_RELAXATION), self.learnt)
        return finite
