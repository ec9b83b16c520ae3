"""What a `predict` job sums up, and in how much memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from simcred.core.arrays import Integers
from simcred.core.quantiles import LEVELS, OUTER_EDGES
from simcred.flows.ensembles.noise import stated_noise
from simcred.flows.ensembles.plan import EnsembleJob, Stored, Use
from simcred.models.guard import Guard
from simcred.store.catalogue import Catalogue
from simcred.store.fingerprint import job_fingerprint
from simcred.study.predict import PredictKeys
from simcred.tasks.predict import Pairing, Quantity
from simcred.tasks.sensitivity import factors, point_count

# Over all of a job's outputs:
_MOST_BANDED = 2**16  # instants
_SORTED_VALUES = 2**23
_EDGES = 2**21
_COVARIANCES = 2**22
_COVARIANCES_AT_AN_INSTANT = 2**16  # They go in the summary.

_SAMPLE_SIZES = 256, 2**20
_EDGES_PER_LEVEL = 6, 51
_BYTES_PER_VALUE = 12  # in a chunk, with the flags that compare it
BYTES_PER_SUM = 200  # for each instant, in the several copies that sending and adding make
_BYTES_PER_EDGE = 48
_BYTES_PER_COVARIANCE = 48
_MOST_HELD_BYTES = 2**30


@dataclass(frozen=True)
class Subject:
    use: Use
    site: str
    output: str


@dataclass(frozen=True)
class PredictPlan(EnsembleJob):
    keys: PredictKeys
    subjects: Sequence[Subject]

    @cached_property
    def quantities(self) -> Sequence[Quantity]:
        """One for each subject."""
        share = min(_MOST_BANDED / self.instants, 1.0)
        return [self._quantity(subject, share) for subject in self.subjects]

    @cached_property
    def together(self) -> Sequence[Sequence[int]]:
        """The numbers of each use's subjects."""
        uses = groupby(range(len(self.subjects)), lambda number: id(self.subjects[number].use))
        return [list(numbers) for _, numbers in uses]

    @cached_property
    def pairings(self) -> Sequence[Pairing]:
        """One for each use that has several outputs, or none if they have too many."""
        several = [(own, self.length_of(own[0])) for own in self.together if len(own) > 1]
        if not 0 < sum(len(own) ** 2 for own, _ in several) <= _COVARIANCES_AT_AN_INSTANT:
            return []
        share = min(_COVARIANCES / sum(len(own) ** 2 * length for own, length in several), 1.0)
        return [Pairing(own, evenly(length, int(length * share))) for own, length in several]

    def length_of(self, subject: int) -> int:
        return self.demands[self.subjects[subject].use.ensemble].length

    @cached_property
    def instants(self) -> int:
        """Over all the subjects."""
        return sum(map(self.length_of, range(len(self.subjects))))

    @cached_property
    def banded(self) -> int:
        return sum(len(one.banded) for one in self.quantities)

    @property
    def sample_size(self) -> int:
        """The first so many realizations are sorted."""
        return min(
            int(np.clip(_SORTED_VALUES // self.banded, *_SAMPLE_SIZES)), self.keys.realizations
        )

    @property
    def sorts_all(self) -> bool:
        return self.sample_size == self.keys.realizations

    @property
    def edges_per_level(self) -> int:
        return int(np.clip(_EDGES // (self.banded * len(LEVELS)), *_EDGES_PER_LEVEL))

    @property
    def decisive(self) -> dict[str, Any]:
        return {"quantities": self.quantities, "pairings": self.pairings}

    @property
    def sobol_fingerprints(self) -> list[str]:
        """Of the checkpoint of each use's Sobol analysis."""
        # The sums are in the order of the inputs, which is no part of an ensemble's fingerprint.
        order = [list(one.simulation.scalars) for one in self.demands]
        decisive = [self.fingerprint, self.keys.sobol, self.study.keys.seed, order]
        uses = range(len(self.uses) if self.keys.sobol else 0)
        return [job_fingerprint("sobol", {"of": decisive, "use": use}) for use in uses]

    @property
    def holds(self) -> set[str]:
        return super().holds | set(self.sobol_fingerprints)

    @property
    def reduction_bytes(self) -> tuple[float, float]:
        outputs = Counter(one.use.ensemble for one in self.subjects)
        held = max(count * self.demands[index].length for index, count in outputs.items())
        per_instant = len(LEVELS) * self.edges_per_level + OUTER_EDGES
        edges = 0 if self.sorts_all else self.banded * per_instant
        covariances = sum(len(one.quantities) ** 2 * len(one.instants) for one in self.pairings)
        fixed = self.instants * BYTES_PER_SUM + edges * _BYTES_PER_EDGE
        fixed += covariances * _BYTES_PER_COVARIANCE
        return held * _BYTES_PER_VALUE + 8 * self.banded, fixed

    def found(self, catalogue: Catalogue) -> Stored:
        """But for one whose chunks, cut in time for another job, are too large to hold whole."""
        rows = max(self.keys.chunks.realizations or 1, _MOST_HELD_BYTES / self.reduction_bytes[0])
        return [one if one and one.chunks[0] <= rows else None for one in super().found(catalogue)]

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        keys, entry = self.keys, super().checked(catalogue, guard, workers)
        pages = [len(factors(one.simulation, apart=True)) + 2 for one in self.demands]
        runs = sum(pages) * point_count(keys.realizations) if keys.sobol else 0
        return entry | {
            "outputs": list(dict.fromkeys(one.output for one in self.subjects)),
            "exceed": {k: one.model_dump(exclude_none=True) for k, one in keys.exceed.items()},
            "sobol_runs": runs,
            "model_seconds": entry["model_seconds"] * (1 + runs / len(pages) / keys.realizations),
        }

    def _quantity(self, subject: Subject, banded_share: float) -> Quantity:
        simulation, limits = self.simulation(subject.use), self.keys.exceed.get(subject.output)
        length = len(simulation.instants)
        quantity = Quantity(
            subject.use.ensemble,
            subject.output,
            limits.above if limits else None,
            limits.below if limits else None,
            evenly(length, int(length * banded_share)),
            noise=stated_noise(subject.site, subject.output, self.keys, self.study, self.draws),
        )
        if not (draws := self.draws):
            return quantity
        corrections = draws.corrections(subject.site, simulation, simulation.instants)
        correction = corrections.get(subject.output)
        fitted_noise = quantity.noise and self.keys.noise_of(subject.output) is True
        drawn = draws.parameters(subject.site, simulation) or draws.constituents(subject.site)
        if not (correction or fitted_noise or drawn):
            return quantity
        return replace(quantity, correction=correction, effective_draws=draws.effective_draws)


def evenly(length: int, most: int) -> Integers:
    """So many of these instants, the last among them."""
    return np.unique(np.linspace(length - 1, 0, np.clip(most, 1, length)).round().astype(np.int64))
