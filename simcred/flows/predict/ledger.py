"""How far a `predict` job has got, and that as a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.exceedance import Exceedances, effective_count
from simcred.core.moments import Moments
from simcred.core.quantiles import Bands, Histogram, edges_from
from simcred.core.ranges import without
from simcred.flows.ensembles.records import (
    as_arrays,
    from_arrays,
    optional,
    pending_in,
    with_pending,
)
from simcred.flows.predict.plan import PredictPlan
from simcred.models.protocol import Failure
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import Failed
from simcred.tasks.predict import Gathered, Sample, Sums


@dataclass(frozen=True)
class Ledger:
    """It holds values until the sample is whole, then counts between edges, and at last bands."""

    plan: PredictPlan
    pending: Sequence[slice]
    total: Gathered | None = None
    edges: Sequence[Floats] | None = None  # for each quantity
    bands: Sequence[Bands] | None = None

    @property
    def failures(self) -> Sequence[Failed]:
        return self.total.failures if self.total else ()

    def after(self, part: slice, gathered: Gathered) -> "Ledger":
        plan, pending, edges = self.plan, without(self.pending, part), self.edges
        total = self.total + gathered if self.total else gathered
        if any(rest.start < plan.sample_size for rest in pending[:1]):
            return Ledger(plan, pending, total)
        if not plan.sorts_all:
            edges = edges or [_edges(one, plan) for one in total.sums]
            total = replace(total, sums=list(map(_counted, total.sums, edges)))
        if pending:
            return Ledger(plan, pending, total, edges)
        bands = []
        for number, (own, quantity) in enumerate(zip(total.sums, plan.quantities, strict=True)):
            effective = effective_count(own.moments.count, quantity.effective_draws)
            if own.histogram and edges:
                bands.append(own.histogram.bands(edges[number], effective))
            else:
                bands.append(Bands.of(_joined(own.samples).values, effective))
        sums = [replace(one, histogram=None, samples=[]) for one in total.sums]
        return Ledger(plan, pending, replace(total, sums=sums), None, bands)

    def checkpoint(self) -> Checkpoint:
        assert self.total is not None
        arrays: dict[str, Any] = {}
        for number, own in enumerate(self.total.sums):
            sample = _joined(own.samples) if own.samples else None
            bands = self.bands[number] if self.bands else None
            arrays |= as_arrays(number, own.moments, own.exceedances, own.histogram, sample, bands)
            arrays |= {f"{number}.edges": self.edges[number]} if self.edges else {}
        failures = [[*where, one.cause, one.message] for *where, one in self.failures]
        facts = {"failures": failures, "warnings": self.total.warnings}
        return with_pending(self.pending, facts, arrays)

    def resumed(self, checkpoint: Checkpoint) -> "Ledger":
        """Failures cannot be taken out of the sums, so a job that ended with any starts over."""
        facts, arrays, pending = checkpoint.facts, checkpoint.arrays, pending_in(checkpoint)
        failures = [(row, ensemble, Failure(*why)) for row, ensemble, *why in facts["failures"]]
        allowed = self.plan.keys.allowed_failures if pending else 0
        if len({row for row, _, _ in failures}) > allowed:
            return self
        numbers = range(len(self.plan.quantities))
        total = Gathered([_sums(arrays, n) for n in numbers], failures, 0, facts["warnings"])
        edges = [arrays[f"{n}.edges"] for n in numbers] if "0.edges" in arrays else None
        bands = None if pending else [from_arrays(arrays, n, Bands) for n in numbers]
        return Ledger(self.plan, pending, total, edges, bands)


def _sums(arrays: Mapping[str, Any], number: int) -> Sums:
    sample = optional(arrays, number, Sample)
    return Sums(
        from_arrays(arrays, number, Moments),
        from_arrays(arrays, number, Exceedances),
        optional(arrays, number, Histogram),
        [sample] if sample else [],
    )


def _joined(samples: Sequence[Sample]) -> Sample:
    realizations = np.concatenate([one.realizations for one in samples])
    return Sample(realizations, np.concatenate([one.values for one in samples]))


def _edges(sums: Sums, plan: PredictPlan) -> Floats:
    """Whole chunks have come, but only the sample itself is the same for any chunks."""
    first = [one.values[one.realizations < plan.sample_size] for one in sums.samples]
    return edges_from(np.concatenate(first), plan.edges_per_level)


def _counted(sums: Sums, edges: Floats) -> Sums:
    if not sums.samples:
        return sums
    counted = Histogram.of(_joined(sums.samples).values, edges)
    histogram = sums.histogram + counted if sums.histogram else counted
    return replace(sums, histogram=histogram, samples=[])
