"""Plots as SVG."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.figures import data_url, inline, new_figure, short
from simcred.report.marks import COLOURS, Band, Key, Line, Points, draw, key, rule
from simcred.report.wording import printable

Limits = tuple[float | None, float | None]

PROBABILITY = (-0.03, 1.03)

_MOST_IN_LEGEND = 12
_MOST_PAIRED, _PAIRED_DRAWS = 8, 1000
_MOST_TICKS, _LETTERS_AN_INCH = 36, 8


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    across: str
    up: str
    legend: Sequence[Key]
    svg: str
    wide: bool  # If not, several stand in a row.
    crowded: bool = False  # with text, so that a phone scrolls it rather than shrink it


def plot(
    title: str,
    caption: str,
    axes: tuple[str, str],
    lines: Sequence[Line | Points],
    bands: Sequence[Band] = (),
    *,
    wide: bool = False,
    limits: Limits = (None, None),
    ticks: Mapping[float, str] | None = None,
) -> Plot:
    """Its title, labels and legend are left to the page, where they stay text."""
    width, height = (8.0, 3.2) if wide else (3.6, 2.6)
    with new_figure((width, height), "constrained" if ticks else None) as figure:
        panel = figure.add_subplot()
        legend = [key(label, artist) for label, artist in draw(panel, lines, bands)]
        panel.set_ylim(*limits)
        panel.locator_params(nbins=7 if wide else 4)
        if ticks:
            _name_ticks(panel, ticks)
            return Plot(title, caption, *axes, legend, inline(figure), wide, crowded=wide)
        # Fixed margins line up the plots of a row, and take half the time of a layout.
        left, bottom = (1.0 if wide else 0.55 if limits == PROBABILITY else 0.75), 0.3
        first, last = panel.get_xlim()
        if not (
            1e-3 < (largest := max(abs(first), abs(last))) < 1e5 and last - first > largest / 100
        ):
            bottom = 0.55  # for a common offset or factor
        figure.subplots_adjust(left / width, bottom / height, 1 - 0.2 / width, 1 - 0.25 / height)
        return Plot(title, caption, *axes, legend, inline(figure), wide)


def bars(
    title: str, caption: str, across: str, labels: Sequence[str], series: Mapping[str, Floats]
) -> Plot:
    """A row for each label, with a bar for each series."""
    height = 0.6 + len(labels) * (0.12 + 0.2 * len(series))
    with new_figure((8.0, height), "constrained") as figure:
        panel, thickness = figure.add_subplot(), 0.8 / len(series)
        legend = [Key(name, colour) for name, colour in zip(series, COLOURS, strict=False)]
        for index, one in enumerate(legend):
            places = np.arange(len(labels)) - 0.4 + (index + 0.5) * thickness
            panel.barh(places, series[one.label], thickness, color=one.colour)
        panel.set_yticks(range(len(labels)), map(short, labels))
        panel.set_ylim(len(labels) - 0.5, -0.5)
        rule(panel)
        panel.grid(False, axis="y")
        shown = legend if len(legend) > 1 else []
        return Plot(title, caption, across, "", shown, inline(figure), True)


def pairs(title: str, caption: str, draws: Mapping[str, Floats]) -> Plot:
    """Draws of two or more, each against each other."""
    columns = list(draws.values())
    rows = np.unique(np.linspace(0, len(columns[0]) - 1, _PAIRED_DRAWS).astype(int))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.asarray(np.corrcoef(columns))

    def cloud(across: int, up: int) -> list[Points]:
        return [Points("", columns[across][rows], columns[up][rows], small=True)]

    return matrix(title, caption, list(draws), correlation, cloud)


def matrix(
    title: str,
    caption: str,
    names: Sequence[str],
    correlation: Floats,
    marks: Callable[[int, int], Sequence[Line | Points]],
    limits: Sequence[Limits] = (),
) -> Plot:
    """A panel for each pair. Of many names, only those with the strongest correlations."""
    strength = np.nan_to_num(np.abs(correlation - np.eye(len(names)))).max(axis=0)
    shown = sorted(np.argsort(-strength, kind="stable")[:_MOST_PAIRED].tolist())
    if len(shown) < len(names):
        caption += f" These are the {_MOST_PAIRED} with the strongest correlations."
    side, wide = len(shown) - 1, len(shown) > 2
    inches = (8.0, min(2.2 * side + 0.5, 7.5)) if wide else (3.6, 3.0)
    with new_figure(inches, "constrained") as figure:
        grid = figure.add_gridspec(side, side)
        legend: dict[str, Any] = {}
        for (column, across), (row, up) in combinations(enumerate(shown), 2):
            panel = figure.add_subplot(grid[row - 1, column])
            legend |= dict(draw(panel, marks(across, up), ()))
            panel.set(xlabel=short(names[across]), ylabel=short(names[up]))
            if limits:
                panel.set(xlim=limits[across], ylim=limits[up])
            panel.locator_params(nbins=2 if side > 3 else 4)
            panel.ticklabel_format(scilimits=(-3, 4))
            panel.tick_params(labelsize=9)
            panel.label_outer()
        keys = [key(label, artist) for label, artist in legend.items()]
        return Plot(title, caption, "", "", keys, inline(figure), wide, crowded=side > 2)


def picture(
    title: str,
    axes: tuple[str, str],
    lines: Sequence[Line | Points],
    bands: Sequence[Band] = (),
    band_label: str = "model, middle 95%",
    *,
    limits: Limits = (None, None),
    ticks: Mapping[float, str] | None = None,
) -> str:
    """A plot that carries its own labels, as a data URL."""
    with new_figure((9, 4), "constrained") as figure:
        panel = figure.add_subplot(
            title=printable(title), xlabel=printable(axes[0]), ylabel=printable(axes[1])
        )
        legend = draw(panel, lines, bands)
        panel.set_ylim(*limits)
        if ticks:
            _name_ticks(panel, ticks)
        legend = ([(band_label, panel.collections[0])] if bands else []) + legend
        if shown := legend[:_MOST_IN_LEGEND]:
            artists, labels = [one for _, one in shown], [printable(one) for one, _ in shown]
            figure.legend(artists, labels, loc="outside right center", frameon=False)
        return data_url(figure)


def _name_ticks(panel: Any, ticks: Mapping[float, str]) -> None:
    """As many as have room. They stand upright, and the figure grows, if they do not fit level."""
    first, last = panel.get_xlim()
    places: list[float] = []
    for place in sorted(ticks):
        if not places or place - places[-1] >= (last - first) / _MOST_TICKS:
            places.append(place)
    names = [short(ticks[place]) for place in places]
    width, height = panel.figure.get_size_inches()
    room = np.diff(places).min(initial=last - first) / (last - first) * (width - 1)
    needed = max(map(len, names)) / _LETTERS_AN_INCH
    panel.set_xticks(places, names, rotation=90 * (needed > room))
    panel.figure.set_size_inches(width, height + 0.7 * needed * (needed > room))
