"""The flow of a `rollup` job."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.ranges import spread_rows
from simcred.core.rollup.mixture import Mixture
from simcred.core.rollup.prediction import Trust, allotted
from simcred.core.rollup.reliability import Reliability
from simcred.flows.calibrate.flow import calibrated
from simcred.flows.context import JobResult, RunContext
from simcred.flows.rollup.findings import Findings, Weighing
from simcred.flows.rollup.plan import RollupPlan
from simcred.flows.rollup.relevance import Analysis
from simcred.flows.rollup.reliability import Validated, table, validated
from simcred.flows.rollup.results import job_result
from simcred.flows.rollup.runs import Runs, Step, model_runs

_FEWEST_PRIOR_DRAWS = 50_000


def rollup(plan: RollupPlan, context: RunContext) -> JobResult:
    tracker, names = context.tracker, plan.problem.names
    calibrations = calibrated(list(plan.problems.values()), context, f"{plan.name}, calibration")
    fits = [one.fitted for one in calibrations]
    prior = plan.problem.prior_draws(max(plan.keys.realizations, _FEWEST_PRIOR_DRAWS))
    sources = [np.column_stack([*prior.values()]), *(table(one, names) for one in fits)]
    marginals = [Mixture([own[:, index] for own in sources]) for index in range(len(names))]
    with model_runs(plan, context) as runs:
        alone = fits[: len(plan.levels)]
        levels = tracker.stage("reliability", partial(validated, plan, alone, runs, tracker))
        weighings = tracker.stage("relevance", partial(_weighed, plan, levels, marginals, runs))
        predicted = tracker.stage("predict", partial(_predicted, plan, sources, weighings, runs))
    findings = Findings(plan, calibrations, sources, marginals, levels, weighings, predicted)
    result = tracker.stage("roll up", partial(job_result, findings, runs, context))
    if result.summary["reused"]:
        tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
    return result


def _weighed(
    plan: RollupPlan, levels: Sequence[Validated], marginals: Sequence[Mixture], runs: Runs
) -> list[Weighing]:
    """For each tolerance."""
    analysis, weighings = Analysis(plan, marginals, runs), []
    for tolerance in range(len(plan.keys.tolerance)):
        reliabilities = [Reliability.of(one.reliability[tolerance]) for one in levels]
        iteration = analysis.iterated(reliabilities)
        weighings.append(Weighing(Trust(reliabilities, iteration.last.relevance), iteration))
    return weighings


def _predicted(
    plan: RollupPlan, sources: Sequence[Floats], weighings: Sequence[Weighing], runs: Runs
) -> Mixture:
    """The system is run on whole rows of each source, so that the correlations survive."""
    weights = np.array([one.trust.weights for one in weighings])
    counts = allotted(weights, plan.keys.realizations)
    rows = [own[spread_rows(len(own), count)] for own, count in zip(sources, counts, strict=True)]
    numbers = np.arange(counts.sum())
    unknowns = [scalar.draw(numbers) for scalar in plan.system.unknowns.values()]
    points = np.column_stack([np.concatenate(rows), *unknowns])
    chances = np.repeat(weights / counts, counts, axis=1)
    step = Step("prediction", plan.system.probe, points, numbers, np.ravel, chances)
    (values,) = runs.results("prediction", [step])
    return Mixture(np.split(values, np.cumsum(counts)[:-1]))
