"""How far each unknown can go while a stated accuracy is still met, the others following.

An end is where the profile, which is the minimax fit with that unknown pinned, reaches the
accuracy. Each finite end is the value in a real run that meets it.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.minimax.descent import Minimum, descend
from simcred.core.minimax.problem import MinimaxFit, Problem
from simcred.core.minimax.runs import OutOfRunsError, Run, Runs
from simcred.core.minimax.search import default_budget
from simcred.core.minimax.tangent import Tangent, forward
from simcred.core.minimax.terrain import Terrain

Reason = Literal["accuracy", "bound", "failure", "budget", "open"]

_PRECISION = 1e-6  # of the way from the fit to an end
_OPEN = 1e6  # magnitudes
_GROWTH = 1.5, 30  # of the way gone so far, from one try to the next


@dataclass(frozen=True)
class Ranges:
    ends: Floats  # (unknown, 2); infinite where it is open
    reasons: list[tuple[Reason, Reason]]  # what stopped each
    better: Floats | None  # a point on the way that beats the fit


def parameter_ranges(problem: Problem, fit: MinimaxFit, accuracy: float) -> Ranges | None:
    """None if the fit does not meet it. A range spans all known minima that do, and any gap."""
    if not fit.accuracy <= accuracy:
        return None
    domain, meeting = Domain.of(problem.unknowns), fit.minima[fit.accuracies <= accuracy]
    ends, reasons, best = np.empty((len(fit.point), 2)), [], Run(fit.point, fit.residuals)
    with np.errstate(all="ignore"):
        for index, end in np.ndindex(ends.shape):
            side, runs = 2 * end - 1, Runs(problem, default_budget(len(fit.point)))
            origin = runs.at(meeting[np.argmax(side * meeting[:, index])])
            walk = _Walk(Terrain(runs, domain), origin, index, side, accuracy)
            reason: Reason = "budget"
            with suppress(OutOfRunsError):
                reason = walk.to_the_end()
            ends[index, end] = side * np.inf if reason == "open" else walk.inside.point[index]
            reasons.append(reason)
            best = min(best, runs.best, key=lambda one: one.worst)
    better = not fit.exact and best.worst < fit.accuracy * (1 - 1e-4)
    pairs = list(zip(reasons[::2], reasons[1::2], strict=True))
    return Ranges(ends, pairs, best.point if better else None)


class _Walk:
    """Along one unknown's profile, to one side. A `way` is a distance from the origin."""

    def __init__(
        self, terrain: Terrain, origin: Run, index: int, side: int, accuracy: float
    ) -> None:
        self._terrain, self._index, self._side, self._accuracy = terrain, index, side, accuracy
        self._origin = self._before = self.inside = origin  # the furthest that meets it
        self._bound = float((terrain.domain.high if side > 0 else terrain.domain.low)[index])
        self._profile = {0.0: origin.worst}
        self._near: Tangent | None = None

    def to_the_end(self) -> Reason:
        point, index, accuracy = self._origin.point, self._index, self._accuracy
        self._near = here = forward(self._terrain, self._origin)
        size = max(self._terrain.domain.magnitudes(point)[index], abs(point[index]))
        room, gone = abs(self._bound - point[index]), 0.0
        way = np.fmin((accuracy - self._origin.worst) / here.effects[index], size)
        way = max(float(way), 1e-9 * size)
        while (worst := self._at(way := min(way, room))) <= accuracy:
            if way == room:
                return "bound"
            if way > _OPEN * size and np.isinf(room):
                return "open"
            rise = max(worst - self._profile[gone], 1e-300)
            aim = way + 1.2 * (accuracy - worst) * (way - gone) / rise
            gone, way = way, float(np.clip(aim, *np.multiply(_GROWTH, way)))

        def excess(way: float) -> float:
            return min(self._at(way) / accuracy - 1, 10)

        brentq(excess, gone, way, xtol=1e-15 * size, rtol=_PRECISION, disp=False)
        beyond = min(k for k, worst in self._profile.items() if worst > accuracy)
        return "failure" if np.isinf(self._profile[beyond]) else "accuracy"

    def _at(self, way: float) -> float:
        if way not in self._profile:
            run = self._fitted(way)
            self._profile[way] = run.worst
            if run.worst <= self._accuracy and self._way(run) > self._way(self.inside):
                self._before, self.inside = self.inside, run
        return self._profile[way]

    def _way(self, run: Run) -> float:
        return float(abs(run.point - self._origin.point)[self._index])

    def _fitted(self, way: float) -> Run:
        """From the last point that met it, or from where the last two point to."""
        start = self._origin.point[self._index]
        value = self._bound if way == abs(self._bound - start) else start + self._side * way
        terrain, last = self._terrain.pinned(self._index, value), self.inside.point
        points = [last]
        if apart := self._way(self.inside) - self._way(self._before):
            points.append(
                last + (last - self._before.point) * (way - self._way(self.inside)) / apart
            )
        tried = terrain.runs.each(np.unique(terrain.domain.clip(np.array(points)), axis=0))
        run = min(tried, key=lambda one: one.worst)
        if np.isinf(run.worst) or len(last) == 1:
            return run
        found = descend(terrain, run, near=self._near)
        return found.run if isinstance(found, Minimum) else found
