"""The values of one chunk of an ensemble: read if they are stored, else simulated and stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.ranges import blocks, length, stretches
from simcred.core.reach import Reach
from simcred.core.scalars import RandomScalar
from simcred.models.cohort import Cohort, Reducer, Tile
from simcred.models.guard import Guard
from simcred.models.protocol import Answer, Call, Failure
from simcred.models.simulation import Simulation
from simcred.models.trial import Trial, confirm_as_tried
from simcred.store.ensembles import StoredEnsemble, mark_computed, stored_rows

_WORTH_GUARDING_SECONDS = 0.02  # of a call, against which copying its arrays is nothing
_MOST_WARNINGS = 20

Failed = tuple[int, int, Failure]  # with its realization and ensemble


@dataclass
class EnsemblePlan:
    simulation: Simulation
    tried_with: Mapping[str, RandomScalar]  # the scalars of its trial
    trial: Trial
    steps: int  # instants in a call of the model
    tile_rows: int  # realizations in a call
    stored: StoredEnsemble | None
    allowed: int  # failures
    watched: Sequence[str] = ()  # the outputs whose reach is wanted
    confirmed: bool = False  # that this process computes what the trial did

    @property
    def blocks(self) -> list[slice]:
        return blocks(0, len(self.simulation.instants), self.steps)

    @property
    def guarded(self) -> bool:
        """Otherwise the first crash on each worker also costs the unsaved calls before it."""
        may_fail = self.simulation.model.limits.outlives_a_failure(self.allowed)
        return may_fail and self.trial.seconds_per_step * self.steps > _WORTH_GUARDING_SECONDS


@dataclass(frozen=True)
class Opened:
    """A job's ensembles, ready for the workers."""

    ensembles: Sequence[EnsemblePlan]
    chunk_rows: int


@dataclass(frozen=True)
class Realized:
    simulated: int
    failures: Mapping[int, Failure]  # by row
    warnings: Sequence[str]
    reach: Reach | None = None


def first_few(warnings: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(warnings))[:_MOST_WARNINGS]


def realize(plan: EnsemblePlan, chunk: slice, guard: Guard, *reducers: Reducer) -> Realized:
    """Pass a chunk of realizations to each reducer. Those that fail are not stored."""
    instants = len(plan.simulation.instants)
    reach = Reach.blank(len(plan.watched), instants) if plan.watched else None

    def reduce(tile: Tile) -> dict[int, Failure]:
        if reach:
            for number, output in enumerate(plan.watched):
                reach.widen(number, tile.block, tile.outputs[output])
        return {row: failure for reducer in reducers for row, failure in reducer(tile).items()}

    stored = plan.stored
    missing = ~_read(plan, stored, chunk, reduce) if stored else np.ones(length(chunk), np.bool_)
    if stored and (missing.all() or stored.lacks_inputs(chunk)):
        room = stored.whole_chunks(chunk)
        stored.write_inputs(room, plan.simulation.draw(np.arange(room.start, room.stop)))
    done = _simulate(plan, chunk, missing, guard, reduce) if missing.any() else Realized(0, {}, ())
    return replace(done, reach=reach)


def _read(plan: EnsemblePlan, stored: StoredEnsemble, chunk: slice, reduce: Reducer) -> Flags:
    """Returns the rows that were whole, and that the reducers could use."""
    usable = np.ones(length(chunk), np.bool_)
    for block in plan.blocks:
        outputs = stored.read(chunk, block)
        usable &= stored_rows(outputs.values(), stored.chunks[1])
        for rows in stretches(usable):
            tile = Tile(rows, block, {name: values[rows] for name, values in outputs.items()})
            usable[list(reduce(tile))] = False
        if not usable.any():
            break
    return usable


def _simulate(
    plan: EnsemblePlan, chunk: slice, missing: Flags, guard: Guard, reduce: Reducer
) -> Realized:
    simulation, model = plan.simulation, plan.simulation.model
    if not plan.confirmed and model.parcel and not model.parcel.home.is_here():
        confirm_as_tried(replace(simulation, scalars=plan.tried_with), guard, plan.trial)
    plan.confirmed = True

    warnings: list[str] = []

    def evaluate(call: Call) -> Answer:
        answer = running(call)
        warnings.extend(f"{model.name}: {warning}" for warning in answer.warnings)
        return answer

    def reduce_and_keep(tile: Tile) -> Mapping[int, Failure]:
        failures = reduce(tile)
        if draft and tile.block == draft.block:
            draft.add(tile, failures)
        return failures

    tiles = [
        t for rows in stretches(missing) for t in blocks(rows.start, rows.stop, plan.tile_rows)
    ]
    realizations = np.arange(chunk.start, chunk.stop)
    cohort = Cohort(simulation, evaluate, realizations, tiles, reduce_and_keep, plan.allowed)
    for block in plan.blocks:
        draft = _Draft(plan.stored, chunk, block) if plan.stored else None
        # For each block anew: leaving it confirms that the model's files have not changed.
        with guard.running(model, plan.guarded) as running:
            cohort.advance(block)
        if draft:
            draft.write()
    return Realized(int(missing.sum()), cohort.failures, warnings)


class _Draft:
    """A block's new values. Chunks are written whole, so the other rows keep what they had."""

    def __init__(self, stored: StoredEnsemble, chunk: slice, block: slice) -> None:
        self.block, self._stored, self._room = block, stored, stored.whole_chunks(chunk)
        shape = (length(self._room), length(block))
        self._values: dict[str, Floats] = {name: np.empty(shape) for name in stored.outputs}
        self._new = np.zeros(shape[0], np.bool_)

    def add(self, tile: Tile, failures: Mapping[int, Failure]) -> None:
        for name, values in self._values.items():
            values[tile.rows] = tile.outputs[name]
        self._new[tile.rows] = True
        self._new[list(failures)] = False

    def write(self) -> None:
        if not self._new.any():
            return
        for values in self._values.values():
            mark_computed(values, self._stored.chunks[1])
        if not self._new.all():
            for name, old in self._stored.read(self._room, self.block).items():
                self._values[name][~self._new] = old[~self._new]
        self._stored.write(self._room, self.block, self._values)
