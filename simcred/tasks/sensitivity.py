"""The unit of work of a Sobol analysis: run some points on every page, and return only sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.corrections import Correction
from simcred.core.ranges import blocks
from simcred.core.scalars import RandomScalar
from simcred.core.sobol import Sums
from simcred.models.corrected import DRAW
from simcred.models.guard import Guard
from simcred.models.simulation import Simulation
from simcred.models.trial import confirm_as_tried
from simcred.tasks.points import PointPlan, outputs_at

_POINT_COUNTS = 32, 2**16
_HELD_VALUES = 2**22


@dataclass(frozen=True)
class Factor:
    """Inputs that are drawn together, and so have one index."""

    names: tuple[str, ...]
    streams: frozenset[int]  # none for the processes and the model's own randomness


def point_count(realizations: int) -> int:
    return int(np.clip(1 << realizations.bit_length() - 1, *_POINT_COUNTS))


def factors(
    simulation: Simulation, apart: bool, further: Mapping[str, RandomScalar] | None = None
) -> list[Factor]:
    """Scalars that share a stream are one factor. If `apart`, each has its number for a stream."""
    scalars, found = {**simulation.scalars, **(further or {})}, list[Factor]()
    for number, (name, scalar) in enumerate(scalars.items()):
        streams = frozenset([number] if apart else dict(scalar.streams))
        tied = [one for one in found if one.streams & streams]
        names = [k for k in scalars if k == name or any(k in one.names for one in tied)]
        joined = Factor(tuple(names), streams.union(*(one.streams for one in tied)))
        found = [*(one for one in found if one not in tied), joined]
    order = list(scalars)
    found.sort(key=lambda one: order.index(one.names[0]))
    seed = simulation.model.signature.seed
    histories = (*simulation.processes, *([seed] if seed else []))
    return [*found, Factor(histories, frozenset())] if histories else found


@dataclass
class Analysis:
    """Of one site's outputs in one ensemble."""

    points: PointPlan
    tried_with: Mapping[str, RandomScalar]  # the scalars of its trial
    scalars: Mapping[str, RandomScalar]  # with DRAW, whose values are rows of the fit
    factors: Sequence[Factor]
    scores: Mapping[int, Floats]  # (2, point) on the pages A and B, by stream
    instants: Integers  # that get indices
    centres: Mapping[str, Floats]  # (instant,) by output
    corrections: Mapping[str, Correction]

    @property
    def pages(self) -> int:
        return len(self.factors) + 2

    @property
    def unit(self) -> int:
        """The points that are run at once."""
        simulation = self.points.simulation
        held = _HELD_VALUES // (len(simulation.instants) * len(simulation.outputs))
        return max(min(self.points.tile_rows, held) // self.pages, 1)


@dataclass(frozen=True)
class Analysed:
    sums: Mapping[str, Sums]  # by output
    failed: int  # points
    account: str  # of the first failure

    def __add__(self, other: "Analysed") -> "Analysed":
        sums = {output: own + other.sums[output] for output, own in self.sums.items()}
        return Analysed(sums, self.failed + other.failed, self.account or other.account)


def analyse(plan: Analysis, points: slice, guard: Guard) -> Analysed:
    simulation, parcel = plan.points.simulation, plan.points.simulation.model.parcel
    if not plan.points.confirmed and parcel and not parcel.home.is_here():
        confirm_as_tried(replace(simulation, scalars=plan.tried_with), guard, plan.points.trial)
    plan.points.confirmed = True
    parts = blocks(points.start, points.stop, plan.unit)
    return reduce(add, (_analysed(plan, np.arange(one.start, one.stop), guard) for one in parts))


def _analysed(plan: Analysis, points: Integers, guard: Guard) -> Analysed:
    scores: dict[int, Floats] = {}
    realizations = np.tile(2 * points, plan.pages)
    for number, factor in enumerate(plan.factors):
        from_b = np.isin(np.arange(plan.pages), [1, 2 + number]).astype(np.int64)
        scores |= {k: plan.scores[k][from_b[:, None], points].ravel() for k in factor.streams}
        if not factor.streams:
            realizations = (2 * points + from_b[:, None]).ravel()
    values = {
        name: one.marginal.from_scores(
            sum(w * scores[k] for k, w in one.streams) + np.zeros(len(realizations))
        )
        for name, one in plan.scalars.items()
    }
    answer = outputs_at(plan.points, values, guard, realizations)
    wrong = np.zeros(len(realizations), np.bool_)
    pages = {}
    for output in plan.centres:
        own = answer.outputs[output].take(plan.instants, axis=1)
        if correction := plan.corrections.get(output):
            own = correction.by_row(own, values[DRAW], plan.instants)
        wrong |= ~np.isfinite(own).all(axis=1)
        pages[output] = own.reshape(plan.pages, len(points), -1)
    failed, account = wrong.reshape(plan.pages, -1).any(axis=0), ""
    for row in np.flatnonzero(wrong)[:1].tolist():
        failure = answer.failures.get(row)
        inputs = [f"  {k} = {float(own[row])!r}" for k, own in values.items() if k != DRAW]
        message = failure.message if failure else "It gave a value that is not finite."
        account = "\n".join([message, "", "Its random scalars:", *inputs])
    sums = {
        output: Sums.of(own[:, ~failed], points[~failed], plan.centres[output])
        for output, own in pages.items()
    }
    return Analysed(sums, int(failed.sum()), account)
