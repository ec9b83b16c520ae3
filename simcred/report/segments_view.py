"""A `segments` job's part of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simcred.core.arrays import Floats
from simcred.report import segments_words as words
from simcred.report.digest import Section
from simcred.report.segments_course import Course
from simcred.report.segments_estimates import Estimates
from simcred.report.segments_fits import SampleFit, fit_section
from simcred.report.segments_lengths import length_sections
from simcred.report.segments_pairs import pair_sections

_MOST_PARAMETERS = 16
_ORDER = ("best", "typical", "worst", "flagged")
_MOST_OUTPUTS = 3  # of a sample segment


@dataclass(frozen=True)
class SegmentsView:
    name: str
    summary: Mapping[str, Any]
    positions: Floats  # (segment,) that the drift is a slope against
    samples: Sequence[SampleFit]

    def sections(self) -> list[Section]:
        job, shown = self.summary, self._estimates[:_MOST_PARAMETERS]
        course, notes = Course(job, self.positions), []
        if len(shown) < len(self._estimates):
            notes.append(f"Only the first {len(shown)} parameters are drawn.")
        meaning = (
            "The pooled distribution is normal, and leaves out the segments' own uncertainty. "
            "A typical segment's own is drawn about the same mean, to compare their widths. "
            "The heights of narrow curves are not to scale. Flagged segments are not shown."
        )
        return [
            Section("Each segment", [course.note(), *notes], plots=[*map(course.plot, shown)]),
            Section(
                "Against the pooled distribution",
                [meaning],
                plots=[one.against_distribution() for one in shown],
            ),
            *(pair_sections(job, self._estimates) if len(shown) > 1 else []),
            *length_sections(job, [one.name for one in shown]),
            *self._fits(),
        ]

    def picture(self) -> str:
        """Of a parameter that drifts, or else of the one that a single fit would most flatter."""
        job = self.summary

        def interest(one: Estimates) -> tuple[bool, float]:
            return job["drift"][one.name]["drifting"], words.widening(job, one.name) or 0

        return Course(job, self.positions).picture(max(self._estimates, key=interest))

    @cached_property
    def _estimates(self) -> list[Estimates]:
        return [Estimates.of(self.summary, name) for name in self.summary["parameters"]]

    def _fits(self) -> list[Section]:
        by_segment: dict[int, list[SampleFit]] = {}
        for one in sorted(self.samples, key=lambda one: _ORDER.index(one.why)):
            by_segment.setdefault(one.segment, []).append(one)
        shown = [one for own in by_segment.values() for one in own[:_MOST_OUTPUTS]]
        notes = [
            "The model is at each segment's own estimate. A residual is the measurement less the "
            "model. They should show no pattern, and 95% should lie between the dashed lines, at "
            "twice their root mean square. Long histories are thinned, but keep their peaks."
        ]
        if len(shown) < len(self.samples):
            notes.append(f"Only a segment's first {_MOST_OUTPUTS} outputs are drawn.")
        sections = [fit_section(self.summary, one) for one in shown]
        return [Section("Sample fits", notes), *sections] if shown else []
