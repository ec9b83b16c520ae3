"""A coupling job's units of work: the models at some points, with their constituents corrected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.models.corrected import CORRECTIONS, DRAW, Corrections
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.tasks.calibrate import Models, Points, Run
from simcred.tasks.points import outputs_at


@dataclass(frozen=True)
class Tile:
    """Points to predict the measurements at."""

    parameters: Floats  # (point, parameter)
    corrections: Corrections  # with a row of coefficients for each point
    sizes: Mapping[int, int]  # the measurements of each channel that is wanted


@dataclass(frozen=True)
class Probe:
    """One point, at which all is wanted of one whole system's simulation."""

    parameters: Floats  # (1, parameter)
    corrections: Corrections
    run: int


@dataclass(frozen=True)
class Outcome:
    values: Floats
    failures: Mapping[int, tuple[int, Failure]]  # by row, with the number of the run
    warnings: Sequence[str]
    evaluations: int


@dataclass(frozen=True)
class Solution:
    """A whole system at one point. It is all NaN if the model failed."""

    outputs: Mapping[str, Floats]  # (time,)
    iterations: Floats  # (time,)
    residuals: Floats  # (iteration,), at the instant that took the most

    def flat(self) -> Floats:
        return np.concatenate([*self.outputs.values(), self.iterations, self.residuals])

    @classmethod
    def of(cls, flat: Floats, run: Run) -> "Solution":
        names, length = run.plan.simulation.outputs, len(run.plan.simulation.instants)
        *outputs, iterations, residuals = np.split(flat, length * np.arange(1, len(names) + 2))
        return cls(
            dict(zip(names, outputs, strict=True)), iterations, residuals[~np.isnan(residuals)]
        )


def evaluate(runs: Sequence[Run], items: Sequence[Tile | Probe], guard: Guard) -> list[Outcome]:
    return [
        _predicted(runs, one, guard) if isinstance(one, Tile) else _solved(runs, one, guard)
        for one in items
    ]


def _given(run: Run, item: Tile | Probe, guard: Guard) -> Run:
    """The number of its corrections' row follows the parameters."""
    run.plan.confirm(guard)
    simulation = run.plan.simulation
    if not (item.corrections.errors and CORRECTIONS in simulation.constants):
        return run
    constants = {**simulation.constants, CORRECTIONS: item.corrections, DRAW: 0.0}
    plan = replace(run.plan, simulation=replace(simulation, constants=constants))
    return Run(plan, {**run.parameters, DRAW: item.parameters.shape[1]}, run.placements)


def _numbered(parameters: Floats) -> Floats:
    return np.column_stack([parameters, np.arange(len(parameters))])


def _predicted(runs: Sequence[Run], tile: Tile, guard: Guard) -> Outcome:
    """Its values are over (point, measurement), the channels in turn."""
    places, wanted = {channel: place for place, channel in enumerate(tile.sizes)}, {}
    for number, run in enumerate(runs):
        if own := [
            replace(k, channel=places[k.channel]) for k in run.placements if k.channel in places
        ]:
            wanted[number] = replace(_given(run, tile, guard), placements=own)
    values, numbers = _numbered(tile.parameters), list(wanted)
    found = Models([*wanted.values()], [*tile.sizes.values()]).predict(
        Points(values, values), guard
    )
    failures = {row: (numbers[k.simulation], k.failure) for row, k in found.failures.items()}
    return Outcome(np.hstack(found.values), failures, found.warnings, found.evaluations)


def _solved(runs: Sequence[Run], probe: Probe, guard: Guard) -> Outcome:
    """Its values are a flat `Solution`."""
    run, point = _given(runs[probe.run], probe, guard), _numbered(probe.parameters)
    values = {name: point[:, column] for name, column in run.parameters.items()}
    found = outputs_at(run.plan, values, guard, np.zeros(1, np.int64))
    length = len(run.plan.simulation.instants)
    iterations, residuals = np.full(length, np.nan), np.empty(0)
    if not found.failures:
        iterations = np.concatenate([one.iterations[0] for one in found.convergence])[-length:]
        slowest = max(found.convergence, key=lambda one: one.iterations[0].max())
        residuals = slowest.residuals[:, slowest.iterations[0].argmax()]
    outputs = {name: own[0] for name, own in found.outputs.items()}
    solution = Solution(outputs, iterations, residuals)
    failures = {row: (probe.run, one) for row, one in found.failures.items()}
    return Outcome(solution.flat(), failures, found.warnings, found.evaluations)
