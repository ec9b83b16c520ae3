"""An `interval` job as the study's flow sees it, and what it will cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcred.core.minimax.search import usual_runs
from simcred.flows.fits import Fits
from simcred.flows.interval.records import Record, Source
from simcred.flows.interval.scales import Units
from simcred.flows.job import JobCost, JobPlan
from simcred.flows.search_cost import search_bytes, seconds_per_step
from simcred.models.guard import Guard
from simcred.store.catalogue import Catalogue
from simcred.store.fingerprint import fingerprint, job_fingerprint
from simcred.study.interval import IntervalKeys
from simcred.tasks.groups import Group
from simcred.tasks.interval import Search

_FITS_FOR_A_RANGE = 2  # Each end is a search much like the fit.


@dataclass(frozen=True)
class IntervalPlan(JobPlan):
    keys: IntervalKeys
    search: Search
    nominal: Mapping[str, float]  # by parameter
    held: Mapping[str, float]
    sources: Mapping[str, Source]  # by site
    groups: Sequence[Group]
    records: Sequence[Sequence[Record]]  # over (group, member)
    tested: Mapping[Record, float]  # the input that is extrapolated over, if one is
    units: Units
    unit: str  # of the accuracy

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides the fits, which `require` and `extrapolate` do not."""
        models = [
            [
                fingerprint(one.plan.simulation, one.site.provenance, one.plan.trial.cuttable),
                one.plan.simulation.model.limits,
            ]
            for one in self.sources.values()
        ]
        decisive = {"models": models, "groups": self.groups, "search": self.search}
        return job_fingerprint("interval", decisive)

    @property
    def fits(self) -> Fits:
        return Fits(self.fingerprint, len(self.groups))

    @property
    def renewed(self) -> set[str]:
        return {self.fingerprint}

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        return JobCost(len(self.groups), max(map(self._bytes, self.groups)))

    def _bytes(self, group: Group) -> float:
        call = max(
            len(one.excerpt.instants) * self.sources[one.site].plan.trial.bytes_per_value
            for one in group.members
        )
        return search_bytes(len(group.measured), len(group.unknowns), call)

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        per_step = {site: seconds_per_step(one.plan, guard) for site, one in self.sources.items()}
        seconds = sum(
            self._usual_runs(group) * len(one.excerpt.instants) * per_step[one.site]
            for group in self.groups
            for one in group.members
        )
        stored, extrapolate = self.fits.stored(catalogue), self.keys.extrapolate
        return {
            "sites": list(self.sources),
            "parameters": list(self.nominal),
            "nominal": dict(self.nominal),
            "held": dict(self.held),
            "error": self.keys.measure,
            "groups": [
                {"name": one.name, "members": members(one), "measurements": len(one.measured)}
                for one in self.groups
            ],
            "extrapolation": extrapolate
            and extrapolate.model_dump() | {"tested": sorted(set(self.tested.values()))},
            "stored": "result" if not stored.pending else "part" if stored.outcomes else "nothing",
            "model_runs": sum(map(self._usual_runs, self.groups)),
            "model_seconds": seconds / workers,
        }

    def _usual_runs(self, group: Group) -> int:
        count, search = len(group.unknowns), self.search
        fit = usual_runs(count) * (search.starts or 1)
        ranges = _FITS_FOR_A_RANGE * count * usual_runs(count) if search.ranges_at else 0
        return min(fit, search.budget or fit) + ranges


def members(group: Group) -> list[dict[str, str]]:
    return [{"site": one.site, "experiment": one.experiment} for one in group.members]
