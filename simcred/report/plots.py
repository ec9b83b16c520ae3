"""Line plots as SVG."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.thinning import plotted_instants
from simcred.report.wording import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MOST_POINTS = 1000
_FEW_POINTS = 40
_MOST_IN_LEGEND = 12
_LARGEST = 1e300  # Beyond it, finding an axis's ticks overflows.


@dataclass(frozen=True)
class Line:
    label: str
    instants: Floats
    values: Floats


@dataclass(frozen=True)
class Band:
    instants: Floats
    low: Floats
    middle: Floats
    high: Floats


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    across: str
    up: str
    legend: Sequence[tuple[str, str]]  # label and colour
    svg: str


def plot(
    title: str,
    caption: str,
    axes: tuple[str, str],
    lines: Sequence[Line],
    bands: Sequence[Band] | None = None,
) -> Plot:
    """With bands it is a wide plot of an output; without, a small one of a probability.

    Its title, labels and legend are left to the page, where they stay text.
    """
    with _figure() as figure:
        width, height, left = (3.6, 2.6, 0.55) if bands is None else (8.0, 3.2, 1.0)
        # Instants far from zero, or very small, get a common offset or factor under their axis.
        first, last = lines[0].instants[[0, -1]]
        plain = (
            1e-4 < (largest := max(abs(first), abs(last))) < 1e5 and last - first > largest / 100
        )
        bottom = 0.3 if plain else 0.55
        figure.set_size_inches(width, height)
        panel = figure.add_axes(
            (left / width, bottom / height, 1 - (left + 0.2) / width, 1 - (bottom + 0.25) / height)
        )
        legend = _draw(panel, lines, bands)
        svg = _svg(figure)
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :])  # HTML implies them.
    return Plot(title, caption, *axes, legend, svg)


def picture(title: str, axes: tuple[str, str], lines: Sequence[Line], bands: Sequence[Band]) -> str:
    """A plot that carries its own labels, as a data URL."""
    with _figure() as figure, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that only the viewer's fonts have
        figure.set_size_inches(9, 4)
        figure.set_layout_engine("constrained")
        panel = figure.add_subplot(
            title=printable(title), xlabel=printable(axes[0]), ylabel=printable(axes[1])
        )
        labels = [printable(label) for label, _ in _draw(panel, lines, bands)]
        handles = [*panel.collections[:1], *panel.lines[-len(lines) :]][:_MOST_IN_LEGEND]
        labels = ["model, middle 95%"] * bool(bands) + labels
        figure.legend(handles, labels[: len(handles)], loc="outside right center", frameon=False)
        svg = _svg(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode(errors="replace")).decode()


@contextmanager
def _figure() -> Iterator[Any]:
    # Imported here, as only the last stage of a run needs it.
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.figure import Figure

    style: Any = {k: v for k, v in rcParamsDefault.items() if k != "backend"}
    style |= {"svg.fonttype": "none", "font.size": 11, "svg.hashsalt": "simcred"}
    with rc_context(style | {"text.parse_math": False}):
        yield Figure()


def _draw(panel: Any, lines: Sequence[Line], bands: Sequence[Band] | None) -> list[tuple[str, str]]:
    """Returns each line's label and colour."""
    for band in bands or ():
        panel.fill_between(band.instants, band.low, band.high, color="#888", alpha=0.25, lw=0)
        panel.plot(
            band.instants,
            band.middle,
            "_--" if len(band.instants) == 1 else "--",
            color="#444",
            lw=1,
        )
    legend = list(zip([line.label for line in lines], cycle(_COLOURS)))
    for line, (_, colour) in zip(lines, legend, strict=True):
        present = np.flatnonzero(~np.isnan(line.values))
        drawn = present[plotted_instants(line.values[None, present], _MOST_POINTS)]
        marker = "o" if len(drawn) <= _FEW_POINTS else ""
        panel.plot(
            line.instants[drawn],
            line.values[drawn].clip(-_LARGEST, _LARGEST),
            color=colour,
            lw=1.2,
            marker=marker,
            ms=3,
        )
    if bands is None:
        panel.set_ylim(-0.03, 1.03)
    panel.locator_params(nbins=5 if bands is None else 7)
    panel.ticklabel_format(axis="y", scilimits=(-3, 5))
    panel.grid(color="#e4e4e4")
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)
    return legend


def _svg(figure: Any) -> str:
    drawing, unsaid = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(drawing, format="svg", metadata=unsaid)
    return drawing.getvalue()
