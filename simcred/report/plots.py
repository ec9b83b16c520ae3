"""Plots as SVG."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.marks import COLOURS, Band, Line, draw, rule
from simcred.report.wording import printable

PROBABILITY = (-0.03, 1.03)

_MOST_IN_LEGEND = 12
_MOST_PAIRED, _PAIRED_DRAWS = 8, 1000
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    across: str
    up: str
    legend: Sequence[tuple[str, str]]  # label and colour
    svg: str
    wide: bool  # If not, several stand in a row.


def plot(
    title: str,
    caption: str,
    axes: tuple[str, str],
    lines: Sequence[Line],
    bands: Sequence[Band] = (),
    *,
    wide: bool = False,
    limits: tuple[float | None, float | None] = (None, None),
) -> Plot:
    """Its title, labels and legend are left to the page, where they stay text."""
    with _figure((8.0, 3.2) if wide else (3.6, 2.6)) as figure:
        panel = figure.add_subplot()
        legend = [(label, artist.get_color()) for label, artist in draw(panel, lines, bands)]
        panel.set_ylim(*limits)
        panel.locator_params(nbins=7 if wide else 4)
        # Fixed margins line up the plots of a row, and take half the time of a layout.
        width, height = figure.get_size_inches()
        left, bottom = (1.0 if wide else 0.55 if limits == PROBABILITY else 0.75), 0.3
        first, last = panel.get_xlim()
        if not (
            1e-3 < (largest := max(abs(first), abs(last))) < 1e5 and last - first > largest / 100
        ):
            bottom = 0.55  # for a common offset or factor
        figure.subplots_adjust(left / width, bottom / height, 1 - 0.2 / width, 1 - 0.25 / height)
        return Plot(title, caption, *axes, legend, _inline(figure), wide)


def bars(
    title: str, caption: str, across: str, labels: Sequence[str], series: Mapping[str, Floats]
) -> Plot:
    """A row for each label, with a bar for each series."""
    height = 0.6 + len(labels) * (0.12 + 0.2 * len(series))
    with _figure((8.0, height), "constrained") as figure:
        panel, thickness = figure.add_subplot(), 0.8 / len(series)
        legend = list(zip(series, COLOURS, strict=False))
        for index, (name, colour) in enumerate(legend):
            places = np.arange(len(labels)) - 0.4 + (index + 0.5) * thickness
            panel.barh(places, series[name], thickness, color=colour)
        panel.set_yticks(range(len(labels)), map(_label, labels))
        panel.set_ylim(len(labels) - 0.5, -0.5)
        rule(panel)
        panel.grid(False, axis="y")
        return Plot(
            title,
            caption,
            across,
            "",
            legend[: len(legend) * (len(legend) > 1)],
            _inline(figure),
            True,
        )


def pairs(title: str, caption: str, draws: Mapping[str, Floats]) -> Plot:
    """Each of two or more against each other. Of many, those with the strongest correlations."""
    names = list(draws)
    if len(names) > _MOST_PAIRED:
        with np.errstate(invalid="ignore", divide="ignore"):
            strength = np.nan_to_num(np.abs(np.corrcoef([*draws.values()]) - np.eye(len(names))))
        names = [names[i] for i in sorted(np.argsort(-strength.max(axis=0))[:_MOST_PAIRED])]
        caption += f" These are the {_MOST_PAIRED} with the strongest correlations."
    rows = np.unique(np.linspace(0, len(draws[names[0]]) - 1, _PAIRED_DRAWS).astype(int))
    side, wide = len(names) - 1, len(names) > 2
    with _figure(
        (8.0, min(2.2 * side + 0.5, 7.5)) if wide else (3.6, 3.0), "constrained"
    ) as figure:
        grid = figure.add_gridspec(side, side)
        for (column, across), (row, up) in combinations(enumerate(names), 2):
            panel = figure.add_subplot(grid[row - 1, column])
            look = {"color": COLOURS[0], "alpha": 0.3, "ms": 2.5, "mew": 0, "rasterized": True}
            panel.plot(draws[across][rows], draws[up][rows], "o", **look)
            panel.set(xlabel=_label(across), ylabel=_label(up))
            panel.locator_params(nbins=2 if side > 3 else 4)
            panel.ticklabel_format(scilimits=(-3, 4))
            panel.tick_params(labelsize=9)
            rule(panel)
            panel.label_outer()
        return Plot(title, caption, "", "", [], _inline(figure), wide)


def picture(
    title: str,
    axes: tuple[str, str],
    lines: Sequence[Line],
    bands: Sequence[Band] = (),
    band_label: str = "model, middle 95%",
) -> str:
    """A plot that carries its own labels, as a data URL."""
    with _figure((9, 4), "constrained") as figure:
        panel = figure.add_subplot(
            title=printable(title), xlabel=printable(axes[0]), ylabel=printable(axes[1])
        )
        legend = draw(panel, lines, bands)
        legend = ([(band_label, panel.collections[0])] if bands else []) + legend
        if shown := legend[:_MOST_IN_LEGEND]:
            artists, labels = [one for _, one in shown], [printable(one) for one, _ in shown]
            figure.legend(artists, labels, loc="outside right center", frameon=False)
        svg = _svg(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode(errors="replace")).decode()


def _label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


@contextmanager
def _figure(inches: tuple[float, float], layout: Any = None) -> Iterator[Any]:
    # Imported here, as only the last stage of a run needs it.
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.figure import Figure

    style: Any = {k: v for k, v in rcParamsDefault.items() if k != "backend"}
    style |= {"svg.fonttype": "none", "font.size": 11, "svg.hashsalt": "simcred"}
    with rc_context(style | {"text.parse_math": False}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that only the viewer's fonts have
        yield Figure(inches, 130, layout=layout)


def _inline(figure: Any) -> str:
    svg = _svg(figure)
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :])  # HTML implies them.


def _svg(figure: Any) -> str:
    drawing, unsaid = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(drawing, format="svg", metadata=unsaid)
    return drawing.getvalue()
