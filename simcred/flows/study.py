"""The study flow: run the jobs in order, and store their results as one run."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from typing import Any

from simcred.errors import StudyError, located
from simcred.flows.connection import open_tracker
from simcred.flows.context import JobResult, RunContext
from simcred.flows.job import JobPlan
from simcred.flows.jobs import flow
from simcred.flows.planning import PathLike, StudyPlan, trial_guard
from simcred.flows.request import Request, run_name
from simcred.flows.stored_run import Result
from simcred.flows.tracking import Tracker
from simcred.report.page import report_page
from simcred.store.catalogue import Catalogue
from simcred.store.claims import Holder, claim_key, in_turn
from simcred.store.layout import FORMAT
from simcred.store.results import write_results
from simcred.store.runs import RunFolder, study_text
from simcred.study.load import Study
from simcred.tasks.cluster import Client, Cluster, open_cluster
from simcred.tasks.needs import Needs


def run(
    study: Study | PathLike,
    jobs: str | Sequence[str] = (),
    *,
    store: PathLike | None = None,
    scheduler: Client | str | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    untracked: bool = False,
) -> Result:
    """Run a study, as `simcred run` does. A missed `require` is in the summary, not an exception.

    Args:
        study: a study file, its folder, or a Study.
        jobs: the jobs to run; by default all.
        store: a folder or an fsspec URL; by default `results` beside the study.
        scheduler: a Dask Client, a scheduler's address or its file; by default a local cluster.
        workers: the local cluster's processes; by default up to one a core.
        overrides: values by dotted key, such as {"validate.realizations": 1000}.
        fresh: simulate anew, whatever is stored.
        untracked: run with no Prefect server.

    Raises:
        StudyError: the study or its data is wrong, or the run would not fit.
        RunError: the model failed, or the run did.
    """
    names = (jobs,) if isinstance(jobs, str) else tuple(jobs)
    request = Request(study, names, store, scheduler, workers, overrides or {}, fresh)
    plan, processes = planned(request, patient=False)
    with open_tracker(untracked) as connect, open_cluster(scheduler, processes) as cluster:
        tracker = connect()
        body = partial(study_flow, plan, fresh, cluster, tracker)
        return Result(tracker.flow("study", plan.study.name, body).summary)


@dataclass(frozen=True)
class Finished:
    summary: dict[str, Any]
    missed: Sequence[str]


def planned(request: Request, patient: bool) -> tuple[StudyPlan, int]:
    """With the processes of a local cluster. If `patient`, a store that is down is waited for."""
    with trial_guard() as guard:
        plan = StudyPlan(request.study, request.jobs, request.overrides, request.store, guard)
    if not plan.jobs:
        raise StudyError(
            f'{plan.study.origin}: there is no job. Add [validate] with tolerance = "5%".'
        )
    store = plan.store if patient else plan.store.impatient()
    store.confirm_writable()
    cost = plan.cost(Catalogue(store, request.fresh), request.workers)
    plan.refuse_if_too_large(cost, local=request.scheduler is None)
    return plan, cost.workers


def study_flow(plan: StudyPlan, fresh: bool, cluster: Cluster, tracker: Tracker) -> Finished:
    folder, started = RunFolder.new(plan.store), datetime.now(UTC)
    holds = {folder.name}.union(*(job.holds for job in plan.jobs))
    for warning in plan.warnings:
        tracker.record_warning(warning)
    with ExitStack() as turn:
        claim = in_turn(plan.store, folder.name, holds, partial(_waiting, tracker, set()))
        extend = tracker.stage("claim ensembles", lambda: turn.enter_context(claim))
        catalogue = Catalogue(plan.store, fresh)
        context = RunContext(plan.study.folder, catalogue, cluster, tracker, extend)
        tracker.stage("check the cluster", lambda: cluster.admit(_needs(plan, folder)))
        catalogue.begin({one for job in plan.jobs for one in job.renewed})
        with located(plan.study.origin):
            results = {job.key: _job_flow(plan, job, context) for job in plan.jobs}
        summary = _summary(plan, folder, started, results)
        groups = {path: own for result in results.values() for path, own in result.groups.items()}
        views = [result.view for result in results.values()]
        tracker.stage("store results", lambda: write_results(folder, groups))
        study = study_text(plan.study.written)
        tracker.stage("report", lambda: folder.write_report(report_page(summary, views, study)))
        tracker.stage("complete", lambda: folder.complete(summary, study, plan.study.folder))
    tracker.publish(summary, views)
    return Finished(summary, [line for result in results.values() for line in result.missed])


def _job_flow(plan: StudyPlan, job: JobPlan, context: RunContext) -> JobResult:
    body = partial(flow(job.keys.kind), job, context)
    result = context.tracker.flow(job.keys.kind, run_name(plan.study.name, job.name), body)
    context.results[job.name] = result
    for warning in result.warnings:
        if warning not in plan.warnings:
            plan.warn(warning)
            context.tracker.record_warning(warning)
    return result


def _waiting(tracker: Tracker, told_of: set[str], rival: Holder) -> None:
    tracker.raise_if_cancelled()
    if rival.name not in told_of:
        told_of.add(rival.name)
        tracker.say(f"Waiting for {rival.name} on {rival.host}, which uses the same ensembles.")


def _needs(plan: StudyPlan, folder: RunFolder) -> Needs:
    packages = {
        name for job in plan.jobs for site in job.sites for name in site.provenance.distributions
    }
    written_to = plan.store if any(job.workers_write for job in plan.jobs) else None
    return Needs.of(sorted(packages), written_to, claim_key(folder.name))


def _summary(
    plan: StudyPlan, folder: RunFolder, started: datetime, results: Mapping[str, JobResult]
) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "format": FORMAT,
        "study": plan.study.name,
        "run": folder.name,
        "started": started.isoformat(timespec="seconds"),
        "version": metadata.version("simcred"),
        "seed": plan.study.keys.seed,
        "paths": {
            "results": plan.store.address(folder.results),
            "report": plan.store.address(folder.report),
        },
        "passed": all(result.summary["passed"] for result in results.values()),
        "warnings": plan.warnings,
        "provenance": plan.provenance,
    }
    for key, result in results.items():
        table, _, name = key.partition(".")
        summary[table] = summary.get(table, {}) | {name: result.summary} if name else result.summary
    return summary
