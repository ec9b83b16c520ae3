"""A group of experiments that share their parameters, and its residuals at any values of those."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import Resampling
from simcred.core.least_squares.problem import Unknown
from simcred.core.ranges import blocks
from simcred.errors import RunError, StudyError
from simcred.models.excerpts import Excerpt
from simcred.models.guard import Guard
from simcred.tasks.calibrate import Models, Placement, PointFailure, Points, Run
from simcred.tasks.points import PointPlan, described_at
from simcred.tasks.tally import Tally


@dataclass(frozen=True)
class Series:
    """One output in one experiment, over (measurement,). Gaps are left out."""

    output: str
    instants: Floats
    values: Floats
    scales: Floats  # that its residuals are divided by


@dataclass(frozen=True)
class Member:
    """One experiment."""

    site: str
    experiment: str
    excerpt: Excerpt
    parameters: Mapping[str, int]  # the group's, by the name of the input that each is given as
    series: Sequence[Series]


@dataclass(frozen=True)
class Group:
    """Its measurements are those of its members' series, in turn."""

    name: str
    members: Sequence[Member]
    unknowns: Sequence[Unknown]  # under the job's names for them
    nominal: Floats  # (parameter,)

    @property
    def has_start(self) -> bool:
        """Whether the study states every nominal value, by a `start` or a distribution."""
        return all(one.start is not None for one in self.unknowns)

    @property
    def measured(self) -> Floats:
        return np.concatenate([own.values for one in self.members for own in one.series])

    @property
    def scales(self) -> Floats:
        return np.concatenate([own.scales for one in self.members for own in one.series])

    def parts(self) -> Iterator[tuple[int, Series, slice]]:
        """Each series, with its member's number and its place among the measurements."""
        end = 0
        for number, member in enumerate(self.members):
            for series in member.series:
                start, end = end, end + len(series.values)
                yield number, series, slice(start, end)


class Residuals:
    """The model less the measurements, over their scales."""

    def __init__(self, plans: Mapping[str, PointPlan], group: Group, guard: Guard) -> None:
        self._group, self._guard = group, guard
        self._measured, self._scales = group.measured, group.scales
        self._last_failure: tuple[Floats, PointFailure] | None = None
        self.tally = Tally()
        placements: list[list[Placement]] = [[] for _ in group.members]
        for number, series, place in group.parts():
            between = Resampling.between(group.members[number].excerpt.instants, series.instants)
            columns = np.arange(place.start, place.stop)
            placements[number].append(Placement(0, series.output, columns, between))
        pairs = zip(group.members, placements, strict=True)
        runs = [_run(plans[one.site], one, own, guard) for one, own in pairs]
        self._models = Models(runs, [len(self._measured)])

    def __call__(self, points: Floats) -> Floats:
        """From (point, parameter) to (point, measurement), NaN where the model failed."""
        residuals = np.empty((len(points), len(self._measured)))
        for rows in blocks(0, len(points), self._models.tile_rows(len(points))):
            own = points[rows]
            found = self._models.predict(Points(own, own), self._guard)
            self.tally.note_runs(len(own), found.warnings)
            for row, failed in sorted(found.failures.items()):
                site = self._group.members[failed.simulation].site
                self.tally.note_failure(site, self._inputs(own[row], failed), failed.failure)
                self._last_failure = own[row].copy(), failed
            with np.errstate(over="ignore"):
                residuals[rows] = (found.values[0] - self._measured) / self._scales
        return residuals

    def at_nominal(self, key: str) -> Floats:
        """A start that the study states must work. One that was only inferred may fail."""
        residuals: Floats = self(self._group.nominal[None])[0]
        if self._last_failure and self._group.has_start:
            remedy = "Give each parameter a `start` at which the model works."
            if self._last_failure[1].failure.cause == "not finite":
                raise StudyError(self._account(key, "is not finite at its start", remedy))
            raise RunError(self._account(key, "failed at its start", remedy))
        return residuals

    def failed_everywhere(self, key: str) -> RunError:
        what = "failed, or was not finite, at its start and wherever else it was tried"
        return RunError(self._account(key, what, "Give a `start` and bounds within its range."))

    def _inputs(self, point: Floats, failed: PointFailure) -> dict[str, float]:
        given = self._group.members[failed.simulation].parameters
        return {name: float(point[index]) for name, index in given.items()}

    def _account(self, key: str, what: str, remedy: str) -> str:
        if not self._last_failure:
            return f"{key}: the errors of {self._group.name!r} overflow. {remedy}"
        point, failed = self._last_failure
        member = self._group.members[failed.simulation]
        simulation = self._models.runs[failed.simulation].plan.simulation
        return (
            f"{key}: {simulation.model.name} {what}, for {member.experiment!r} at "
            f"sites.{member.site}.\n\n{failed.failure.message}\n\nIts inputs:\n"
            f"{described_at(simulation, self._inputs(point, failed))}\n\n{remedy}"
        )


def _run(tried: PointPlan, member: Member, placements: Sequence[Placement], guard: Guard) -> Run:
    tried.confirm(guard)
    count = len(member.excerpt.instants)
    needed = {output: np.zeros(count, np.bool_) for output in tried.simulation.outputs}
    for one in placements:
        needed[one.output][one.resampling.left] = needed[one.output][one.resampling.right] = True
    simulation = replace(member.excerpt.on(tried.simulation), needed=needed)
    return Run(replace(tried, simulation=simulation), member.parameters, placements)
