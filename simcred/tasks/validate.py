"""The unit of work of `validate`: score some realizations at every site, and return only sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add

import numpy as np

from simcred.core.agreement import Targets, first_misses
from simcred.core.arrays import Flags, Floats, Integers, Words
from simcred.core.corrections import Correction
from simcred.core.decision.intervals import Scatter
from simcred.core.instants import BlockResampling, Resampling
from simcred.core.overall import JointSums
from simcred.core.ranges import blocks, length
from simcred.core.reach import Reach, Reaches, widest
from simcred.core.reliability import Tally
from simcred.models.cohort import Tile
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.tasks.ensemble import EnsemblePlan, Failed, first_few, realize
from simcred.tasks.sample import Sample, Sampled


@dataclass(frozen=True)
class ScoredSite:
    name: str
    instants: Floats  # those that are scored
    targets: Mapping[str, Targets]  # by output
    held: Integers  # its latest measured instant at each of the job's

    @property
    def experiments(self) -> int:
        return len(next(iter(self.targets.values())).measured)

    def measured(self, output: str) -> Floats:
        return self.targets[output].measured[:, : len(self.instants)]

    def present(self, output: str) -> Flags:
        """Where each experiment has a value, over (experiment, time)."""
        return ~np.isnan(self.measured(output))

    @cached_property
    def counts(self) -> dict[str, Integers]:
        """Of each experiment's values, by output."""
        return {output: self.present(output).sum(axis=1) for output in self.targets}

    def any_present(self) -> Flags:
        return reduce(np.logical_or, map(self.present, self.targets))


@dataclass(frozen=True)
class Comparison:
    """One ensemble against some of one site's experiments."""

    ensemble: int
    site: int
    experiments: slice
    resampling: Resampling
    held: Mapping[str, Integers]  # by output, the instants at which the sample is kept
    corrections: Mapping[str, Correction] = field(default_factory=dict)  # by output


@dataclass(frozen=True)
class ScoringPlan:
    ensembles: Sequence[EnsemblePlan]
    sites: Sequence[ScoredSite]
    comparisons: Sequence[Comparison]
    chunk_rows: int
    sampled: Integers  # the realizations of the sample


@dataclass(frozen=True)
class Sums:
    tallies: Mapping[tuple[int, str], Tally]  # by site and output
    # One site's joint metrics are those of its outputs taken as one, and one output's are its own.
    joint: Tally | JointSums | None
    scatters: Mapping[tuple[int, str], Scatter]

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            {key: tally + other.tallies[key] for key, tally in self.tallies.items()},
            self.joint and add(self.joint, other.joint),
            {key: scatter + other.scatters[key] for key, scatter in self.scatters.items()},
        )


@dataclass(frozen=True)
class Scores:
    """Realizations that failed anywhere are summed apart, so that they can be tried again."""

    sound: Sums
    failed: Sums | None  # what those scored in the ensembles where they did not fail
    failures: Sequence[Failed]
    samples: Sequence[Sample]
    simulated: int
    warnings: Sequence[str]  # the first few that the models gave
    reaches: Reaches

    def __add__(self, other: "Scores") -> "Scores":
        both = self.failed and other.failed and self.failed + other.failed
        return Scores(
            self.sound + other.sound,
            both or self.failed or other.failed,
            [*self.failures, *other.failures] if other.failures else self.failures,
            [*self.samples, *other.samples],
            self.simulated + other.simulated,
            first_few([*self.warnings, *other.warnings]),
            widest(self.reaches, other.reaches),
        )

    @property
    def sums(self) -> Sums:
        return self.sound + self.failed if self.failed else self.sound


def score(plan: ScoringPlan, realizations: slice, guard: Guard) -> Scores:
    chunks = blocks(realizations.start, realizations.stop, plan.chunk_rows)
    return reduce(add, (_score_chunk(plan, chunk, guard) for chunk in chunks))


def _score_chunk(plan: ScoringPlan, chunk: slice, guard: Guard) -> Scores:
    misses = [no_misses(site, length(chunk)) for site in plan.sites]
    failed = [np.zeros((site.experiments, length(chunk)), np.bool_) for site in plan.sites]
    failures: list[Failed] = []
    rows = plan.sampled[slice(*np.searchsorted(plan.sampled, [chunk.start, chunk.stop]))]
    rows, sampled = rows - chunk.start, dict[tuple[int, str], Sampled]()
    simulated, warnings, reaches = 0, list[str](), dict[int, Reach]()
    for index, ensemble in enumerate(plan.ensembles):
        own = {n: one for n, one in enumerate(plan.comparisons) if one.ensemble == index}
        markers = {
            n: Marker(plan.sites[one.site], one, misses[one.site], chunk, rows)
            for n, one in own.items()
        }
        realized = realize(ensemble, chunk, guard, *markers.values())
        simulated += realized.simulated
        reaches |= {index: realized.reach} if realized.reach else {}
        warnings = first_few([*warnings, *realized.warnings])
        sampled |= {(n, k): v for n, one in markers.items() for k, v in one.sampled().items()}
        failures += [(chunk.start + row, index, why) for row, why in realized.failures.items()]
        for one in own.values():
            failed[one.site][one.experiments, list(realized.failures)] = True
    samples = [Sample(chunk.start + rows, sampled)] if len(rows) else []
    if not failures:
        return Scores(_sums(plan, misses), None, [], samples, simulated, warnings, reaches)
    anywhere = np.asarray(np.concatenate(failed).any(axis=0))
    sound = [{k: bits.compress(~anywhere, -1) for k, bits in site.items()} for site in misses]
    rest = [
        {k: (bits * ~own[:, None, None]).compress(anywhere, -1) for k, bits in site.items()}
        for site, own in zip(misses, failed, strict=True)
    ]
    samples = [one.only(~anywhere[rows]) for one in samples if not anywhere[rows].all()]
    apart = _sums(plan, rest, [own.sum(axis=1) for own in failed])
    return Scores(_sums(plan, sound), apart, failures, samples, simulated, warnings, reaches)


