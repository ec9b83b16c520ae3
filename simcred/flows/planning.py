"""Reading a study, trying its models and weighing its jobs. No result is written."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from simcred.errors import StudyError, located
from simcred.flows.held_out import held_out_warnings
from simcred.flows.job import JobPlan
from simcred.flows.jobs import planner
from simcred.flows.provenance import provenance
from simcred.flows.unit_warnings import unit_warnings
from simcred.models.guard import Guard
from simcred.models.memory import CUT_IN_TIME, available_memory, in_bytes, require_memory
from simcred.models.sites import Site, Sites
from simcred.report.terminal import show_warning
from simcred.store.catalogue import Catalogue
from simcred.store.files import Store
from simcred.store.layout import failed_runs
from simcred.study.jobs import in_order
from simcred.study.load import LoadedStudy, Study, load
from simcred.tasks.sizing import CORES

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Cost:
    workers: int
    worker_bytes: float
    disk_bytes: int
    sized_by_user: bool


def trial_guard() -> closing[Guard]:
    """Models are tried in a process of their own, which starts while the study is read."""
    guard = Guard(watch=True)
    guard.start()
    return closing(guard)


class StudyPlan:
    def __init__(
        self,
        study: Study | PathLike,
        jobs: Sequence[str],
        overrides: Mapping[str, Any],
        store: PathLike | None,
        guard: Guard,
    ) -> None:
        self.study: LoadedStudy = load(study, overrides)
        self.store = Store.beside(self.study.folder, store)
        self.warnings: list[str] = []
        self.sites = Sites(self.study, guard, self.warn, failed_runs(self.store, self.study.folder))
        with located(self.study.origin):
            stated = self.study.keys.jobs_by_key
            self.sites.review()
            self.jobs: list[JobPlan] = [
                planner(stated[key].kind)(key, stated[key], self.sites)
                for key in in_order(stated, jobs)
            ]
        sites = [site for job in self.jobs for site in job.sites]
        self.provenance = provenance(self.study, sites)
        self.warn_of_units(sites)
        for warning in held_out_warnings(self.sites):
            self.warn(warning)

    def warn_of_units(self, sites: Sequence[Site]) -> None:
        for warning in unit_warnings(self.study, list({id(one): one for one in sites}.values())):
            self.warn(warning)

    def cost(self, catalogue: Catalogue, workers: int | None) -> Cost:
        """With no number given, as many workers as there are cores, chunks and memory for."""
        most = workers or CORES
        costs = [job.cost(catalogue, most) for job in self.jobs]
        worker_bytes = max((one.worker_bytes for one in costs), default=0.0)
        chunks = max((one.parts for one in costs), default=1)
        disk: dict[str, int] = {}
        for one in costs:  # Jobs that share an ensemble store it once.
            disk |= {name: max(own, disk.get(name, 0)) for name, own in one.disk_bytes.items()}
        affordable = int(available_memory() // max(worker_bytes, 1))
        return Cost(
            workers or max(min(most, chunks, affordable), 1),
            worker_bytes,
            sum(disk.values()),
            any(one.sized_by_user for one in costs),
        )

    def refuse_if_too_large(self, cost: Cost, local: bool) -> None:
        with located(self.study.origin):
            if cost.disk_bytes > (free := self.store.free_bytes()):
                raise StudyError(
                    f"the ensembles need {in_bytes(cost.disk_bytes)} of disk, and "
                    f"{self.store.location} has {in_bytes(free)} free. Set keep = false in the "
                    "job, which gives the same scores and stores no ensemble; or use fewer "
                    "realizations, or another --store."
                )
            if local:
                remedies = ["Use fewer --workers."] * (cost.workers > 1)
                if cost.sized_by_user:
                    remedies.append("Lower chunks.realizations, or leave it out.")
                what = f"a run on {cost.workers} worker(s)"
                require_memory(
                    cost.workers * cost.worker_bytes, what, " ".join(remedies) or CUT_IN_TIME
                )

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            show_warning(message)
