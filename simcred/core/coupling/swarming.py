"""Coupling as a search: a particle swarm on the sum of the links' absolute residuals.

That is equation 1 of Farajpour and Atamturktur (2014), with each residual over its link's size.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.coupling.problem import Iterate, Stepper, flat, largest, peak
from simcred.core.swarm import swarm_minima

_FLIGHTS = 60  # of one swarm. The next starts closer in, round the best that this one found.
_REACH = 2.0  # residuals, on each side of the present links


@dataclass
class Swarming(Stepper):
    _swarms: int = 0

    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        copies, count = self.problem.copies, len(wanted) // self.problem.copies
        rows = np.flatnonzero(wanted[:count])
        links = flat(here.links)[:count]
        # A link that is rightly zero so far has no size to search by. It waits for the next swarm.
        stirred = peak(np.abs(here.links) + np.abs(here.residual)) > 0
        size = flat(np.broadcast_to(here.size * stirred, here.links.shape))[:count]
        weights = np.divide(1, size, out=np.zeros_like(size), where=size > 0)

        def objective(points: Floats, going: Integers) -> Floats:
            own = rows[going]
            tried = np.tile(links, (points.shape[1], 1, 1))
            tried[:, own] = points.swapaxes(0, 1)
            swept = [self.problem.sweep(one) for one in tried.reshape(-1, *here.links.shape)]
            residuals = (np.reshape(swept, tried.shape) - tried)[:, own]
            return np.asarray((np.abs(residuals) * weights[own]).sum(axis=2).T)

        reach = _REACH * largest(np.abs(here.residual) / here.size)[rows, None] * size[rows]
        self._swarms += 1
        found = swarm_minima(
            objective,
            links[rows] - reach,
            links[rows] + reach,
            self._swarms,
            iterations=_FLIGHTS,
            target=self.problem.solver.tolerance,
            start=links[rows],
            confined=False,
        )
        step = np.zeros_like(links)
        step[rows] = found.points - links[rows]
        return np.tile(step, (copies, 1)).reshape(here.links.shape)
