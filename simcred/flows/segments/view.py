"""What the report shows of a `segments` job."""

from simcred.flows.segments.findings import Findings
from simcred.report.segments_view import SegmentsView


def segments_view(name: str, findings: Findings) -> SegmentsView:
    return SegmentsView(name, findings.summary, findings.positions, findings.samples)
