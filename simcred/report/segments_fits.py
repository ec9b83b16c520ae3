"""How the model meets the measurements of one output in one segment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, rms
from simcred.report import segments_words as words
from simcred.report.digest import Section
from simcred.report.marks import Line
from simcred.report.plots import plot
from simcred.report.thinning import plotted_instants
from simcred.report.wording import number, with_unit

_MOST_POINTS = 500
_FEW_MEASUREMENTS = 100  # They are drawn as dots, and a close-up shows at least so many.
_LEAST_GAP = 0.02  # of a plot's width, that a line does not bridge


@dataclass(frozen=True)
class SampleFit:
    """One output in one segment, with the model at that segment's own optimum."""

    segment: int  # among the summary's, from 0
    why: str  # it is shown: "best", "typical", "worst" or "flagged"
    output: str
    unit: str
    instants: Floats  # (measurement,), as are the next two. Gaps are left out.
    measured: Floats
    model: Floats


def fit_section(job: Mapping[str, Any], fit: SampleFit) -> Section:
    segment, residuals = job["segments"][fit.segment], fit.measured - fit.model
    across = words.clock(job)
    axes = across, with_unit(fit.output, fit.unit)
    heading = f"{fit.why.capitalize()} fit of {fit.output}: {words.part_name(job, segment)}"
    notes = [segment["reason"]] if segment["reason"] else []
    plots = [plot("Fit", "", axes, _both(fit, slice(None)))]
    if not np.isfinite(residuals).all():
        return Section(heading, [*notes, "The model fails at this estimate."], plots=plots)
    if len(residuals) > 2 * _FEW_MEASUREMENTS:
        shown = max(_FEW_MEASUREMENTS, len(residuals) // 10)
        first = int(np.clip(np.abs(residuals).argmax() - shown // 2, 0, len(residuals) - shown))
        close = _both(fit, slice(first, first + shown))
        plots.append(plot("Close up", "Around the largest residual.", axes, close))
    noise, ends = rms(residuals), fit.instants[[0, -1]]
    limits = [Line("", ends, np.full(2, side * noise), "reference") for side in (-2, 2)]
    size, inside = f"{number(noise, 3)} {fit.unit}".rstrip(), np.mean(abs(residuals) <= 2 * noise)
    caption = f"Root mean square {size}. {inside:.0%} lie between the lines."
    lines = [_trace("", fit.instants, residuals), *limits]
    plots.append(plot("Residuals", caption, (across, with_unit("difference", fit.unit)), lines))
    return Section(heading, notes, plots=plots)


def _both(fit: SampleFit, rows: slice) -> list[Line]:
    instants = fit.instants[rows]
    model = _trace("model", instants, fit.model[rows], joined=True)
    return [_trace("measured", instants, fit.measured[rows]), model]


def _trace(label: str, instants: Floats, values: Floats, joined: bool = False) -> Line:
    """With its peaks, and broken at the gaps that are wide enough to see."""
    if len(values) < 2 or (len(values) <= _FEW_MEASUREMENTS and not joined):
        return Line(label, instants, values, "dots")
    steps = np.diff(instants)
    gaps = np.flatnonzero(steps > max(_LEAST_GAP * np.ptp(instants), 5 * np.median(steps)))
    kept = np.union1d(plotted_instants(values[None], _MOST_POINTS), [gaps, gaps + 1])
    breaks = np.searchsorted(kept, gaps + 1)
    across = np.insert(instants[kept].astype(float), breaks, np.nan)
    return Line(label, across, np.insert(values[kept], breaks, values[gaps]))
