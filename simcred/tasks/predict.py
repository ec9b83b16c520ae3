"""The unit of work of `predict`: sum up some realizations of every output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.corrections import Correction, Noise
from simcred.core.covariance import Products
from simcred.core.exceedance import Exceedances
from simcred.core.moments import Moments
from simcred.core.quantiles import Histogram
from simcred.core.ranges import blocks, length
from simcred.core.reach import Reach, Reaches, widest
from simcred.models.cohort import Tile
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.models.simulation import Simulation
from simcred.tasks.ensemble import Failed, Opened, first_few, realize

_NOISY_VALUES_AT_ONCE = 2**16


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

    @property
    def exact_variance(self) -> float:
        """Of a noise that its moments leave out."""
        return self.noise.exact_variance if self.noise else 0.0


@dataclass(frozen=True)
class Pairing:
    """The outputs of one site and ensemble, whose covariances are wanted."""

    quantities: Sequence[int]
    instants: Integers


@dataclass(frozen=True)
class GatheringPlan:
    opened: Opened
    quantities: Sequence[Quantity]
    pairings: Sequence[Pairing]
    edges: Sequence[Sequence[Floats]]  # of each one's histograms. While empty, values are returned.


@dataclass(frozen=True)
class Sample:
    realizations: Integers
    values: Floats  # (realization, banded instant)


@dataclass(frozen=True)
class Sums:
    """Of one quantity, over the realizations that did not fail."""

    moments: Moments
    exceedances: Exceedances
    histograms: Sequence[Histogram]  # around the inner and the outer levels, or none yet
    samples: Sequence[Sample]  # not in the histograms

    def __add__(self, other: "Sums") -> "Sums":
        both = list(map(add, self.histograms, other.histograms))
        return Sums(
            self.moments + other.moments,
            self.exceedances + other.exceedances,
            both or self.histograms or other.histograms,
            [*self.samples, *other.samples],
        )


@dataclass(frozen=True)
class Gathered:
    sums: Sequence[Sums]  # for each quantity
    products: Sequence[Products]  # for each pairing
    failures: Sequence[Failed]
    simulated: int
    warnings: Sequence[str]  # the first few that the models gave
    reaches: Reaches

    def __add__(self, other: "Gathered") -> "Gathered":
        return Gathered(
            list(map(add, self.sums, other.sums)),
            list(map(add, self.products, other.products)),
            [*self.failures, *other.failures] if other.failures else self.failures,
            self.simulated + other.simulated,
            first_few([*self.warnings, *other.warnings]),
            widest(self.reaches, other.reaches),
        )


def gather(plan: GatheringPlan, realizations: slice, guard: Guard) -> Gathered:
    chunks = blocks(realizations.start, realizations.stop, plan.opened.chunk_rows)
    return reduce(add, (_gather_chunk(plan, chunk, guard) for chunk in chunks))


def _gather_chunk(plan: GatheringPlan, chunk: slice, guard: Guard) -> Gathered:
    sums: dict[int, Sums] = {}
    products: dict[int, Products] = {}
    failures: list[Failed] = []
    simulated, warnings, reaches = 0, list[str](), dict[int, Reach]()
    for index, ensemble in enumerate(plan.opened.ensembles):
        own = {
            number: Histories(quantity, ensemble.simulation, chunk)
            for number, quantity in enumerate(plan.quantities)
            if quantity.ensemble == index
        }
        realized = realize(ensemble, chunk, guard, *own.values())
        simulated += realized.simulated
        reaches |= {index: realized.reach} if realized.reach else {}
        warnings = first_few([*warnings, *realized.warnings])
        failures += [(chunk.start + row, index, why) for row, why in realized.failures.items()]
        for histories in own.values():
            histories.leave_out(list(realized.failures))
        for number, pairing in enumerate(plan.pairings):
            if pairing.quantities[0] in own:
                outputs = [own[one].values for one in pairing.quantities]
                products[number] = Products.of(outputs, pairing.instants)
        for number in list(own):
            sums[number] = own.pop(number).sums(plan.edges[number] if plan.edges else ())
    return Gathered(
        [sums[number] for number in sorted(sums)],
        [products[number] for number in sorted(products)],
        failures,
        simulated,
        warnings,
        reaches,
    )


class Histories:
    """A chunk's, held whole: one that fails at its last instant must count at none."""

    def __init__(self, quantity: Quantity, simulation: Simulation, chunk: slice) -> None:
        self._quantity, self._simulation = quantity, simulation
        self._realizations = np.arange(chunk.start, chunk.stop)
        self._sampled_noise = None if quantity.exact_variance else quantity.noise
        self.values = np.empty((length(chunk), len(simulation.instants)))

    def __call__(self, tile: Tile) -> dict[int, Failure]:
        quantity, given = self._quantity, tile.outputs[self._quantity.output]
        values = given
        for with_errors in (quantity.correction, self._sampled_noise):
            if with_errors:
                values = with_errors(values, self._realizations[tile.rows], tile.block)
        self.values[tile.rows, tile.block] = values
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

    def leave_out(self, failed: Sequence[int]) -> None:
        if failed:
            self.values = np.delete(self.values, failed, 0)
            self._realizations = np.delete(self._realizations, failed)

    def sums(self, edges: Sequence[Floats]) -> Sums:
        """It uses up the values."""
        quantity, values, realizations = self._quantity, self.values, self._realizations
        moments, instants = Moments.of(values), slice(0, values.shape[1])
        if quantity.noise and not self._sampled_noise:
            for rows in blocks(0, len(values), max(_NOISY_VALUES_AT_ONCE // instants.stop, 1)):
                values[rows] = quantity.noise(values[rows], realizations[rows], instants)
        thinned = len(quantity.banded) < values.shape[1]
        banded = values.take(quantity.banded, axis=1) if thinned else values
        return Sums(
            moments,
            Exceedances.of(values, quantity.above, quantity.below),
            [Histogram.of(banded, own) for own in edges],
            [] if edges else [Sample(realizations, banded)],
        )
