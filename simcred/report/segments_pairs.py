"""The segments' estimates of each pair of parameters, in the pooled distribution's ellipses."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.report import segments_words as words
from simcred.report.digest import Section, Table
from simcred.report.marks import Line, Points
from simcred.report.plots import matrix
from simcred.report.segments_estimates import FLAGGED, POOLED, Estimates

_MOST_IN_TABLE = 15
_ANGLES = np.linspace(0, 2 * np.pi, 61)


def ellipse(mean: Floats, spreads: Floats, correlation: float, share: float) -> Floats:
    """Over (2, point), around that share of a normal pair. If singular, a line or a point."""
    phase = np.arccos(np.clip(np.nan_to_num(correlation), -1, 1))
    unit = np.array([np.cos(_ANGLES), np.cos(_ANGLES + phase)])
    return np.asarray(mean[:, None] + _radius(share) * spreads[:, None] * unit)


def pair_sections(job: Mapping[str, Any], estimates: Sequence[Estimates]) -> list[Section]:
    correlation = np.array(job["correlation"], float)

    def marks(first: int, second: int) -> list[Line | Points]:
        across, up = estimates[first], estimates[second]
        mean, spreads = np.array([[across.mean, up.mean], [across.spread, up.spread]])
        outer, inner = (
            ellipse(mean, spreads, correlation[first, second], share)
            for share in (job["level"], 0.5)
        )
        used, flagged = across.used & up.used, across.flagged & up.flagged
        shown: list[Line | Points] = [
            Points("estimates", across.values[used], up.values[used], small=True),
            Line(f"{words.level(job)} of the pooled", outer[0], outer[1], colour=POOLED),
            Line("50%", inner[0], inner[1], "reference", POOLED),
            Points("mean", mean[:1], mean[1:], symbol="+", colour=POOLED),
        ]
        if flagged.any():
            values = across.values[flagged], up.values[flagged]
            shown.insert(1, Points("flagged, if on the scale", *values, None, "✕", FLAGGED, True))
        return shown

    note = (
        "The ellipses leave out the segments' own uncertainty, by which the estimates scatter "
        "further. One that is a line or a point has no spread across it, which is a result."
    )
    limits = [one.limits(_radius(job["level"])) for one in estimates]
    names = job["parameters"]
    plots = [matrix("Estimates and ellipses", "", names, correlation, marks, limits)]
    return [Section("Pairs", [note], plots=plots), Section("", tables=[_correlations(job)])]


def _radius(share: float) -> float:
    return float(np.sqrt(-2 * np.log1p(-share)))


def _correlations(job: Mapping[str, Any]) -> Table:
    names, values = job["parameters"], job["correlation"]
    pairs = sorted(combinations(range(len(names)), 2), key=lambda k: -abs(values[k[0]][k[1]] or 0))
    rows = [
        [
            f"{names[first]} and {names[second]}",
            _signed(values[first][second]),
            words.span([*map(_signed, job["correlation_interval"][first][second])]),
        ]
        for first, second in pairs[:_MOST_IN_TABLE]
    ]
    caption = "The pooled distribution's correlations. A parameter with no spread has none."
    if len(rows) < len(pairs):
        caption += f" These are the {len(rows)} strongest of {len(pairs):,}."
    return Table(("Pair", "Correlation", f"{words.level(job)} interval"), rows, 2, caption)


def _signed(value: float | None) -> str:
    return "n/a" if value is None else f"{value:+z.2f}"
