"""Fitting segments on a worker. Each task is sent only its own segments' data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import BlockResampling, Resampling
from simcred.core.least_squares.problem import Measured
from simcred.core.ranges import blocks
from simcred.core.segments.estimate import SegmentFit, Unknowns
from simcred.core.segments.fitting import fit_segment, refit_segment
from simcred.models.excerpts import Excerpt
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.points import PointPlan, outputs_at
from simcred.tasks.tally import Tally

_NOT_FINITE = Failure("not finite", "It gave a value that is not finite at a measured instant.")


@dataclass(frozen=True)
class Segment:
    site: str
    excerpt: Excerpt
    instants: Floats  # the measured ones
    values: Mapping[str, Floats]  # (instant,) by output, NaN in a gap; none is all gaps
    unknowns: Unknowns  # under the names of the model's inputs
    seed: int

    @property
    def samples(self) -> int:
        return sum(int(np.count_nonzero(~np.isnan(own))) for own in self.values.values())


@dataclass(frozen=True)
class SiteModel:
    plan: PointPlan  # of the part that it was tried on
    shortens: bool  # Called on the start of a history, it gives the start of its outputs.
    guesses: Floats | None = None  # (guess, parameter): where other segments' fits ended


Models = Mapping[str, SiteModel]  # by site


@dataclass(frozen=True)
class Outcome:
    fit: SegmentFit
    tally: Tally

    def saved(self) -> Checkpoint:
        arrays = {k: v for k, v in vars(self.fit).items() if isinstance(v, np.ndarray)}
        plain = {k: v for k, v in vars(self.fit).items() if k not in arrays}
        return Checkpoint({"fit": plain, "tally": vars(self.tally)}, arrays)

    @classmethod
    def restored(cls, saved: Checkpoint) -> Self:
        parts: dict[str, Any] = {**saved.facts["fit"], **saved.arrays}
        return cls(SegmentFit(**parts), Tally(**saved.facts["tally"]))


class Predictor:
    """The model at one segment's measurements, as its search asks for it."""

    def __init__(self, models: Models, segment: Segment, guard: Guard) -> None:
        self._model, self._segment, self._guard = models[segment.site], segment, guard
        self._model.plan.confirm(guard)
        self._names = [one.name for one in segment.unknowns.all]
        self._prepared: dict[int, tuple[PointPlan, dict[str, BlockResampling]]] = {}
        self.tally = Tally()
        self.measured = [
            Measured(values[kept], kept)
            for values in segment.values.values()
            for kept in [np.flatnonzero(~np.isnan(values))]
        ]

    def __call__(self, points: Floats, instants: int) -> list[Floats]:
        if instants not in self._prepared:
            self._prepared[instants] = self._prepare(instants)
        plan, places = self._prepared[instants]
        # A call at a time, as the model's grid may be far finer than the measurements.
        tiles = blocks(0, len(points), plan.tile_rows if plan.tile_rows > 1 else len(points) or 1)
        each = [self._predicted(plan, places, points[rows]) for rows in tiles]
        if len(each) == 1:
            return each[0]
        return [
            np.concatenate([np.empty((0, len(place.left))), *(one[channel] for one in each)])
            for channel, place in enumerate(places.values())
        ]

    def _prepare(self, count: int) -> tuple[PointPlan, dict[str, BlockResampling]]:
        segment, tried = self._segment, self._model.plan
        excerpt = segment.excerpt
        between = Resampling.between(excerpt.instants, segment.instants)
        if self._model.shortens and count < len(segment.instants):
            excerpt = excerpt.during(slice(0, max(int(between.right[count - 1]) + 1, 2)))
        places, needed, whole = {}, {}, slice(0, len(excerpt.instants))
        for output, channel in zip(segment.values, self.measured, strict=True):
            kept = channel.instants[: np.searchsorted(channel.instants, count)]
            own = Resampling(between.left[kept], between.right[kept], between.weight[kept])
            places[output], needed[output] = own.within(whole), np.zeros(whole.stop, np.bool_)
            needed[output][own.left] = needed[output][own.right] = True
        simulation = replace(excerpt.on(tried.simulation), needed=needed)
        return replace(tried, simulation=simulation), places

    def _predicted(
        self, plan: PointPlan, places: Mapping[str, BlockResampling], points: Floats
    ) -> list[Floats]:
        found = outputs_at(plan, dict(zip(self._names, points.T, strict=True)), self._guard)
        values = [place(found.outputs[k], found.outputs[k][:, 0]) for k, place in places.items()]
        finite = np.all([np.isfinite(own).all(axis=1) for own in values], axis=0)
        self.tally.note_runs(len(points), found.warnings)
        for row in np.flatnonzero(~finite).tolist():
            point = dict(zip(self._names, points[row].tolist(), strict=True))
            self.tally.note_failure(self._segment.site, point, found.failures.get(row, _NOT_FINITE))
            for own in values:
                own[row] = np.nan
        return values


def fit_segments(models: Models, segments: Sequence[Segment], guard: Guard) -> list[Checkpoint]:
    outcomes = []
    for segment in segments:
        predict = Predictor(models, segment, guard)
        fit = fit_segment(predict, predict.measured, segment.unknowns, segment.seed)
        outcomes.append(Outcome(fit, predict.tally).saved())
    return outcomes


def refit_segments(
    models: Models, fitted: Sequence[tuple[Segment, SegmentFit]], guard: Guard
) -> list[Checkpoint]:
    """Each fit, or a better one from where the other segments' ended."""
    outcomes = []
    for segment, fit in fitted:
        predict, guesses = Predictor(models, segment, guard), models[segment.site].guesses
        if guesses is not None and len(guesses):
            fit = refit_segment(predict, predict.measured, segment.unknowns, fit, guesses)
        outcomes.append(Outcome(fit, predict.tally).saved())
    return outcomes


def fitted_values(
    models: Models, fitted: Sequence[tuple[Segment, SegmentFit]], guard: Guard
) -> list[Checkpoint]:
    """The model at each segment's optimum, over (measurement,) by output."""
    outcomes = []
    for segment, fit in fitted:
        point = np.concatenate([fit.estimate, fit.initial_conditions])
        values = Predictor(models, segment, guard)(point[None], len(segment.instants))
        by_output = {k: own[0] for k, own in zip(segment.values, values, strict=True)}
        outcomes.append(Checkpoint({}, by_output))
    return outcomes
