"""Whether a constituent's separate tests span what it meets in the whole system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Axis
from simcred.core.likelihood.polynomial import legendre_terms
from simcred.core.ranges import spread_rows
from simcred.flows.coupling.discrepancies import Subject, link_sources
from simcred.flows.coupling.plan import CouplingPlan
from simcred.flows.coupling.runner import Solved
from simcred.flows.coupling.series import stated_values

_MARGIN = 0.01  # of the range that is tested
_ROUNDING = 1e-9
_MOST_POINTS = 20_000
_UNSUPPORTED = 10  # times the variance of a polynomial at its own worst measurement


@dataclass(frozen=True)
class Span:
    constituent: str
    axis: Axis
    tested: tuple[float, float]  # NaN where the study does not say
    met: tuple[float, float]

    @property
    def covered(self) -> bool:
        low, high = self.tested
        margin = _MARGIN * (high - low) + _ROUNDING * max(abs(low), abs(high))
        return low - margin <= self.met[0] and self.met[1] <= high + margin


def met(plan: CouplingPlan, solved: Sequence[Solved], name: str, axes: Sequence[Axis]) -> Floats:
    """What this constituent is given in the whole systems, over (instant, axis). NaN if unknown."""
    parts = [np.empty((0, len(axes)))]
    for one in solved:
        role, simulation = plan.systems.sites[one.site.name], one.run.plan.simulation
        if name not in role.corrected or one.failed:
            continue
        # What follows the last measurement cannot bear on any.
        end = max(own.resampling.right.max() for own in one.run.placements) + 1
        sources, where = link_sources(simulation, role), np.empty((end, len(axes)))
        for column, axis in enumerate(axes):
            if axis in sources:
                where[:, column] = one.solution.outputs[sources[axis]][:end]
            elif axis.input in one.run.parameters:
                where[:, column] = one.point[one.run.parameters[axis.input]]
            else:
                where[:, column] = stated_values(simulation, axis, simulation.instants[:end])
        parts.append(where)
    return np.concatenate(parts)


def spans(plan: CouplingPlan, solved: Sequence[Solved], subject: Subject) -> Iterator[Span]:
    """For its linked inputs, and for whatever else its discrepancy varies with."""
    axes = list(dict.fromkeys([*plan.linked[subject.owner], *subject.axes]))
    for axis, used in zip(axes, met(plan, solved, subject.owner, axes).T, strict=True):
        tested = np.concatenate([plan.series[k].along(axis) for k in subject.channels])
        if len(used := used[np.isfinite(used)]):
            yield Span(subject.owner, axis, _ends(tested[np.isfinite(tested)]), _ends(used))


def _ends(values: Floats) -> tuple[float, float]:
    return (float(values.min()), float(values.max())) if len(values) else (np.nan, np.nan)


def combinations_untested(subject: Subject, degrees: Integers, used: Floats) -> bool:
    """Inputs that were varied together may each be in range, where no test was near."""
    used = used[np.isfinite(used).all(axis=1)]
    if len(subject.axes) < 2 or not len(used):
        return False
    count, span = len(subject.axes), np.array([subject.where.min(0), subject.where.max(0)])
    degrees = np.unique(np.vstack([degrees, np.eye(count + 1, count, dtype=np.int64)]), axis=0)
    tested, used = (
        legendre_terms(own[spread_rows(len(own), min(len(own), _MOST_POINTS))], span, degrees)
        for own in (subject.where, used)
    )
    sizes, vectors = np.linalg.eigh(tested @ tested.T)
    whitening = vectors.T / np.sqrt(np.maximum(sizes, _ROUNDING * sizes.max()))[:, None]
    worst_tested, worst_used = (
        np.sum((whitening @ own) ** 2, axis=0).max() for own in (tested, used)
    )
    return bool(worst_used > _UNSUPPORTED * worst_tested)
