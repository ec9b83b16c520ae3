"""How far a `predict` job has got, and that as a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.covariance import Products
from simcred.core.exceedance import Exceedances, effective_count
from simcred.core.moments import Moments
from simcred.core.quantiles import (
    ALL_LEVELS,
    OUTER_LEVELS,
    Bands,
    Histogram,
    edges_from,
    outer_edges_from,
)
from simcred.core.ranges import without
from simcred.flows.ensembles.records import (
    as_arrays,
    from_arrays,
    optional,
    pending_in,
    reaches_as_arrays,
    reaches_in,
    with_pending,
)
from simcred.flows.predict.plan import PredictPlan
from simcred.models.protocol import Failure
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import Failed
from simcred.tasks.predict import Gathered, Sample, Sums

_HISTOGRAMS = ("inner", "outer")


@dataclass(frozen=True)
class Ledger:
    """It holds values until the sample is whole, then counts between edges, and at last bands."""

    plan: PredictPlan
    pending: Sequence[slice]
    total: Gathered | None = None
    edges: Sequence[Sequence[Floats]] = ()  # for each quantity, of each of its histograms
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
            bands.append(_bands(own, edges[number] if edges else (), effective))
        sums = [replace(one, histograms=[], samples=[]) for one in total.sums]
        return Ledger(plan, pending, replace(total, sums=sums), (), bands)

    def checkpoint(self) -> Checkpoint:
        assert self.total is not None
        arrays = reaches_as_arrays(self.total.reaches)
        for number, own in enumerate(self.total.sums):
            sample = _joined(own.samples) if own.samples else None
            bands = self.bands[number] if self.bands else None
            arrays |= as_arrays(number, own.moments, own.exceedances, sample, bands)
            for n, name in enumerate(_HISTOGRAMS if self.edges else ()):
                arrays |= as_arrays(f"{number}.{name}", own.histograms[n])
                arrays[f"{number}.{name}.edges"] = self.edges[number][n]
        for number, products in enumerate(self.total.products):
            arrays |= as_arrays(number, products)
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
        products = [from_arrays(arrays, n, Products) for n in range(len(self.plan.pairings))]
        sums = [_sums(arrays, n) for n in numbers]
        total = Gathered(sums, products, failures, 0, facts["warnings"], reaches_in(arrays))
        counted = numbers if sums[0].histograms else ()
        edges = [[arrays[f"{n}.{name}.edges"] for name in _HISTOGRAMS] for n in counted]
        bands = None if pending else [from_arrays(arrays, n, Bands) for n in numbers]
        return Ledger(self.plan, pending, total, edges, bands)


def _sums(arrays: Mapping[str, Any], number: int) -> Sums:
    sample = optional(arrays, number, Sample)
    return Sums(
        from_arrays(arrays, number, Moments),
        from_arrays(arrays, number, Exceedances),
        [one for name in _HISTOGRAMS if (one := optional(arrays, f"{number}.{name}", Histogram))],
        [sample] if sample else [],
    )


def _joined(samples: Sequence[Sample]) -> Sample:
    realizations = np.concatenate([one.realizations for one in samples])
    return Sample(realizations, np.concatenate([one.values for one in samples]))


def _edges(sums: Sums, plan: PredictPlan) -> Sequence[Floats]:
    """Whole chunks have come, but only the sample itself is the same for any chunks."""
    each = [one.values[one.realizations < plan.sample_size] for one in sums.samples]
    first = np.concatenate(each)
    return [edges_from(first, plan.edges_per_level), outer_edges_from(first)]


def _counted(sums: Sums, edges: Sequence[Floats]) -> Sums:
    if not sums.samples:
        return sums
    values = _joined(sums.samples).values
    counted = [Histogram.of(values, own) for own in edges]
    return replace(sums, histograms=list(map(add, sums.histograms, counted)) or counted, samples=[])


def _bands(sums: Sums, edges: Sequence[Floats], effective: float) -> Bands:
    if not edges:
        return Bands.of(_joined(sums.samples).values, effective, ALL_LEVELS)
    inner, outer = sums.histograms
    return outer.bands(edges[1], effective, OUTER_LEVELS).around(inner.bands(edges[0], effective))
