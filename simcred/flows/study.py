"""The study flow: run the jobs in order, and store their results as one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, partial
from importlib import metadata
from typing import Any

import xarray as xr

from simcred.errors import StudyError, located
from simcred.flows.context import JobResult, RunContext
from simcred.flows.planning import PathLike, StudyPlan
from simcred.flows.tracking import open_tracker
from simcred.flows.validate.flow import validate
from simcred.report.page import report_page
from simcred.store.layout import FORMAT
from simcred.store.runs import RunFolder, open_results
from simcred.study.load import Study
from simcred.tasks.cluster import Client, open_cluster


@dataclass(frozen=True, repr=False)
class Result:
    """A finished run. `summary` is its summary.json, and `data` its results.zarr."""

    summary: dict[str, Any]

    @cached_property
    def data(self) -> xr.DataTree:
        return open_results(self.summary["paths"]["results"])

    def __repr__(self) -> str:
        return f"<simcred.Result of {self.summary['study']!r}, run {self.summary['run']}>"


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
        store: the folder for ensembles and results; by default `results` beside the study.
        scheduler: a Dask Client or a scheduler's address; by default a local cluster.
        workers: the local cluster's processes; by default up to one a core.
        overrides: values by dotted key, such as {"validate.realizations": 1000}.
        fresh: simulate anew, whatever is stored.
        untracked: run with no Prefect server.

    Raises:
        StudyError: the study or its data is wrong, or the run would not fit.
        RunError: the model failed, or the run did.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise StudyError(
            "--workers must be at least 1, and is for a local cluster, not --scheduler."
        )
    plan = StudyPlan(
        study, [jobs] if isinstance(jobs, str) else jobs, overrides or {}, store, fresh
    )
    if not plan.jobs:
        raise StudyError(
            f'{plan.study.origin}: there is no job. Add [validate] with tolerance = "5%".'
        )
    cost = plan.cost(workers)
    plan.refuse_if_too_large(cost, local=scheduler is None)
    with open_tracker(untracked) as connect, open_cluster(scheduler, cost.workers) as cluster:
        context = RunContext(plan.catalogue, cluster, connect())
        with located(plan.study.origin):
            return context.tracker.flow(
                "study", plan.study.name, lambda: _study_flow(plan, context)
            )


def _study_flow(plan: StudyPlan, context: RunContext) -> Result:
    tracker, folder, started = context.tracker, RunFolder.new(plan.store), datetime.now(UTC)
    results = {
        job.key: tracker.flow(
            "validate", f"{plan.study.name}: {job.key}", partial(validate, job, context)
        )
        for job in plan.jobs
    }
    summary = _summary(plan, folder, started, results)
    groups = {path: group for result in results.values() for path, group in result.groups.items()}
    views = [result.view for result in results.values()]
    tracker.stage("store results", lambda: folder.write_results(groups))
    tracker.stage("report", lambda: folder.write_report(report_page(summary, views)))
    tracker.stage(
        "complete", lambda: folder.complete(summary, plan.study.written, plan.study.folder)
    )
    return Result(summary)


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
        "paths": {"results": str(folder.results), "report": str(folder.report)},
        "passed": all(result.summary["passed"] for result in results.values()),
        "warnings": plan.warnings,
    }
    for key, result in results.items():
        table, _, name = key.partition(".")
        summary[table] = summary.get(table, {}) | {name: result.summary} if name else result.summary
    return summary
