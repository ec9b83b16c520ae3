"""Calibrating slow models: learn a surrogate, sample on it, and check it on runs it never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.ranges import spread_rows
from simcred.core.sampling import sampler
from simcred.core.surrogate.assessment import held_out
from simcred.core.surrogate.campaign import Outcome
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.results import Calibration
from simcred.flows.calibrate.sampling import Sampled, Sampling, sampled
from simcred.flows.calibrate.surrogate_plan import SurrogatePlan
from simcred.flows.calibrate.surrogate_results import Evidence, surrogate_calibration
from simcred.flows.calibrate.surrogate_rounds import learnt
from simcred.flows.calibrate.surrogate_runs import Made, running
from simcred.flows.context import RunContext
from simcred.tasks.surrogate import StandIn


def calibrated_on_surrogates(
    problems: Sequence[Problem], context: RunContext, title: str
) -> list[Calibration]:
    plan, stage = SurrogatePlan(problems), context.tracker.stage
    outcomes, made = stage("design", lambda: learnt(plan, context, title))
    done = stage("sample", lambda: _sampled(plan, dict(enumerate(outcomes)), context, title))
    checks = stage("hold out", lambda: _held_out(plan, done, context, title))
    evidence = [Evidence(plan, index, made, checks) for index in range(len(problems))]
    inflated = {
        index: replace(outcome, surrogate=replace(outcome.surrogate, inflation=factor))
        for index, outcome in enumerate(outcomes)
        if (factor := held_out(outcome.surrogate, evidence[index].held_out).inflation) > 1
    }
    if inflated:
        done |= stage("sample again", lambda: _sampled(plan, inflated, context, title))
    return stage(
        "reduce",
        lambda: [
            surrogate_calibration(one, inflated.get(index, outcomes[index]), done[index])
            for index, one in enumerate(evidence)
        ],
    )


def _sampled(
    plan: SurrogatePlan, outcomes: Mapping[int, Outcome], context: RunContext, title: str
) -> dict[int, Sampled]:
    samplings = [
        Sampling(
            plan.problems[index],
            partial(StandIn, one.surrogate),
            plan.sampling(index, one.surrogate.inflation > 1),
            None,
            plan.stored_under,
        )
        for index, one in outcomes.items()
    ]
    return dict(zip(outcomes, sampled(samplings, context, title), strict=True))


def _held_out(
    plan: SurrogatePlan, done: Mapping[int, Sampled], context: RunContext, title: str
) -> Made:
    """Runs at draws of each problem's posterior."""
    count, problems = plan.budget.held_out, plan.problems
    scores = np.vstack([_some_draws(done[index], count) for index in range(len(problems))])
    owners = np.repeat(np.arange(len(problems)), count)
    names = [[site.name for site in one.sites] for one in problems]
    rows = {site: np.flatnonzero([site in names[k] for k in owners]) for site in plan.sites}
    progress = context.tracker.progress(f"{title}, held out", 0, len(scores), "runs")
    with running(plan, context) as runner, progress as advance:
        return runner.run(problems[0].points(scores), owners, rows, advance)


def _some_draws(done: Sampled, count: int) -> Floats:
    scores = sampler.chains(done.ledger.state).scores
    scores = scores.reshape(-1, scores.shape[-1])
    return scores[spread_rows(len(scores), count, centred=True)]
