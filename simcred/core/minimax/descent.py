"""From one start to a minimum of the largest residual: linear programs in a trust region.

Those converge quadratically where one more residual binds than there are unknowns. Where fewer do,
only the trust region ends a step and they crawl, so a quasi-Newton curvature is added, after Hald
and Madsen. A step that a curved valley spoils is corrected for one run, with the same slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.minimax.problem import Status
from simcred.core.minimax.programs import Step, best_step
from simcred.core.minimax.runs import Run
from simcred.core.minimax.tangent import Tangent, central, forward
from simcred.core.minimax.terrain import Terrain

_MOST_STEPS = 500
_CAREFUL_AFTER = 12  # steps with forward differences
_CORRECTIONS = 4
_NOTABLE_MOVE = 0.03  # of an unknown's value
_STATIONARY = 1e-3  # of the accuracy: the most that a move of the accuracy's own effect may promise


@dataclass(frozen=True)
class Minimum:
    terrain: Terrain  # with the roughness found there
    tangent: Tangent
    status: Status

    @property
    def run(self) -> Run:
        return self.tangent.run

    @property
    def is_exact(self) -> bool:
        return self.terrain.is_exact(self.run)


def descend(
    terrain: Terrain,
    start: Run,
    enough: Callable[[Run], bool] = lambda _: False,
    near: Tangent | None = None,
) -> Minimum | Run:
    """It ends early at the first run that is `enough`. `near` lends its scales."""
    here, region = forward(terrain, start, near), _Region(terrain)
    careful, checked, sounded = False, np.inf, False
    for count in range(_MOST_STEPS):
        step, tolerance = region.step(here), terrain.tolerance(here.run)
        if step is None or here.run.worst - step.level <= tolerance:
            # Only a fresh region, with central differences, can confirm that nothing is left.
            if checked - here.run.worst > 10 * tolerance:
                here, careful = central(terrain, here), True
            elif sounded or (here.errors[here.effects > 0] < 1e-7).all():
                return Minimum(terrain, here, "optimal" if stationary(terrain, here) else "stalled")
            else:
                terrain, sounded = terrain.sounded(here.run, here.taken), True
                here = central(terrain, forward(terrain, here.run, here))
            region, checked = _Region(terrain), here.run.worst
            continue
        reached = region.tried(here, step)
        if reached.worst < here.run.worst:
            if enough(reached):
                return reached
            careful = careful or count >= _CAREFUL_AFTER
            there = forward(terrain, reached, here)
            there = central(terrain, there) if careful else there
            region.learn(here, there, step)
            here = there
    return Minimum(terrain, central(terrain, here), "budget")


def box_around(terrain: Terrain, point: Floats, reach: Floats) -> Floats:
    """The moves that stay within reach and the bounds, over (2, unknown)."""
    return np.clip(np.array([terrain.domain.low, terrain.domain.high]) - point, -reach, reach)


def stationary(terrain: Terrain, here: Tangent) -> bool:
    """Some weights on the largest residuals cancel their slopes, but for those a bound stops."""
    run, domain = here.run, terrain.domain
    if terrain.is_exact(run):
        return True
    reach = np.minimum(run.worst / here.effects, here.lengths)
    step = best_step(here, run.row, box_around(terrain, run.point, reach))
    allowed = _STATIONARY + 2 * np.sqrt(terrain.noise(run) / run.worst)
    blind = np.isnan(here.errors) & (domain.low < domain.high)
    return step is not None and not blind.any() and step.level >= run.worst * (1 - allowed)


class _Region:
    """How far a tangent is trusted, in its lengths, and the curvature seen so far."""

    def __init__(self, terrain: Terrain) -> None:
        self.terrain, self.radius = terrain, 1.0
        self.room = np.ones((2, len(terrain.domain.low)))  # less on a side where the model fails
        self.curvature: Floats | None = None
        self.crawling = 0  # steps in a row that fell short of their promise at the region's edge
        self.used: Floats | None = None
        self.geometric = False  # Positive unknowns move by factors, as suits a product of them.

    def box(self, here: Tangent) -> Floats:
        return box_around(self.terrain, here.run.point, self.radius * self.room * here.lengths)

    def step(self, here: Tangent) -> Step | None:
        box, self.used = self.box(here), None
        step = best_step(here, here.run.row, box)
        if step and self.curvature is not None and self.crawling > 1 and self._edge(here, step):
            curved = best_step(here, here.run.row, box, self.curvature)
            if curved and curved.level < here.run.worst:
                step, self.used = curved, self.curvature
        return step

    def tried(self, here: Tangent, step: Step) -> Run:
        """The best run that the step leads to. The region follows how well it kept its promise."""
        first = self._run(here, step.move)
        size = self._size(here, step.move)
        if np.isinf(first.worst):
            self._retreat(here, step.move, size)
            return first
        promised = here.run.worst - step.level
        if here.run.worst - first.worst < promised / 2 and self._bends(here, step.move):
            self.geometric = not self.geometric
            if (other := self._run(here, step.move)).worst < first.worst:
                first = other
            else:
                self.geometric = not self.geometric
        reached = self._corrected(here, first, promised)
        kept = (here.run.worst - reached.worst) / promised
        straight = abs(first.worst - step.level) < 0.02 * promised
        self.crawling += not straight and self._edge(here, step)
        if kept > 0.7:
            self.radius = max(self.radius, size * (10 if straight else 2.5))
        elif kept < 0.25:
            self.radius = size * float(np.clip(0.5 / (1 - kept), 0.1, 0.5))
        if kept > 0:
            self.room = np.minimum(1.5 * self.room, 1)
        return reached

    def learn(self, here: Tangent, there: Tangent, step: Step) -> None:
        """BFGS on the weighted sum of the binding residuals, with Powell's damping."""
        move = there.run.point - here.run.point
        change = (there.slopes[:, step.binding] - here.slopes[:, step.binding]) @ step.weights
        bend, known = move @ change, self.curvature
        if known is None:
            if not bend > 0:
                return
            scales = 1 / np.where(here.lengths > 0, here.lengths, 1)
            known = np.diag(scales**2) * bend / np.sum((move * scales) ** 2)
        push = known @ move
        expected = move @ push
        if bend < 0.2 * expected:
            change = push + 0.8 * expected / (expected - bend) * (change - push)
        known = known + np.outer(change, change / (move @ change)) - np.outer(push, push / expected)
        self.curvature = known if np.isfinite(known).all() else None

    def _corrected(self, here: Tangent, run: Run, promised: float) -> Run:
        """Solve again with what the tangent missed, for as long as that pays."""
        for _ in range(_CORRECTIONS):
            row = run.row - self._move_to(here, run.point) @ here.slopes
            step = best_step(here, row, self.box(here), self.used)
            if step is None or step.level > here.run.worst - promised / 10:
                break
            hoped = run.worst - step.level
            if hoped < self.terrain.tolerance(run) or (
                hoped < promised / 4 and (self.used is not None or self._edge(here, step))
            ):
                break
            better = self._run(here, step.move)
            gained, run = run.worst - better.worst, min(run, better, key=lambda one: one.worst)
            if gained < 0.7 * hoped:
                break
        return run

    def _retreat(self, here: Tangent, move: Floats, size: float) -> None:
        """Hold back only the unknowns that make the model fail, so that the others can go on."""
        moved, domain = np.flatnonzero(move), self.terrain.domain
        alone = self.terrain.runs.each(domain.clip(here.run.point + np.diag(move)[moved]))
        culprits = moved[[np.isinf(run.worst) for run in alone]]
        shares = np.abs(move[culprits]) / (self.radius * here.lengths[culprits])
        self.room[(move[culprits] > 0).astype(int), culprits] = shares / 4
        if not len(culprits):
            self.radius = size / 3

    def _run(self, here: Tangent, move: Floats) -> Run:
        domain, point = self.terrain.domain, here.run.point
        if self.geometric:
            move = np.where(domain.low > 0, point * np.expm1(np.clip(move / point, -9, 9)), move)
        # Rounding must not leave a point just short of a bound.
        target = np.where(move <= (domain.low - point) * (1 - 1e-9), domain.low, point + move)
        target = np.where(move >= (domain.high - point) * (1 - 1e-9), domain.high, target)
        return self.terrain.runs.at(domain.clip(target))

    def _move_to(self, here: Tangent, point: Floats) -> Floats:
        start, positive = here.run.point, self.geometric & (self.terrain.domain.low > 0)
        return np.where(positive, start * np.log(point / start), point - start)

    def _bends(self, here: Tangent, move: Floats) -> bool:
        """Whether moving by factors would lead somewhere else."""
        far = np.abs(move) > _NOTABLE_MOVE * here.run.point
        return int(np.sum(far & (self.terrain.domain.low > 0))) > 1

    def _size(self, here: Tangent, move: Floats) -> float:
        return float(np.max(np.abs(move) / here.lengths, where=move != 0, initial=0))

    def _edge(self, here: Tangent, step: Step) -> bool:
        return self._size(here, step.move) > 0.999 * self.radius
