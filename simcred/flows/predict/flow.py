"""The flow of a `predict` job."""

from simcred.core.ranges import without
from simcred.flows.context import JobResult, RunContext
from simcred.flows.ensembles.flow import Round, reduced, with_draws
from simcred.flows.predict.ledger import Ledger
from simcred.flows.predict.plan import PredictPlan
from simcred.flows.predict.results import job_result
from simcred.flows.predict.sensitivity import Sensitivity, sensitivities
from simcred.tasks.ensemble import Opened
from simcred.tasks.predict import GatheringPlan, gather


def predict(planned: PredictPlan, context: RunContext) -> JobResult:
    plan, stage = with_draws(planned, context), context.tracker.stage
    blank = Ledger(plan, [slice(0, plan.keys.realizations)])
    done = reduced(plan, context, "simulate and sum up", blank, _gathering)
    indices: list[Sensitivity] = []
    if plan.keys.sobol and done.ledger.total:
        moments = [one.moments for one in done.ledger.total.sums]
        indices = stage("find Sobol indices", lambda: sensitivities(plan, moments, context))
    return stage("reduce", lambda: job_result(plan, done, indices))


def _gathering(opened: Opened, ledger: Ledger) -> Round:
    """First the chunks that hold the sample, as the edges of the others' counts come from it."""
    plan, parts, rows = ledger.plan, ledger.pending, opened.chunk_rows
    if not ledger.edges and (end := -(-plan.sample_size // rows) * rows) < parts[-1].stop:
        parts = without(parts, slice(end, parts[-1].stop))
    shared = GatheringPlan(opened, plan.quantities, plan.pairings, ledger.edges)
    return Round(gather, shared, parts, rows)
