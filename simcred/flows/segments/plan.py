"""A `segments` job as the study's flow sees it, and what it will cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcred.core.least_squares.problem import Unknown
from simcred.core.segments.fitting import usual_runs
from simcred.flows.fits import Fits
from simcred.flows.job import JobCost, JobPlan
from simcred.flows.search_cost import search_bytes, seconds_per_step
from simcred.flows.segments.division import Division
from simcred.flows.segments.records import Source
from simcred.models.guard import Guard
from simcred.store.catalogue import Catalogue
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit
from simcred.tasks.segments import Segment

REFITS, SAMPLES = "refits", "samples"


@dataclass(frozen=True)
class SegmentsPlan(JobPlan):
    seed: int
    names: Sequence[str]  # of the parameters
    initial_conditions: Sequence[str]  # the inputs' names
    held: Mapping[str, float]
    sources: Mapping[str, Source]  # by site
    divisions: Sequence[Division]  # The first gives the result.

    @property
    def checkpoints(self) -> list[str]:
        fitted = [one for one in self.divisions if one.pieces]
        each = [name for one in fitted for name in (one.fingerprint, one.stage(REFITS))]
        return list(dict.fromkeys([*each, self.divisions[0].stage(SAMPLES)]))

    @property
    def renewed(self) -> set[str]:
        return set(self.checkpoints)

    @cached_property
    def parameters(self) -> list[Unknown]:
        found = {
            column: one
            for source in self.sources.values()
            for column, one in zip(
                source.sought.columns, source.sought.unknowns.parameters, strict=True
            )
        }
        return [found[column] for column in sorted(found)]

    @cached_property
    def labels(self) -> dict[tuple[str, str], str]:
        """What results call each site's output: its name, or `site.output` where two have it."""
        pairs = [(site.name, output) for site in self.sites for output in site.outputs]
        outputs = [output for _, output in pairs]
        return {(site, k): k if outputs.count(k) == 1 else f"{site}.{k}" for site, k in pairs}

    @cached_property
    def time_unit(self) -> str:
        return common_unit([one for site in self.sites for one in site.experiments], TIME)

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        segments = [piece.segment for one in self.divisions for piece in one.pieces]
        parts = max(len(one.pieces) for one in self.divisions)
        return JobCost(parts, max(map(self._bytes, segments)))

    def _bytes(self, segment: Segment) -> float:
        measurements = len(segment.instants) * len(segment.values)
        call = len(segment.excerpt.instants) * self.sources[segment.site].plan.trial.bytes_per_value
        return search_bytes(measurements, len(segment.unknowns.all), call)

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        segments = [piece.segment for one in self.divisions for piece in one.pieces]
        per_step = {site: seconds_per_step(one.plan, guard) for site, one in self.sources.items()}
        seconds = sum(
            _usual_runs(one) * len(one.excerpt.instants) * per_step[one.site] for one in segments
        )
        fitted = [one for one in self.divisions if one.pieces]
        stored = [Fits(one.fingerprint, len(one.pieces)).stored(catalogue) for one in fitted]
        begun, whole = any(one.outcomes for one in stored), not any(one.pending for one in stored)
        return {
            "sites": list(self.sources),
            "parameters": list(self.names),
            "initial_conditions": list(self.initial_conditions),
            "held": dict(self.held),
            "lengths": [
                {
                    "length": one.length,
                    "segments": len(one.pieces),
                    "samples": max((piece.segment.samples for piece in one.pieces), default=0),
                    "left_out": len(one.left_out),
                }
                for one in self.divisions
            ],
            "stored": "result" if whole else "part" if begun else "nothing",
            "model_runs": sum(map(_usual_runs, segments)),
            "model_seconds": seconds / workers,
        }


def _usual_runs(segment: Segment) -> int:
    return usual_runs(len(segment.unknowns.parameters), len(segment.unknowns.initial_conditions))
