"""Interface quasi-Newton with an inverse Jacobian from least squares (IQN-ILS).

Each step is the mix of the earlier ones that best cancels the residual, and a plain step for what
they cannot cancel. On a linear problem that is a Krylov method, akin to GMRES.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.problem import Iterate, Stepper, chosen, flat, largest
from simcred.core.coupling.relaxation import FIRST_RELAXATION

_MOST_SECANTS = 40
_RIDGE = 1e-14  # It drops a secant that others all but repeat, the older the sooner.


@dataclass
class Secants(Stepper):
    # Over (problem, secant, unknown), the newest first:
    _steps: Floats | None = None
    _changes: Floats | None = None  # of the plain step

    def plain_step(self, residual: Floats) -> Floats:
        return residual

    def first_step(self, residual: Floats) -> Floats:
        return FIRST_RELAXATION * residual

    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        if self._steps is None or self._changes is None:
            return self.first_step(here.residual)
        plain = self.plain_step(here.residual)
        scaled = self._changes / flat(np.broadcast_to(here.size, plain.shape))[:, None]
        gram = scaled @ scaled.swapaxes(1, 2)
        norms = np.sqrt(np.einsum("pkk->pk", gram))[..., None]
        norms = np.where(norms > 0, norms, 1.0)
        gram = np.nan_to_num(gram / norms / norms.swapaxes(1, 2))
        ridge = np.diag(_RIDGE * (1 + np.arange(gram.shape[1])) ** 2)
        pull = scaled @ flat(plain / here.size)[..., None] / norms
        mix = (np.linalg.solve(gram + ridge, -pull) / norms).swapaxes(1, 2)
        step: Floats = plain + (mix @ self._steps + mix @ self._changes).reshape(plain.shape)
        if (without := largest(np.abs(self._steps[:, 0])) == 0).any():
            return chosen(without, self.first_step(here.residual), step)
        return step

    def taken(self, here: Iterate, tried: Iterate, finite: Flags, length: Floats) -> Flags:
        change = self.plain_step(chosen(finite, tried.residual - here.residual, 0.0))
        self._steps = _with_newest(self._steps, tried.links - here.links, finite)
        self._changes = _with_newest(self._changes, change, finite)
        return finite


def _with_newest(secants: Floats | None, newest: Floats, added: Flags) -> Floats:
    newest = flat(newest)[:, None]
    if secants is None:
        count, _, unknowns = newest.shape
        secants = np.zeros((count, min(unknowns, _MOST_SECANTS), unknowns))
    shifted = np.concatenate([newest, secants[:, :-1]], axis=1)
    return shifted if added.all() else chosen(added, shifted, secants)
