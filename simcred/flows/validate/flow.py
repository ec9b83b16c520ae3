"""The flow of a `validate` job."""

import math
from collections.abc import Sequence
from dataclasses import replace

from simcred.core.ranges import cut_at
from simcred.flows.context import JobResult, RunContext
from simcred.flows.ensembles.flow import Round, reduced, with_draws
from simcred.flows.validate.ledger import Ledger
from simcred.flows.validate.outcome import Outcome
from simcred.flows.validate.plan import ValidatePlan
from simcred.flows.validate.results import job_result
from simcred.tasks.ensemble import Opened
from simcred.tasks.validate import ScoringPlan, score

_FEWEST_AT_FIRST = 100
_MOST_SAMPLE_BYTES = 16e6  # that a task sends back, unless a single chunk has more
_MARGIN, _LEAST_GROWTH = 1.03, 1.1


def validate(planned: ValidatePlan, context: RunContext) -> JobResult:
    plan, first = with_draws(planned, context), planned.keys.realizations
    if (precision := plan.keys.precision) and not plan.made_elsewhere:
        # A score of 0 or 1 needs about so many, and any other needs more.
        first = min(first, max(math.ceil(2 / precision), _FEWEST_AT_FIRST))
    final = unaligned = _scored(plan, first, context)
    if plan.keys.align and any(map(any, lags := unaligned.lags)):
        final = _scored(plan.aligned(lags), unaligned.plan.keys.realizations, context, unaligned)
    return context.tracker.stage("reduce", lambda: job_result(final, unaligned))


def _scored(
    whole: ValidatePlan, count: int, context: RunContext, before: Outcome | None = None
) -> Outcome:
    """Round after round, until the precision is reached. No round's size depends on the chunks."""
    plan = whole.with_realizations(count)
    outcome = _round(Ledger(plan, [slice(0, count)]), context, before)
    while count < whole.keys.realizations:
        assert whole.keys.precision
        excess = outcome.half_width / whole.keys.precision
        if excess <= 1 and outcome.failures.count() <= whole.keys.allowed_among(count):
            break
        growth = max(_MARGIN * excess**2, _LEAST_GROWTH if excess > 1 else 2)
        plan = whole.with_realizations(count := min(int(count * growth), whole.keys.realizations))
        # A kept ensemble is written in whole chunks, so it is read again from its start.
        fresh = Ledger(plan, [slice(0, count)])
        outcome = _round(
            fresh if plan.keys.keep else outcome.ledger.continued(plan), context, outcome
        )
    return outcome


def _round(blank: Ledger, context: RunContext, before: Outcome | None) -> Outcome:
    plan = blank.plan

    def scoring(opened: Opened, ledger: Ledger) -> Round:
        rows = opened.chunk_rows
        shared = ScoringPlan(opened.ensembles, plan.scored, plan.corrected, rows, plan.sampled)
        return Round(score, shared, _in_light_parts(ledger.pending, plan, rows), rows)

    if plan.keys.precision or plan.layout.lags:
        context.claim({plan.fingerprint})
    done = reduced(plan, context, "simulate and score", blank, scoring)
    assert done.ledger.scores is not None
    outcome = Outcome(done.ledger, done.stored, done.ledger.scores.simulated, done.reused, ())
    if not before:
        return outcome
    return replace(
        outcome,
        simulated=before.simulated + outcome.simulated,
        reused=done.reused and not before.simulated,
        earlier=(*before.earlier, before.plan.fingerprint),
    )


def _in_light_parts(pending: Sequence[slice], plan: ValidatePlan, rows: int) -> list[slice]:
    """Otherwise one task might take the whole sample, and hold several copies of it."""
    step = max(int(_MOST_SAMPLE_BYTES / plan.sample_bytes_each), 1)
    starts = -(-plan.sampled[step::step] // rows) * rows
    return cut_at(pending, sorted(set(starts.tolist())))
