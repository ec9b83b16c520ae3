"""Whether a constituent's separate tests span what it meets in the whole system."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Axis
from simcred.core.likelihood.polynomial import legendre_terms
from simcred.core.ranges import spread_rows
from simcred.flows.coupling.discrepancies import Subject, link_sources
from simcred.flows.coupling.series import stated_values

if TYPE_CHECKING:  # Other jobs use this too, and the fit is slow to import.
    from simcred.flows.coupling.plan import CouplingPlan
    from simcred.flows.coupling.runner import Solved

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

    @classmethod
    def of(cls, constituent: str, axis: Axis, tested: Floats, used: Floats) -> Span:
        return cls(constituent, axis, _ends(tested), _ends(used))

    @property
    def covered(self) -> bool:
        low, high = self.tested
        margin = _MARGIN * (high - low) + _ROUNDING * max(abs(low), abs(high))
        least, most = self.met
        return bool(np.isnan(least)) or (low - margin <= least and most <= high + margin)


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


def tested_at(plan: CouplingPlan, subject: Subject) -> tuple[tuple[Axis, ...], Floats]:
    """Its linked inputs and whatever else its discrepancy varies with, over (measurement, axis)."""
    axes = tuple(dict.fromkeys([*plan.linked[subject.owner], *subject.axes]))
    each = [np.concatenate([plan.series[k].along(one) for k in subject.channels]) for one in axes]
    return axes, np.reshape(each, (len(axes), len(subject.where))).T


def spans(plan: CouplingPlan, solved: Sequence[Solved], subject: Subject) -> Iterator[Span]:
    axes, where = tested_at(plan, subject)
    each = zip(axes, where.T, met(plan, solved, subject.owner, axes).T, strict=True)
    for axis, tested, used in each:
        if np.isfinite(used).any():
            yield Span.of(subject.owner, axis, tested, used)


def _ends(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (np.nan, np.nan)


def combinations_untested(where: Floats, degrees: Integers, used: Floats) -> bool:
    """Inputs that were varied together may each be in range, where no test was near."""
    used = used[np.isfinite(used).all(axis=1)]
    if where.shape[1] < 2 or not len(used):
        return False
    count, span = where.shape[1], np.array([where.min(0), where.max(0)])
    degrees = np.unique(np.vstack([degrees, np.eye(count + 1, count, dtype=np.int64)]), axis=0)
    tested, used = (
        legendre_terms(own[spread_rows(len(own), min(len(own), _MOST_POINTS))], span, degrees)
        for own in (where, used)
    )
    sizes, vectors = np.linalg.eigh(tested @ tested.T)
    whitening = vectors.T / np.sqrt(np.maximum(sizes, _ROUNDING * sizes.max()))[:, None]
    worst_tested, worst_used = (
        np.sum((whitening @ own) ** 2, axis=0).max() for own in (tested, used)
    )
    return bool(worst_used > _UNSUPPORTED * worst_tested)