def _sums(
    plan: ScoringPlan, misses: Sequence[Mapping[str, Words]], failed: Sequence[Integers] = ()
) -> Sums:
    """With `failed`, each site's count by experiment, every realization has failed somewhere."""

    def tally(site: int, bits: Words) -> Tally:
        return Tally.of(bits, len(plan.sites[site].instants), failed[site] if failed else None)

    tallies = {
        (site, output): tally(site, bits)
        for site, by_output in enumerate(misses)
        for output, bits in by_output.items()
    }
    scatters = {
        (site, output): Scatter.of(misses[site][output], plan.sites[site].counts[output])
        for site, output in tallies
    }
    any_missed = [reduce(np.bitwise_or, by_output.values()) for by_output in misses]
    if len(plan.sites) == 1:
        return Sums(tallies, tally(0, any_missed[0]) if len(tallies) > 1 else None, scatters)
    present, held = [s.any_present() for s in plan.sites], [s.held for s in plan.sites]
    if not failed:
        return Sums(tallies, JointSums.of(any_missed, present, held), scatters)
    count, none = any_missed[0].shape[-1], [bits[..., :0] for bits in any_missed]
    return Sums(
        tallies, JointSums(count, JointSums.of(none, present, held).digits, count), scatters
    )


def no_misses(site: ScoredSite, realizations: int) -> dict[str, Words]:
    return {output: targets.no_misses(realizations) for output, targets in site.targets.items()}


class Marker:
    """Compares a chunk's tiles with the measurements, while they are still in cache."""

    def __init__(
        self,
        site: ScoredSite,
        comparison: Comparison,
        misses: Mapping[str, Words],
        chunk: slice,
        sampled: Integers,
    ) -> None:
        """`sampled` are the chunk's rows that belong to the sample."""
        self._site = site
        self._targets = {k: targets[comparison.experiments] for k, targets in site.targets.items()}
        self._misses = {k: bits[comparison.experiments] for k, bits in misses.items()}
        self._resampling, self._corrections = comparison.resampling, comparison.corrections
        self._first = chunk.start
        self._prepared: tuple[slice, BlockResampling] | None = None
        self._before = {output: np.zeros(length(chunk)) for output in misses}
        self._rows, self._held = sampled, comparison.held if len(sampled) else {}
        self._values = {k: np.empty((len(sampled), len(own))) for k, own in self._held.items()}
        self._worst = {k: np.zeros((len(sampled), *self._misses[k].shape[:2])) for k in self._held}

    def __call__(self, tile: Tile) -> dict[int, Failure]:
        if self._prepared is None or self._prepared[0] != tile.block:
            self._prepared = tile.block, self._resampling.within(tile.block)
        resample = self._prepared[1]
        failures: dict[int, Failure] = {}
        for output, targets in self._targets.items():
            misses, before = self._misses[output], self._before[output][tile.rows]
            if tile.block.start == 0:
                misses[..., tile.rows] = 0
            values = resample(tile.outputs[output], before)
            before[:] = tile.outputs[output][:, -1]
            if correct := self._corrections.get(output):
                realizations = self._first + np.arange(tile.rows.start, tile.rows.stop)
                values = correct(values, realizations, resample.instants)
            if targets.mark(values, misses, tile.rows.start, resample.instants.start) is not None:
                failures |= self._not_finite(output, tile.rows.start, values, resample.instants)
            if output in self._held:
                self._keep(output, tile, values, resample.instants)
        return failures

    def sampled(self) -> dict[str, Sampled]:
        found = {}
        for output, values in self._values.items():
            firsts = first_misses(self._misses[output][..., self._rows], len(self._site.instants))
            found[output] = Sampled(values, self._worst[output], 1.0 * firsts.sum(axis=0).T)
        return found

    def _keep(self, output: str, tile: Tile, values: Floats, span: slice) -> None:
        own = slice(*np.searchsorted(self._rows, [tile.rows.start, tile.rows.stop]))
        if len(rows := self._rows[own]) < len(values):
            values = values[rows - tile.rows.start]
        if tile.block.start == 0:
            self._worst[output][own] = 0
        if values.size:
            self._targets[output].widen(values, self._worst[output][own], span.start)
            here = slice(*np.searchsorted(self._held[output], [span.start, span.stop]))
            if length(here) < length(span):
                values = values[:, self._held[output][here] - span.start]
            self._values[output][own, here] = values

    def _not_finite(self, output: str, top: int, values: Floats, span: slice) -> dict[int, Failure]:
        measured = ~np.isnan(self._targets[output].measured[:, span]).all(axis=0)
        wrong = measured & ~np.isfinite(values)
        firsts = {int(row): wrong[row].argmax() for row in np.flatnonzero(wrong.any(axis=1))}
        return {
            top + row: Failure(
                "not finite",
                f"It gave {values[row, instant]} for {output!r} at "
                f"t = {self._site.instants[span][instant]:g}, where sites.{self._site.name} has a "
                "measurement.",
            )
            for row, instant in firsts.items()
        }
