"""The unit of work of `validate`: score some realizations at every site, and return only sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from simcred.core.agreement import Targets
from simcred.core.arrays import Flags, Floats, Integers, Words
from simcred.core.instants import BlockResampling, Resampling, blocks
from simcred.core.overall import JointSums
from simcred.core.reliability import Tally
from simcred.errors import RunError
from simcred.models.simulation import Simulation
from simcred.tasks.ensemble import EnsemblePlan, Tile, realize


@dataclass(frozen=True)
class ScoredSite:
    name: str
    instants: Floats  # those that are scored
    targets: Mapping[str, Targets]  # by output
    held: Integers  # its latest measured instant at each of the job's
    plotted: Integers  # the instants at which the report draws the ensemble

    def measured(self, output: str) -> Floats:
        return self.targets[output].measured[:, : len(self.instants)]

    def present(self, output: str) -> Flags:
        """Where each experiment has a value, over (experiment, time)."""
        return ~np.isnan(self.measured(output))

    def any_present(self) -> Flags:
        return reduce(np.logical_or, map(self.present, self.targets))


@dataclass(frozen=True)
class Comparison:
    """One ensemble against some of one site's experiments."""

    ensemble: int
    site: int
    experiments: slice
    resampling: Resampling


@dataclass(frozen=True)
class ScoringPlan:
    ensembles: Sequence[EnsemblePlan]
    sites: Sequence[ScoredSite]
    comparisons: Sequence[Comparison]
    chunk_rows: int
    sample_size: int  # the first so many realizations give the report its band


@dataclass(frozen=True)
class Scores:
    tallies: Mapping[tuple[int, str], Tally]  # by site and output
    joint: Tally | JointSums  # One site's joint metrics are those of its outputs taken as one.
    samples: Sequence[Mapping[tuple[int, str], Floats]]  # by comparison and output
    simulated: int

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            {key: tally + other.tallies[key] for key, tally in self.tallies.items()},
            add(self.joint, other.joint),
            [*self.samples, *other.samples],
            self.simulated + other.simulated,
        )


def score(plan: ScoringPlan, realizations: slice) -> Scores:
    chunks = blocks(realizations.start, realizations.stop, plan.chunk_rows)
    return reduce(add, (_score_chunk(plan, chunk) for chunk in chunks))


def _score_chunk(plan: ScoringPlan, chunk: slice) -> Scores:
    misses = [no_misses(site, chunk.stop - chunk.start) for site in plan.sites]
    simulated = 0
    samples: dict[tuple[int, str], Floats] = {}
    for index, ensemble in enumerate(plan.ensembles):
        markers = {
            number: Marker(
                ensemble.simulation,
                plan.sites[one.site],
                one,
                misses[one.site],
                chunk,
                plan.sample_size,
            )
            for number, one in enumerate(plan.comparisons)
            if one.ensemble == index
        }
        simulated += realize(ensemble, chunk, *markers.values())
        samples |= {(n, k): v for n, marker in markers.items() for k, v in marker.sample.items()}
    tallies = {
        (index, output): Tally.of(bits, len(site.instants))
        for index, site in enumerate(plan.sites)
        for output, bits in misses[index].items()
    }
    any_missed = [reduce(np.bitwise_or, by_output.values()) for by_output in misses]
    joint: Tally | JointSums
    if len(plan.sites) > 1:
        present, held = [s.any_present() for s in plan.sites], [s.held for s in plan.sites]
        joint = JointSums.of(any_missed, present, held)
    elif len(tallies) > 1:
        joint = Tally.of(any_missed[0], len(plan.sites[0].instants))
    else:
        (joint,) = tallies.values()
    return Scores(tallies, joint, [samples] if samples else [], simulated)


def no_misses(site: ScoredSite, realizations: int) -> dict[str, Words]:
    return {output: targets.no_misses(realizations) for output, targets in site.targets.items()}


class Marker:
    """Compares a chunk's tiles with the measurements, while they are still in cache."""

    def __init__(
        self,
        simulation: Simulation,
        site: ScoredSite,
        comparison: Comparison,
        misses: Mapping[str, Words],
        chunk: slice,
        sample_size: int,
    ) -> None:
        self._simulation, self._site, self._first = simulation, site, chunk.start
        self._targets = {k: targets[comparison.experiments] for k, targets in site.targets.items()}
        self._misses = {k: bits[comparison.experiments] for k, bits in misses.items()}
        self._resampling = comparison.resampling
        self._prepared: tuple[slice, BlockResampling] | None = None
        self._before = {output: np.zeros(chunk.stop - chunk.start) for output in misses}
        sampled = min(chunk.stop, sample_size) - chunk.start
        shape = (sampled, len(site.plotted))
        self.sample = {output: np.full(shape, np.nan) for output in misses if sampled > 0}

    def __call__(self, tile: Tile) -> None:
        if self._prepared is None or self._prepared[0] != tile.block:
            self._prepared = tile.block, self._resampling.within(tile.block)
        resample = self._prepared[1]
        for output, targets in self._targets.items():
            misses, before = self._misses[output], self._before[output][tile.rows]
            if tile.block.start == 0:
                misses[..., tile.rows] = 0
            values = resample(tile.outputs[output], before)
            before[:] = tile.outputs[output][:, -1]
            failed = targets.mark(values, misses, tile.rows.start, resample.instants.start)
            if failed is not None:
                row = tile.rows.start + failed
                raise self._not_finite(output, row, values[failed], resample.instants)
            if self.sample and len(sample := self.sample[output][tile.rows]):
                plotted, span = self._site.plotted, resample.instants
                here = (plotted >= span.start) & (plotted < span.stop)
                sample[:, here] = values[: len(sample), plotted[here] - span.start]

    def _not_finite(self, output: str, row: int, history: Floats, span: slice) -> RunError:
        measured = ~np.isnan(self._targets[output].measured[:, span]).all(axis=0)
        instant = int(np.argmax(measured & ~np.isfinite(history)))
        realization = self._first + row
        return RunError(
            f"{self._simulation.model.name} gave {history[instant]} for {output!r} at "
            f"t = {self._site.instants[span][instant]:g}, where sites.{self._site.name} has a "
            f"measurement, in realization {realization}. A value that is not finite is a failure. "
            "If an input is outside the model's range, bound it with low and high.\n\n"
            f"Its inputs:\n{self._simulation.described(realization)}"
        )
