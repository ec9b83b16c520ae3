"""Groups' residuals, inside their bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.report import interval_words as words
from simcred.report.interval_words import Entry
from simcred.report.marks import COLOURS, Band, Points
from simcred.report.plots import Plot, plot
from simcred.report.thinning import plotted_instants

_MOST_POINTS = 1200
_MOST_MARKED = 30
_MOST_SERIES = 6  # with colours of their own


@dataclass(frozen=True)
class Trace:
    """One output in one of a group's experiments, over (measurement,)."""

    label: str  # that tells it from the group's others
    axis: str
    across: Floats
    residuals: Floats  # the measurement less the model, over its scale
    attains: Flags


def group_plot(job: Entry, group: Entry, traces: Sequence[Trace]) -> Plot:
    whole, factor = _joined(traces), words.factor(job)
    shown = traces if len(traces) <= _MOST_SERIES else [whole]
    marks = [
        Points(one.label, one.across[kept], factor * one.residuals[kept], colour=colour, small=True)
        for one, colour in zip(shown, COLOURS, strict=False)
        for kept in [_thinned(one, _MOST_POINTS // len(shown))]
    ]
    marked = np.flatnonzero(whole.attains)
    marked = marked[:: -(-len(marked) // _MOST_MARKED) or 1]
    marks.append(
        Points("", whole.across[marked], factor * whole.residuals[marked], None, "✕", COLOURS[-1])
    )
    axes = whole.axis, words.heading(job, "measured less model")
    band = _band(whole.across, factor * group["accuracy"])
    caption = f"Within {words.size(job, group['accuracy'])}."
    return plot(words.marked(group), caption, axes, marks, [band])


def all_groups_plot(job: Entry, traces: Sequence[Sequence[Trace]]) -> list[Plot]:
    """Each over its own band's width, which shows a pattern that they share."""
    scaled = [
        Trace("", one.axis, one.across, one.residuals / group["accuracy"], one.attains)
        for group, own in zip(job["groups"], traces, strict=True)
        for one in own
        if group["informative"] and not group["exact"]
    ]
    if not (scaled := [one for one in scaled if one.axis == scaled[0].axis]):
        return []
    whole = _joined(scaled)
    kept = _thinned(whole, 4 * _MOST_POINTS)
    marks = [Points("", whole.across[kept], whole.residuals[kept], small=True)]
    caption = "A shape that they share is the model's error, and not noise."
    axes = whole.axis, "residual over its group's accuracy"
    return [plot("All groups together", caption, axes, marks, [_band(whole.across, 1)], wide=True)]


def _joined(traces: Sequence[Trace]) -> Trace:
    across, residuals, attains = (
        np.concatenate([getattr(one, name) for one in traces])
        for name in ("across", "residuals", "attains")
    )
    return Trace("", traces[0].axis, across, residuals, attains)


def _thinned(trace: Trace, most: int) -> Integers:
    """Each stretch's extremes, and a sample of what lies between them."""
    order = np.argsort(trace.across, kind="stable")
    if len(order) <= most:
        return order
    sample = np.random.default_rng(0).choice(order, 5 * most // 6, replace=False)
    return np.union1d(sample, order[plotted_instants(trace.residuals[None, order], most // 6)])


def _band(across: Floats, width: float) -> Band:
    ends = np.unique([across.min(), across.max()])
    return Band(ends, *(np.full(len(ends), side * width) for side in (-1, 0, 1)))
