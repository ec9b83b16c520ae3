"""Taking a job's realizations through its ensembles, from wherever an earlier run left off."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

from simcred.core.ranges import length
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import RunContext
from simcred.flows.ensembles.plan import EnsembleJob, Stored
from simcred.models.cohort import too_many_failures
from simcred.models.guard import Guard
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import EnsemblePlan, Failed, Opened
from simcred.tasks.fan_out import Rows


class Progress(Protocol):
    """How far a job has got. It is replaced and never changed, so no part is half counted."""

    @property
    def pending(self) -> Sequence[slice]: ...

    def after(self, part: slice, outcome: Any) -> Self: ...

    def checkpoint(self) -> Checkpoint: ...


class Ledger(Progress, Protocol):
    @property
    def failures(self) -> Sequence[Failed]: ...

    def resumed(self, checkpoint: Checkpoint) -> Self: ...


Job = TypeVar("Job", bound=EnsembleJob)
Kept = TypeVar("Kept", bound=Ledger)
Going = TypeVar("Going", bound=Progress)


@dataclass(frozen=True)
class Round:
    """Work for the cluster: some or all of what is pending."""

    work: Callable[[Any, Any, Guard], Any]
    shared: Any
    parts: Sequence[slice]
    unit: int
    rows: Rows | None = None  # of which a task is sent only its own


@dataclass(frozen=True)
class Reduced(Generic[Kept]):
    ledger: Kept
    stored: Stored
    reused: bool


def with_draws(plan: Job, context: RunContext) -> Job:
    """Only now are its ensembles' fingerprints known, if it draws from an earlier job."""
    if not (source := plan.keys.source):
        return plan

    def settled() -> Job:
        drawing = plan.drawing_from(context.fitted[source])
        context.claim(drawing.holds)
        context.catalogue.begin(drawing.renewed)
        return drawing

    return context.tracker.stage("draw from the fit", settled)


def reduced(
    plan: EnsembleJob,
    context: RunContext,
    title: str,
    blank: Kept,
    next_round: Callable[[Opened, Kept], Round],
) -> Reduced[Kept]:
    """`title` is that of the stage that does the work."""
    stage = context.tracker.stage
    found, ledger = stage("find stored work", lambda: _found(plan, blank, context))
    if not ledger.pending:
        context.tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
        return Reduced(ledger, found, reused=True)
    opened = stage("open ensembles", lambda: _opened(plan, found, context))
    stored = [ensemble.stored for ensemble in opened.ensembles]

    def finished() -> Kept:
        """A kept ensemble is its own record of progress. Without one, the sums are saved."""
        meanwhile = None if plan.keys.keep else _checkpoints(plan, (), context)
        done = worked(
            context,
            (plan.name, plan.keys.realizations),
            ledger,
            lambda now: next_round(opened, now),
            meanwhile,
            _failure_limit(plan),
        )
        if meanwhile or not done.failures:
            (meanwhile or _checkpoints(plan, stored, context)).save(done.checkpoint())
        return done

    return Reduced(stage(title, finished), stored, reused=False)


def worked(
    context: RunContext,
    progress: tuple[str, int],
    ledger: Going,
    next_round: Callable[[Going], Round],
    meanwhile: Checkpoints | None,
    review: Callable[[Going], None] = lambda _: None,
    counted: str = "realizations",
) -> Going:
    """Round after round, until nothing is pending. `progress` is a label and the whole count."""
    tracker, (label, total) = context.tracker, progress
    try:
        with tracker.progress(label, total - length(*ledger.pending), total, counted) as advance:
            while ledger.pending:
                one = next_round(ledger)
                parts = context.cluster.fan_out(
                    one.work, one.shared, one.parts, one.unit, tracker, one.rows
                )
                with closing(parts):
                    for part, outcome in parts:
                        ledger = ledger.after(part, outcome)
                        review(ledger)
                        if meanwhile:
                            meanwhile.save_now_and_then(ledger.checkpoint)
                        advance(length(part))
    except BaseException:
        if meanwhile and length(*ledger.pending) < total:
            meanwhile.save_briefly(ledger.checkpoint)
        raise
    return ledger


def _failure_limit(plan: EnsembleJob) -> Callable[[Ledger], None]:
    allowed, failed, counted = plan.keys.allowed_failures, set[int](), 0

    def review(ledger: Ledger) -> None:
        nonlocal counted
        new, counted = ledger.failures[counted:], len(ledger.failures)
        failed.update(number for number, _, _ in new)
        if len(failed) > allowed:
            number, ensemble, failure = new[0]
            raise too_many_failures(plan.demands[ensemble].simulation, number, failure, allowed)

    return review


def _checkpoints(plan: EnsembleJob, stored: Stored, context: RunContext) -> Checkpoints:
    stamp = context.catalogue.stamp([demand.fingerprint for demand in plan.demands], stored)
    return Checkpoints(context.catalogue.store, plan.fingerprint, stamp)


def _found(plan: EnsembleJob, blank: Kept, context: RunContext) -> tuple[Stored, Kept]:
    stored = plan.found(context.catalogue)
    if (all(stored) or not plan.keys.keep) and (last := _checkpoints(plan, stored, context).last()):
        return stored, blank.resumed(last)
    return stored, blank


def _opened(plan: EnsembleJob, found: Stored, context: RunContext) -> Opened:
    keys, sizes = plan.keys, plan.sizes(found, context.cluster.threads)
    ensembles = []
    for demand, cut, watched in zip(plan.demands, sizes.cuts, plan.watched, strict=True):
        simulation, stored = context.packed(demand.simulation, demand.provenance), None
        if keys.keep:
            stored = context.catalogue.ready(
                demand.fingerprint, simulation, keys.realizations, cut.existing, cut.stored_chunks
            )
        ensembles.append(
            EnsemblePlan(
                simulation,
                demand.as_tried.scalars,
                demand.trial,
                cut.steps,
                cut.tile_rows,
                stored,
                keys.allowed_failures,
                watched,
            )
        )
    return Opened(ensembles, sizes.chunk_rows)
