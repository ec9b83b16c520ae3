"""The flow of a `calibrate` job."""

from collections.abc import Sequence
from functools import partial

from simcred.flows.calibrate.plan import CalibratePlan
from simcred.flows.calibrate.problem import Problem
from simcred.flows.calibrate.results import Calibration, calibration
from simcred.flows.calibrate.sampling import Sampling, sampled
from simcred.flows.calibrate.surrogate import calibrated_on_surrogates
from simcred.flows.context import JobResult, RunContext


def calibrate(plan: CalibratePlan, context: RunContext) -> JobResult:
    (found,) = calibrated([plan.problem], context, plan.name)
    if found.summary["reused"]:
        context.tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
    groups, view = found.groups(plan.path), found.view(plan.name)
    return JobResult(found.summary, groups, view, found.warnings, found.fitted)


def calibrated(
    problems: Sequence[Problem], context: RunContext, title: str = "calibrate"
) -> list[Calibration]:
    """Side by side. The job's plan holds and renews `stored_under(problems)`."""
    if problems[0].keys.surrogate:
        return calibrated_on_surrogates(problems, context, title)
    stage = context.tracker.stage
    samplings = [
        Sampling(one, partial(one.models, context), one.fingerprint, one.keys.runs)
        for one in problems
    ]
    done = stage("sample", lambda: sampled(samplings, context, title))
    return stage("reduce", lambda: list(map(calibration, problems, done)))
