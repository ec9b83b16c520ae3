"""The Sobol indices of a prediction, from runs of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.moments import Moments
from simcred.core.ranges import length, without
from simcred.core.scalars import Empirical, RandomScalar
from simcred.core.sobol import Indices, Sums, constant_output, is_constant, score_pairs
from simcred.core.streams import stream_key
from simcred.errors import RunError, located
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import RunContext
from simcred.flows.ensembles.flow import Round, worked
from simcred.flows.ensembles.records import as_arrays, from_arrays, pending_in, with_pending
from simcred.flows.predict.plan import PredictPlan, evenly
from simcred.models.corrected import DRAW
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import Failed
from simcred.tasks.points import PointPlan
from simcred.tasks.sensitivity import (
    Analysed,
    Analysis,
    analyse,
    factors,
    point_count,
)

_MOST_INSTANTS = 201
_LABELS = {DRAW: "(discrepancy)"}


@dataclass(frozen=True)
class Sensitivity:
    """Of one subject."""

    factors: Sequence[Sequence[str]]
    instants: Floats
    indices: Indices  # over (factor, instant)
    points: int
    failed: int  # points
    runs: int  # that this run made, for all the outputs of its ensemble


@dataclass(frozen=True)
class _Ledger:
    outputs: Sequence[str]
    pending: Sequence[slice]
    total: Analysed | None = None
    failures: Sequence[Failed] = ()  # They are only counted.

    def after(self, part: slice, analysed: Analysed) -> "_Ledger":
        total = self.total + analysed if self.total else analysed
        return replace(self, pending=without(self.pending, part), total=total)

    def checkpoint(self) -> Checkpoint:
        assert self.total is not None
        each = [as_arrays(n, self.total.sums[output]) for n, output in enumerate(self.outputs)]
        arrays = {name: values for own in each for name, values in own.items()}
        return with_pending(self.pending, {"failed": self.total.failed}, arrays)

    def resumed(self, checkpoint: Checkpoint) -> "_Ledger":
        """With failures it starts over, so that they are tried again."""
        if checkpoint.facts["failed"]:
            return self
        sums = {k: from_arrays(checkpoint.arrays, n, Sums) for n, k in enumerate(self.outputs)}
        return replace(self, pending=pending_in(checkpoint), total=Analysed(sums, 0, ""))


def sensitivities(
    plan: PredictPlan, moments: Sequence[Moments], context: RunContext
) -> list[Sensitivity]:
    """One for each subject, whose `moments` these are."""
    _refuse_constant(plan, [is_constant(one.mean, one.std).all() for one in moments])
    found = []
    for use, name in zip(plan.uses, plan.sobol_fingerprints, strict=True):
        numbers = [n for n, subject in enumerate(plan.subjects) if subject.use is use]
        analysis = _analysis(plan, {n: moments[n].mean for n in numbers}, context)
        found += _sensitivities(plan, analysis, name, context)
    # Noise hides a constant output from the moments.
    pairs = zip(plan.quantities, found, strict=True)
    _refuse_constant(plan, [one.noise and own.indices.constant.all() for one, own in pairs])
    return found


def _refuse_constant(plan: PredictPlan, constant: Sequence[object]) -> None:
    for subject in compress(plan.subjects, constant):
        with located(f"{plan.key}.sobol"):
            raise constant_output(f"{subject.output!r} at sites.{subject.site}")


def _analysis(plan: PredictPlan, means: Mapping[int, Floats], context: RunContext) -> Analysis:
    """Of the subjects with these numbers, which share a use."""
    quantities = [plan.quantities[number] for number in means]
    demand, apart = plan.demands[quantities[0].ensemble], plan.keys.sobol == "marginals"
    corrections = {one.output: one.correction for one in quantities if one.correction}
    further = {DRAW: next(iter(corrections.values())).rows} if corrections else {}
    scalars = {**demand.simulation.scalars, **further}
    if apart:
        numbered = enumerate(scalars.items())
        scalars = {k: RandomScalar(one.marginal, ((n, 1.0),)) for n, (k, one) in numbered}
    scalars, own = _in_order(scalars), factors(demand.simulation, apart, further)
    streams = [stream for factor in own for stream in sorted(factor.streams)]
    seed, count = stream_key(plan.study.keys.seed, "sobol"), point_count(plan.keys.realizations)
    pairs = score_pairs(max(len(streams), 1), count, seed)
    instants: Integers = evenly(demand.length, _MOST_INSTANTS)
    return Analysis(
        PointPlan(context.packed(demand.simulation, demand.provenance), demand.trial),
        demand.as_tried.scalars,
        scalars,
        own,
        {stream: np.ascontiguousarray(pairs[..., n]) for n, stream in enumerate(streams)},
        instants,
        {one.output: mean[instants] for one, mean in zip(quantities, means.values(), strict=True)},
        corrections,
    )


def _in_order(scalars: Mapping[str, RandomScalar]) -> dict[str, RandomScalar]:
    """With each table's rows sorted by its first column, for even points to cover it evenly."""
    orders: dict[object, Integers] = {}
    ordered = dict(scalars)
    for name, scalar in scalars.items():
        if isinstance(scalar.marginal, Empirical):
            values = scalar.marginal.values
            table = scalar.streams, len(values)
            order = orders.setdefault(table, np.argsort(values, kind="stable"))
            ordered[name] = replace(scalar, marginal=Empirical(values[order]))
    return ordered


def _sensitivities(
    plan: PredictPlan, analysis: Analysis, fingerprint: str, context: RunContext
) -> list[Sensitivity]:
    count, simulation = point_count(plan.keys.realizations), analysis.points.simulation
    stamp = context.catalogue.stamp([demand.fingerprint for demand in plan.demands], ())
    checkpoints = Checkpoints(context.catalogue.store, fingerprint, stamp)
    ledger = _Ledger(list(analysis.centres), [slice(0, count)])
    if last := checkpoints.last():
        ledger = ledger.resumed(last)
    runs, allowed = length(*ledger.pending) * analysis.pages, plan.keys.allowed_among(count)

    def review(now: _Ledger) -> None:
        # A point is lost if any of its runs fails.
        if now.total and now.total.failed > min(allowed * analysis.pages, count // 2):
            raise RunError(
                f"{simulation.model.name} failed at more of the points of the Sobol analysis than "
                f"max_failed allows.\n\n{now.total.account}"
            )

    if runs:
        ledger = worked(
            context,
            (f"{plan.name}, Sobol", count),
            ledger,
            lambda now: Round(analyse, analysis, now.pending, analysis.unit),
            checkpoints,
            review,
        )
        checkpoints.save(ledger.checkpoint())
    assert ledger.total is not None
    names = [[_LABELS.get(name, name) for name in one.names] for one in analysis.factors]
    instants = simulation.instants[analysis.instants]
    return [
        Sensitivity(
            names, instants, own.indices(analysis.centres[k]), count, ledger.total.failed, runs
        )
        for k, own in ledger.total.sums.items()
    ]
