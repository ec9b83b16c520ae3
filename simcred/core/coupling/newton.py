"""Newton's method for a few unknowns, with a Jacobian from finite differences.

Broyden's update keeps the Jacobian going through the iterations, and from one instant to the next.
It is taken afresh only once it predicts badly.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.problem import Iterate, Stepper, chosen, dot, flat, largest
from simcred.core.coupling.relaxation import FIRST_RELAXATION

_SHORTEST_NUDGE, _LONGEST_NUDGE = 1e-7, 1e-3  # of a link's size
_SHORTEST_STEP = 1e-5  # Where no longer one helps, the residual has a minimum that is no solution.


def nudges(here: Iterate) -> Floats:
    """As long as the residual, which keeps them clear of rounding for as long as it is itself."""
    share = np.clip(largest(np.abs(here.residual) / here.size), _SHORTEST_NUDGE, _LONGEST_NUDGE)
    return np.copysign(share[:, None, None] * here.size, here.residual)


@dataclass
class Newton(Stepper):
    """It learns the inverse Jacobian, over (problem, unknown, unknown); NaN where one is due."""

    _fresh: Flags | None = None  # where it was taken at the present links
    _step: Floats | None = None
    _wanted: Flags | None = None

    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        count, unknowns = flat(here.links).shape
        if self.learnt is None:
            self.learnt = np.full((count, unknowns, unknowns), np.nan)
        if self._fresh is None:
            self._fresh = np.zeros(count, np.bool_)
        if (due := wanted & np.isnan(self.learnt[:, 0, 0])).any():
            self.learnt = chosen(due, self._inverse_jacobian(here, due), self.learnt)
            self._fresh |= due
        self._step, self._wanted = -_times(self.learnt, here.residual), wanted
        if (stuck := _is_escape(length)).any():
            escape = FIRST_RELAXATION * here.residual / length[:, None, None]
            return chosen(stuck, escape, self._step)
        return self._step

    def taken(self, here: Iterate, tried: Iterate, finite: Flags, length: Floats) -> Flags:
        """A step stands if the next would be shorter, which no scaling of the residuals affects."""
        inverse, step, fresh, wanted = self.learnt, self._step, self._fresh, self._wanted
        assert inverse is not None
        assert step is not None
        assert fresh is not None
        assert wanted is not None
        weights = 1 / np.maximum(here.size, tried.size) ** 2
        following = -_times(inverse, tried.residual)
        shrinkage = np.sqrt(dot(following**2, weights) / dot(step**2, weights))
        taken = finite & ((shrinkage < 1) | _is_escape(length))
        moved, expected = tried.links - here.links, step - following
        row = _times(inverse.swapaxes(1, 2), moved * weights)
        miss = (moved - expected) / dot(moved * weights, expected)[:, None, None]
        updated = inverse + flat(miss)[:, :, None] * flat(row)[:, None]
        good = taken & (shrinkage < 1 - length / 2) & np.isfinite(largest(np.abs(updated)))
        due = wanted & ~good & (taken | ~fresh)
        self.learnt = chosen(good, updated, chosen(due, np.nan * inverse, inverse))
        fresh &= ~taken
        return taken

    def _inverse_jacobian(self, here: Iterate, wanted: Flags) -> Floats:
        links, moves = flat(here.links), flat(chosen(wanted, nudges(here), 0.0))
        columns = []
        for unknown in range(links.shape[1]):
            column = self._slopes(here, unknown, moves[:, unknown])
            if (failed := wanted & ~np.isfinite(column).all(axis=1)).any():
                backwards = self._slopes(here, unknown, -moves[:, unknown] * failed)
                column = np.where(failed[:, None], backwards, column)
            columns.append(column)
        size = flat(np.broadcast_to(here.size, here.links.shape))
        ratios = size[:, None] / size[:, :, None]
        jacobian = np.stack(columns, axis=2) * ratios
        plain = -np.eye(links.shape[1])
        jacobian = chosen(np.isfinite(largest(np.abs(jacobian))), jacobian, plain)
        jacobian = chosen(np.isfinite(np.linalg.slogdet(jacobian)[1]), jacobian, plain)
        return np.asarray(np.linalg.inv(jacobian) / ratios)

    def _slopes(self, here: Iterate, unknown: int, moves: Floats) -> Floats:
        links = here.links.copy()
        flat(links)[:, unknown] += moves
        change = self.problem.sweep(links) - links - here.residual
        return flat(change) / flat(links - here.links)[:, [unknown]]


def _is_escape(length: Floats) -> Flags:
    """One plain step is then taken, uphill or not. Where that fails too, it shortens on."""
    return (length < _SHORTEST_STEP) & (length > _SHORTEST_STEP / 100)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    if matrices.shape[1] == 1:
        return matrices * vectors
    return (matrices @ flat(vectors)[..., None]).reshape(vectors.shape)
