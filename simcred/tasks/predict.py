"""The unit of work of `predict`: sum up some realizations of every output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.corrections import Correction, Noise
from simcred.core.exceedance import Exceedances
from simcred.core.moments import Moments
from simcred.core.quantiles import Histogram
from simcred.core.ranges import blocks, length
from simcred.models.cohort import Tile
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.models.simulation import Simulation
from simcred.tasks.ensemble import Failed, Opened, first_few, realize


@dataclass(frozen=True)
class Quantity:
    """One output of one ensemble, as one site predicts it."""

    ensemble: int
    output: str
    above: float | None
    below: float | None
    banded: Integers  # the instants that get quantiles
    correction: Correction | None = None
    noise: Noise | None = None
    effective_draws: float | None = None  # of the fit, if it rests on one


@dataclass(frozen=True)
class GatheringPlan:
    opened: Opened
    quantities: Sequence[Quantity]
    edges: Sequence[Floats] | None  # of each one's histogram. Until then, values are returned.


@dataclass(frozen=True)
class Sample:
    realizations: Integers
    values: Floats  # (realization, banded instant)


@dataclass(frozen=True)
class Sums:
    """Of one quantity, over the realizations that did not fail."""

    moments: Moments
    exceedances: Exceedances
    histogram: Histogram | None
    samples: Sequence[Sample]  # not in the histogram

    def __add__(self, other: "Sums") -> "Sums":
        both = self.histogram and other.histogram and self.histogram + other.histogram
        return Sums(
            self.moments + other.moments,
            self.exceedances + other.exceedances,
            both or self.histogram or other.histogram,
            [*self.samples, *other.samples],
        )


@dataclass(frozen=True)
class Gathered:
    sums: Sequence[Sums]  # for each quantity
    failures: Sequence[Failed]
    simulated: int
    warnings: Sequence[str]  # the first few that the models gave

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(
            list(map(add, self.sums, other.sums)),
            [*self.failures, *other.failures] if other.failures else self.failures,
            self.simulated + other.simulated,
            first_few([*self.warnings, *other.warnings]),
        )


def gather(plan: GatheringPlan, realizations: slice, guard: Guard) -> Gathered:
    chunks = blocks(realizations.start, realizations.stop, plan.opened.chunk_rows)
    return reduce(add, (_gather_chunk(plan, chunk, guard) for chunk in chunks))


def _gather_chunk(plan: GatheringPlan, chunk: slice, guard: Guard) -> Gathered:
    sums: dict[int, Sums] = {}
    failures: list[Failed] = []
    simulated, warnings = 0, list[str]()
    for index, ensemble in enumerate(plan.opened.ensembles):
        own = {
            number: Histories(quantity, ensemble.simulation, chunk)
            for number, quantity in enumerate(plan.quantities)
            if quantity.ensemble == index
        }
        realized = realize(ensemble, chunk, guard, *own.values())
        simulated += realized.simulated
        warnings = first_few([*warnings, *realized.warnings])
        failures += [(chunk.start + row, index, why) for row, why in realized.failures.items()]
        for number in list(own):
            edges = plan.edges[number] if plan.edges else None
            sums[number] = own.pop(number).sums(list(realized.failures), edges)
    return Gathered([sums[number] for number in sorted(sums)], failures, simulated, warnings)


class Histories:
    """A chunk's, held whole: one that fails at its last instant must count at none."""

    def __init__(self, quantity: Quantity, simulation: Simulation, chunk: slice) -> None:
        self._quantity, self._simulation = quantity, simulation
        self._realizations = np.arange(chunk.start, chunk.stop)
        self._values = np.empty((length(chunk), len(simulation.instants)))

    def __call__(self, tile: Tile) -> dict[int, Failure]:
        quantity, given = self._quantity, tile.outputs[self._quantity.output]
        values = given
        for with_errors in (quantity.correction, quantity.noise):
            if with_errors:
                values = with_errors(values, self._realizations[tile.rows], tile.block)
        self._values[tile.rows, tile.block] = values
        if (finite := np.isfinite(values)).all():
            return {}
        firsts = {int(row): finite[row].argmin() for row in np.flatnonzero(~finite.all(axis=1))}
        instants = self._simulation.instants[tile.block]
        return {
            tile.rows.start + row: self._not_finite(given[row, first], instants[first])
            for row, first in firsts.items()
        }

    def _not_finite(self, value: float, instant: float) -> Failure:
        output = self._quantity.output
        when = f" at t = {instant:g}" if self._simulation.in_time else ""
        if np.isfinite(value):
            return Failure("not finite", f"The discrepancy or noise of {output!r} overflows{when}.")
        return Failure("not finite", f"It gave {value} for {output!r}{when}, which is predicted.")

    def sums(self, failed: Sequence[int], edges: Floats | None) -> Sums:
        quantity, values, realizations = self._quantity, self._values, self._realizations
        if failed:
            values, realizations = np.delete(values, failed, 0), np.delete(realizations, failed)
        thinned = len(quantity.banded) < values.shape[1]
        banded = values.take(quantity.banded, axis=1) if thinned else values
        return Sums(
            Moments.of(values),
            Exceedances.of(values, quantity.above, quantity.below),
            None if edges is None else Histogram.of(banded, edges),
            [Sample(realizations, banded)] if edges is None else [],
        )
