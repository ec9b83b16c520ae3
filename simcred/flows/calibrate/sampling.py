"""Driving samplers side by side: their points go out to the workers in the same rounds."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks, spread_rows
from simcred.core.sampling import sampler
from simcred.core.scalars import Empirical
from simcred.core.streams import stream_key
from simcred.flows.calibrate.exact_fit import refuse_if_met
from simcred.flows.calibrate.ledger import Ledger, Round
from simcred.flows.calibrate.problem import Problem
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import RunContext
from simcred.tasks.calibrate import Points, Predictor, Tile, TileResult, evaluate
from simcred.tasks.fan_out import FanOut

_FIT_DRAWS, _FEWEST_FIT_DRAWS, _FIT_VALUES = 200, 8, 2_000_000
_PROGRESS_STEPS = 1000


@dataclass(frozen=True)
class Sampling:
    problem: Problem
    predictor: Callable[[], Predictor]  # It is not asked for if the result is stored.
    fingerprint: str  # of its checkpoint
    most_runs: int | None  # of the predictor
    rests_on: Sequence[str] = ()  # further fingerprints, whose renewal outdates its checkpoint

    @property
    def fit_draws(self) -> int:
        """How many of the posterior's draws are run again, for the fit and its residuals."""
        count = np.clip(_FIT_VALUES // sum(self.problem.sizes), _FEWEST_FIT_DRAWS, _FIT_DRAWS)
        return int(min(count, self.most_runs // 10) if self.most_runs else count)

    def checkpoints(self, context: RunContext) -> Checkpoints:
        stamp = context.catalogue.stamp([self.problem.fingerprint, *self.rests_on], ())
        return Checkpoints(context.catalogue.store, self.fingerprint, stamp)

    def begun(self) -> Ledger:
        problem = self.problem
        watched = len(problem.names) + len(problem.unknown_noises)
        most = self.most_runs and self.most_runs - self.fit_draws
        seed = stream_key(problem.seed, "calibrate")
        return Ledger(
            sampler.start(problem.prior.dimensions, seed, problem.keys.ess, watched, most)
        )


@dataclass(frozen=True)
class Sampled:
    """A chain carries the watched columns, then the nuisance of each channel in turn."""

    ledger: Ledger
    evaluated: int  # points, by this run

    @property
    def reused(self) -> bool:
        return not self.evaluated


def sampled(samplings: Sequence[Sampling], context: RunContext, title: str) -> list[Sampled]:
    """`title` is what the progress is shown under."""
    drivers = {one.fingerprint: _Driver(one, context) for one in samplings}
    if going := [one for one in drivers.values() if not one.finished]:
        likelihoods = [one.problem.likelihood(one.predictor) for one in going]
        try:
            with context.cluster.pool(evaluate, likelihoods, context.tracker) as pool:
                _drive(going, pool, context, title)
        except BaseException:
            for one in going:
                one.checkpoints.save_briefly(one.ledger.checkpoint)
            raise
    return [Sampled((own := drivers[one.fingerprint]).ledger, own.evaluated) for one in samplings]


def _drive(drivers: Sequence["_Driver"], pool: FanOut, context: RunContext, title: str) -> None:
    def progress() -> int:
        return int(_PROGRESS_STEPS * np.mean([one.progress for one in drivers]))

    with context.tracker.progress(title, shown := progress(), _PROGRESS_STEPS, "") as advance:
        while going := {k: one for k, one in enumerate(drivers) if not one.finished}:
            asked = [(k, rows) for k, one in going.items() for rows in one.open_round()]
            tiles = [going[k].tile(k, rows) for k, rows in asked]
            with closing(pool.results(tiles, 1)) as parts:
                for part, answers in parts:
                    for (k, rows), answer in zip(asked[part], answers, strict=True):
                        going[k].record(rows, answer)
                    advance(step := max(progress() - shown, 0))
                    shown += step
            for one in going.values():
                one.close_round()
        advance(_PROGRESS_STEPS - shown)


class _Driver:
    """One calibration, from round to round."""

    def __init__(self, sampling: Sampling, context: RunContext) -> None:
        self._sampling, self.problem = sampling, sampling.problem
        self.checkpoints, self.evaluated = sampling.checkpoints(context), 0
        last = self.checkpoints.last()
        self.ledger = Ledger.restored(last) if last else sampling.begun()
        if not self.finished:
            self.predictor = sampling.predictor()

    @property
    def finished(self) -> bool:
        return self.ledger.predicted is not None

    @property
    def progress(self) -> float:
        """The count of runs moves it within a round, which may take hours."""
        state, answers = self.ledger.state, self.ledger.round
        runs = state.runs + (int(answers.done.sum()) if answers else 0)
        usual = min(sampler.usual_runs(state.dimensions, state.ess), state.most_runs)
        return 0.99 * max(state.progress, 0.8 * min(runs / usual, 1))

    def open_round(self) -> list[Integers]:
        """The rows of each tile that is still to be answered."""
        state, problem = self.ledger.state, self.problem
        if state.finished:
            scores, width = self._fit_scores(), sum(problem.sizes)
        else:
            scores, width = sampler.ask(state), 1 + sum(map(len, problem.nuisance_columns))
        self._points: Points = problem.points(scores)
        self._round = self.ledger.round or Round.blank(len(scores), width)
        self.ledger = replace(self.ledger, round=self._round)
        tiles = blocks(0, len(scores), self.predictor.tile_rows(len(scores)))
        waiting = (rows.start + np.flatnonzero(~self._round.done[rows]) for rows in tiles)
        return [rows for rows in waiting if len(rows)]

    def tile(self, likelihood: int, rows: Integers) -> Tile:
        state = self.ledger.state
        return Tile(likelihood, self._points[rows], None if state.finished else state.runs + rows)

    def record(self, rows: Integers, answer: TileResult) -> None:
        ledger = self.ledger.warned(answer.warnings)
        failed = {int(rows[row]): one for row, one in answer.failures.items()}
        failures = ledger.failures.with_examples(ledger.state.runs, failed, self._points.values)
        self.ledger = replace(ledger, failures=failures)
        self._round.record(rows, answer)
        self.evaluated += len(rows)
        self.checkpoints.save_now_and_then(self.ledger.checkpoint)

    def close_round(self) -> None:
        ledger, results = self.ledger, self._round.results
        failures = ledger.failures.after(self._round.causes, self._points.scores)
        if ledger.state.finished:
            self.ledger = replace(ledger, failures=failures, round=None, predicted=results)
            self.checkpoints.save(self.ledger.checkpoint())
        else:
            refuse_if_met(self.problem, results[:, 1:])
            state = sampler.tell(ledger.state, results[:, 0], self._carried(results[:, 1:]))
            self.ledger = replace(ledger, state=state, failures=failures, round=None)

    def _carried(self, nuisance: Floats) -> Floats:
        """Measured values repeat, which R-hat cannot take, so their scores are watched instead."""
        problem, points = self.problem, self._points
        measured = [isinstance(one, Empirical) for one in problem.prior.marginals]
        parameters = np.where(measured, problem.prior.own_scores(points.scores), points.values)
        noises = nuisance[:, [problem.nuisance_columns[k][0] for k in problem.unknown_noises]]
        return np.hstack([parameters, noises, nuisance])

    def _fit_scores(self) -> Floats:
        ledger = self.ledger
        if ledger.state.impossible == ledger.state.runs:
            self.ledger = self._sampling.begun()  # The next run tries again: the cause may pass.
            raise ledger.failures.nothing_possible(self.problem, ledger.state.runs)
        scores = sampler.chains(ledger.state).scores.reshape(-1, self.problem.prior.dimensions)
        return scores[spread_rows(len(scores), self._sampling.fit_draws, centred=True)]
