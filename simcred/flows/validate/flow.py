"""The flow of a `validate` job."""

from collections.abc import Sequence
from contextlib import closing

from simcred.core.ranges import length
from simcred.flows.checkpointing import Checkpoints
from simcred.flows.context import JobResult, RunContext
from simcred.flows.validate.ledger import Ledger
from simcred.flows.validate.plan import ValidatePlan
from simcred.flows.validate.results import job_result
from simcred.models.cohort import too_many_failures
from simcred.store.ensembles import StoredEnsemble
from simcred.tasks.ensemble import EnsemblePlan
from simcred.tasks.validate import ScoringPlan, score

Stored = Sequence[StoredEnsemble | None]


def validate(plan: ValidatePlan, context: RunContext) -> JobResult:
    stage = context.tracker.stage
    stored, ledger = stage("find stored work", lambda: _found(plan, context))
    if ledger.pending:
        scoring = stage("open ensembles", lambda: _opened(plan, stored, context))
        stored = [ensemble.stored for ensemble in scoring.ensembles]
        done = stage("simulate and score", lambda: _scored(plan, scoring, ledger, context))
    else:
        context.tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
        done = ledger
    return stage("reduce", lambda: job_result(plan, stored, done, reused=done is ledger))


def _checkpoints(plan: ValidatePlan, stored: Stored, context: RunContext) -> Checkpoints:
    stamp = context.catalogue.stamp([demand.fingerprint for demand in plan.demands], stored)
    return Checkpoints(context.catalogue.store, plan.fingerprint, stamp)


def _found(plan: ValidatePlan, context: RunContext) -> tuple[Stored, Ledger]:
    stored = plan.found(context.catalogue)
    if (all(stored) or not plan.keys.keep) and (last := _checkpoints(plan, stored, context).last()):
        return stored, Ledger.restored(last)
    return stored, Ledger([slice(0, plan.keys.realizations)])


def _opened(plan: ValidatePlan, found: Stored, context: RunContext) -> ScoringPlan:
    keys, sizes = plan.keys, plan.sizes(found, context.cluster.threads)
    ensembles = []
    for demand, cut in zip(plan.demands, sizes.cuts, strict=True):
        simulation, stored = context.packed(demand.simulation, demand.provenance), None
        if keys.keep:
            stored = context.catalogue.ready(
                demand.fingerprint, simulation, keys.realizations, cut.existing, cut.stored_chunks
            )
        ensembles.append(
            EnsemblePlan(
                simulation, demand.trial, cut.steps, cut.tile_rows, stored, keys.allowed_failures
            )
        )
    return ScoringPlan(ensembles, plan.scored, plan.comparisons, sizes.chunk_rows, plan.sample_size)


def _scored(
    plan: ValidatePlan, scoring: ScoringPlan, ledger: Ledger, context: RunContext
) -> Ledger:
    """A kept ensemble is its own record of progress. Without one, the sums are saved as they go."""
    keys, tracker = plan.keys, context.tracker
    meanwhile = None if keys.keep else _checkpoints(plan, (), context)
    parts = context.cluster.fan_out(score, scoring, ledger.pending, scoring.chunk_rows, tracker)
    done, failed = keys.realizations - length(*ledger.pending), set()
    try:
        with closing(parts), tracker.progress(plan.name, done, keys.realizations) as advance:
            for part, scores in parts:
                ledger = ledger.after(part, scores, plan.sample_size)
                failed |= {number for number, _, _ in scores.failures}
                if len(failed) > keys.allowed_failures:
                    number, ensemble, failure = scores.failures[0]
                    simulation = plan.demands[ensemble].simulation
                    raise too_many_failures(simulation, number, failure, keys.allowed_failures)
                if meanwhile:
                    meanwhile.save_now_and_then(ledger.checkpoint)
                advance(length(part))
    except BaseException:
        if meanwhile and ledger.scores:
            meanwhile.save_briefly(ledger.checkpoint)
        raise
    last = meanwhile or _checkpoints(plan, [one.stored for one in scoring.ensembles], context)
    if meanwhile or not failed:
        last.save(ledger.checkpoint())
    return ledger
