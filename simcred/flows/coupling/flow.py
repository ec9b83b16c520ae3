"""The flow of a `coupling` job."""

from simcred.core.discrepancy_fit.result import Fit
from simcred.flows.context import JobResult, RunContext
from simcred.flows.coupling.findings import Findings, curves, passed_on
from simcred.flows.coupling.plan import CouplingPlan
from simcred.flows.coupling.ranking import ranking
from simcred.flows.coupling.results import job_result
from simcred.flows.coupling.runner import Runner, running
from simcred.flows.coupling.trades import separate_estimates


def coupling(plan: CouplingPlan, context: RunContext) -> JobResult:
    stage = context.tracker.stage
    with running(plan, context) as runner:
        fit = stage("fit", lambda: _fitted(runner))
        found = Findings(
            plan,
            fit,
            stage("predict", lambda: list(curves(runner, fit))),
            stage("solve", lambda: runner.solved(fit.parameters, passed_on(plan, fit))),
            stage("fit the separate tests alone", lambda: separate_estimates(runner, fit)),
            stage("rank the constituents", lambda: ranking(runner, fit)),
        )
    if not runner.simulated:
        context.tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
    return stage("reduce", lambda: job_result(found, runner))


def _fitted(runner: Runner) -> Fit:
    if (fit := runner.fit(runner.plan.problem)) is None:
        raise runner.nothing_worked()
    return fit
