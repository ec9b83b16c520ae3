"""A calibration's unit of work: from points to their predictions, and on to their likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import Resampling
from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import SharedError
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.tasks.points import PointPlan, outputs_at


@dataclass(frozen=True)
class Points:
    scores: Floats  # (point, dimension), standard normal under the prior
    values: Floats  # (point, parameter)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | Integers) -> "Points":
        return Points(self.scores[rows], self.values[rows])


@dataclass(frozen=True)
class PointFailure:
    simulation: int  # among the problem's
    failure: Failure


@dataclass(frozen=True)
class Predictions:
    values: Sequence[Floats]  # (point, measurement) for each channel; NaN where the point failed
    failures: Mapping[int, PointFailure] = field(default_factory=dict)  # by row
    # A surrogate's, for each channel: groups of rows that cover those which did not fail.
    errors: Sequence[Sequence[tuple[Integers, SharedError]]] | None = None
    warnings: Sequence[str] = ()
    evaluations: int = 0  # as `PointOutputs` counts them


class Predictor(Protocol):
    """The models, or what stands in for them. It is pickled to the workers."""

    def tile_rows(self, count: int) -> int:
        """How many points to predict at once, in a round of so many."""

    def predict(self, points: Points, guard: Guard) -> Predictions: ...


@dataclass(frozen=True)
class Placement:
    """Where some of a channel's measurements are among the outputs of one simulation."""

    channel: int
    output: str
    columns: Integers  # of the channel's measurements
    resampling: Resampling  # from the simulation's instants to those


@dataclass(frozen=True)
class Run:
    plan: PointPlan
    parameters: Mapping[str, int]  # by the name of the input that each is given as
    placements: Sequence[Placement]


@dataclass(frozen=True)
class Models:
    """Each point is run through all the simulations of a problem."""

    runs: Sequence[Run]
    sizes: Sequence[int]  # the measurements of each channel

    def tile_rows(self, count: int) -> int:
        return tile_rows([run.plan for run in self.runs], sum(self.sizes), count)

    def predict(
        self, points: Points, guard: Guard, realizations: Integers | None = None
    ) -> Predictions:
        """`realizations`, over (point,), decide any random inputs that are not parameters."""
        predicted = [np.full((len(points), size), np.nan) for size in self.sizes]
        failures: dict[int, PointFailure] = {}
        warnings: list[str] = []
        live, evaluations = np.arange(len(points)), 0
        for number, run in enumerate(self.runs):
            if not len(live):
                break
            values = {name: points.values[live, k] for name, k in run.parameters.items()}
            once = not values and realizations is None  # Its one row holds for every point.
            first = np.zeros(1 if once else len(live), np.int64)
            numbers = first if realizations is None else realizations[live]
            answer = outputs_at(run.plan, values, guard, numbers)
            failed, evaluations = dict(answer.failures), evaluations + answer.evaluations
            for one in run.placements:
                own = one.resampling.of(answer.outputs[one.output])
                predicted[one.channel][np.ix_(live, one.columns)] = own
                failed = _not_finite(own, one, run) | failed
            if failed and once:
                failed = dict.fromkeys(range(len(live)), failed[0])
            failures |= {int(live[row]): PointFailure(number, one) for row, one in failed.items()}
            live, warnings = np.delete(live, list(failed)), [*warnings, *answer.warnings]
        for own in predicted:
            own[list(failures)] = np.nan
        return Predictions(predicted, failures, warnings=warnings, evaluations=evaluations)


def _not_finite(predicted: Floats, placement: Placement, run: Run) -> dict[int, Failure]:
    simulation, wrong, failures = run.plan.simulation, ~np.isfinite(predicted), {}
    for row in np.flatnonzero(wrong.any(axis=1)).tolist():
        column = wrong[row].argmax()
        instant = simulation.instants[placement.resampling.right[column]]
        place = f"at t = {instant:g}" if simulation.in_time else f"for data row {instant + 1:.0f}"
        message = f"It gave {predicted[row, column]} as {placement.output!r} {place}."
        failures[row] = Failure("not finite", message)
    return failures


_TILE_VALUES = 2**21
_TILES_IN_ROUND = 8
_FEWEST_BATCHED, _MOST_BATCHED = 64, 1024
_QUICK_SECONDS, _QUICK_ROWS = 0.002, 64


def tile_rows(plans: Sequence[PointPlan], measurements: int, count: int) -> int:
    """A model that is called in batches gets the same ones in every run, whatever the workers."""
    values = max(len(one.simulation.instants) * len(one.simulation.outputs) for one in plans)
    fitting = max(_TILE_VALUES // max(values, measurements), 1)
    if singly := [one for one in plans if not one.simulation.model.signature.batched]:
        quick = sum(one.call_seconds for one in singly) < _QUICK_SECONDS
        return min(_QUICK_ROWS if quick else 1, fitting)
    return min(max(-(-count // _TILES_IN_ROUND), _FEWEST_BATCHED), _MOST_BATCHED, fitting)


@dataclass(frozen=True)
class Likelihood:
    predictor: Predictor
    channels: Sequence[Channel]
    keys: Sequence[int]  # of the streams that each channel's nuisance is drawn from

    def of(self, predictions: Predictions, numbers: Integers) -> Floats:
        """Over (point, column): the log-likelihood, then the nuisance of each channel in turn."""
        sound = np.delete(np.arange(len(numbers)), list(predictions.failures))
        results = np.full((len(numbers), 1 + sum(one.width for one in self.channels)), np.nan)
        results[:, 0] = -np.inf
        results[sound, 0], first = 0.0, 1
        for index, (channel, key) in enumerate(zip(self.channels, self.keys, strict=True)):
            predicted, errors = predictions.values[index], predictions.errors
            for rows, error in errors[index] if errors else [(sound, None)]:
                own, nuisance = channel.evaluate(predicted[rows], key, numbers[rows], error)
                results[rows, 0] += own
                results[rows, first : first + channel.width] = nuisance
            first += channel.width
        return results


@dataclass(frozen=True)
class Tile:
    likelihood: int  # among those that the workers hold
    points: Points
    numbers: Integers | None  # (point,) among all of its sampler's; None to have the predictions


@dataclass(frozen=True)
class TileResult:
    results: Floats  # (point, column) as from Likelihood.of, or the channels' predictions in turn
    failures: Mapping[int, PointFailure]
    warnings: Sequence[str]


def evaluate(
    likelihoods: Sequence[Likelihood], tiles: Sequence[Tile], guard: Guard
) -> list[TileResult]:
    return [_evaluated(likelihoods[tile.likelihood], tile, guard) for tile in tiles]


def _evaluated(likelihood: Likelihood, tile: Tile, guard: Guard) -> TileResult:
    predictions = likelihood.predictor.predict(tile.points, guard)
    if tile.numbers is None:
        results = np.hstack(predictions.values)
    else:
        results = likelihood.of(predictions, tile.numbers)
    return TileResult(results, predictions.failures, predictions.warnings)
