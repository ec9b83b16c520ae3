"""The flow of a `validate` job."""

from simcred.flows.context import JobResult, RunContext
from simcred.flows.ensembles.flow import Round, reduced, with_draws
from simcred.flows.validate.ledger import Ledger
from simcred.flows.validate.plan import ValidatePlan
from simcred.flows.validate.results import job_result
from simcred.tasks.ensemble import Opened
from simcred.tasks.validate import ScoringPlan, score


def validate(planned: ValidatePlan, context: RunContext) -> JobResult:
    plan = with_draws(planned, context)

    def scoring(opened: Opened, ledger: Ledger) -> Round:
        rows = opened.chunk_rows
        shared = ScoringPlan(opened.ensembles, plan.scored, plan.corrected, rows, plan.sample_size)
        return Round(score, shared, ledger.pending, rows)

    blank = Ledger([slice(0, plan.keys.realizations)], plan.sample_size)
    done = reduced(plan, context, "simulate and score", blank, scoring)
    return context.tracker.stage(
        "reduce", lambda: job_result(plan, done.stored, done.ledger, done.reused)
    )
