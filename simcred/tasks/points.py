"""A model's outputs at given values of its scalars, as fits and sensitivity analyses need them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.ranges import blocks
from simcred.core.scalars import Empirical, RandomScalar
from simcred.models.cohort import Cohort, Tile
from simcred.models.guard import Guard
from simcred.models.protocol import Answer, Call, Convergence, Failure
from simcred.models.simulation import Simulation
from simcred.models.trial import Trial, confirm_as_tried

_MOST_ROWS, _MOST_STEPS = 4096, 4096
_CALL_VALUES = 2**20
_WORKING_BYTES = 2**28


@dataclass
class PointPlan:
    simulation: Simulation  # packed for the workers
    trial: Trial
    confirmed: bool = False  # that this process computes what the trial did

    def confirm(self, guard: Guard) -> None:
        parcel = self.simulation.model.parcel
        if not self.confirmed and parcel and not parcel.home.is_here():
            confirm_as_tried(self.simulation, guard, self.trial)
        self.confirmed = True

    @property
    def steps(self) -> int:
        """Instants in a call."""
        length = len(self.simulation.instants)
        return -(-length // -(-length // _MOST_STEPS)) if self.trial.cuttable else length

    @property
    def tile_rows(self) -> int:
        """The most points in a call. It rests on no timing, so a rerun makes the same calls."""
        if not self.simulation.model.signature.batched:
            return 1
        values = min(_CALL_VALUES, _WORKING_BYTES / self.trial.bytes_per_value)
        return 1 << max(int(min(values / self.steps, _MOST_ROWS)), 1).bit_length() - 1

    @property
    def call_seconds(self) -> float:
        """What the smallest call on the whole history costs."""
        return self.trial.seconds_per_step * len(self.simulation.instants)


@dataclass(frozen=True)
class PointOutputs:
    outputs: Mapping[str, Floats]  # (point, time) on the model's instants; NaN where it failed
    failures: Mapping[int, Failure]  # by row. A value that is not finite is the caller's to judge.
    warnings: Sequence[str]
    convergence: Sequence[Convergence]  # of each call, if the model is coupled
    evaluations: int  # points times instants, that the model or its constituents computed


def outputs_at(
    plan: PointPlan,
    values: Mapping[str, Floats],
    guard: Guard,
    realizations: Integers | None = None,
) -> PointOutputs:
    """`values` are over (point,); those that the model does not take are passed over.

    Its other random inputs, and its own seed, are those of `realizations`, which may repeat. By
    default they are all the first one's.
    """
    simulation, model = plan.simulation, plan.simulation.model
    plan.confirm(guard)
    if realizations is None:
        realizations = np.zeros(len(next(iter(values.values()))), np.int64)
    count, length = len(realizations), len(simulation.instants)
    outputs = {name: np.empty((count, length)) for name in simulation.outputs}
    warnings: dict[str, None] = {}
    convergence: list[Convergence] = []

    def evaluate(call: Call) -> Answer:
        answer = running(call)
        warnings.update(dict.fromkeys(f"{model.name}: {warning}" for warning in answer.warnings))
        convergence.extend(filter(None, [answer.convergence]))
        return answer

    def collect(tile: Tile) -> dict[int, Failure]:
        for name, own in tile.outputs.items():
            outputs[name][tile.rows, tile.block] = own
        return {}

    given = {k: v for k, v in values.items() if k in {*simulation.scalars, *simulation.constants}}
    tiles = blocks(0, count, plan.tile_rows)
    cohort = Cohort(simulation, evaluate, realizations, tiles, collect, count, given)
    with guard.running(model) as running:
        for block in blocks(0, length, plan.steps):
            cohort.advance(block)
    for own in outputs.values():
        own[list(cohort.failures)] = np.nan
    evaluations = sum(sum(one.evaluations.values()) for one in convergence) or count * length
    return PointOutputs(outputs, cohort.failures, list(warnings), convergence, evaluations)


def described_at(simulation: Simulation, point: Mapping[str, float | None]) -> str:
    """Its inputs at a point of a search, so that the user can repeat the call."""
    given = {k: RandomScalar(Empirical(np.array([v], np.float64)), ()) for k, v in point.items()}
    return replace(simulation, scalars={**simulation.scalars, **given}).described(0)
