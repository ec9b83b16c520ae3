"""The flow of an `interval` job."""

from dataclasses import replace

from simcred.flows.context import JobResult, RunContext
from simcred.flows.fits import Finished
from simcred.flows.interval.plan import IntervalPlan
from simcred.flows.interval.results import job_result
from simcred.tasks.interval import Shared, fit_groups


def interval(plan: IntervalPlan, context: RunContext) -> JobResult:
    stage = context.tracker.stage
    finished = stage("fit groups", lambda: _fitted(plan, context))
    if not finished.new:
        context.tracker.say(f"{plan.name}: nothing has changed, so its fits are reused.")
    return stage("reduce", lambda: job_result(plan, finished))


def _fitted(plan: IntervalPlan, context: RunContext) -> Finished:
    def shared() -> Shared:
        plans = {
            site: replace(
                one.plan, simulation=context.packed(one.plan.simulation, one.site.provenance)
            )
            for site, one in plan.sources.items()
        }
        return Shared(plan.key, plans, plan.search)

    return plan.fits.finished(context, (plan.name, "groups"), fit_groups, shared, plan.groups)
