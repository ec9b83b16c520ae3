"""The kinds of plot."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.axes import Axis, Limits
from simcred.report.marks import COLOURS, Band, Bars, Key, Line, Mark, Points
from simcred.report.panel import SYMBOLS, Panel, text
from simcred.report.wording import short

PROBABILITY = (-0.03, 1.03)

_MOST_IN_LEGEND = 12
_MOST_PAIRED, _PAIRED_DRAWS = 8, 1000
_LETTERS_ACROSS = {False: 32, True: 60}  # a plot's width, by whether it is wide


@dataclass(frozen=True)
class Cell:
    """A panel in a plot's grid, with the names of its axes."""

    panel: Panel
    across: str
    up: str
    row: int = 1
    column: int = 1


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    cells: Sequence[Cell]
    wide: bool  # If not, several stand in a row.
    height: float  # of a panel, in ems
    crowded: bool = False  # with text, so that a phone scrolls it rather than shrink it

    @property
    def legend(self) -> list[Key]:
        return list({key.label: key for one in self.cells for key in one.panel.legend}.values())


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
    panel = _panel(lines, bands, (7 if wide else 4, 5), ((None, None), limits), ticks)
    if ticks:
        places = panel.across.shares(np.array([*panel.across.ticks], float))
        room = np.diff(places).min(initial=1) * _LETTERS_ACROSS[wide]
        panel = replace(panel, upright=panel.across.longest > room)
    return Plot(
        title, caption, [Cell(panel, *axes)], wide, 19 if wide else 13, wide and bool(ticks)
    )


def bars(
    title: str, caption: str, across: str, labels: Sequence[str], series: Mapping[str, Floats]
) -> Plot:
    """A row for each label, with a bar for each series."""
    rows, count = np.arange(float(len(labels))), len(series)
    marks = [
        Bars(name * (count > 1), own, rows + (k - (count - 1) / 2) / (count + 0.8), COLOURS[k % 7])
        for k, (name, own) in enumerate(series.items())
    ]
    least = None if any((own < 0).any() for own in series.values()) else 0.0
    along = Axis.over([np.zeros(1), *series.values()], 5, (least, None))
    down = Axis.over([], 0, (len(labels) - 0.5, -0.5), dict(enumerate(labels)))
    cell = Cell(Panel(along, down, marks, ()), across, "")
    return Plot(title, caption, [cell], True, round(1.15 * len(labels) * (count + 0.8), 1))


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
    side, limits = len(shown) - 1, limits or [(None, None)] * len(names)
    ticks = (2, 3) if side > 3 else (3, 4)
    cells = [
        Cell(panel, short(names[across]), short(names[up]), row, column + 1)
        for (column, across), (row, up) in combinations(enumerate(shown), 2)
        for panel in [_panel(marks(across, up), (), ticks, (limits[across], limits[up]))]
    ]
    return Plot(title, caption, cells, side > 1, 13 if side < 3 else 8, crowded=side > 1)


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
    panel = plot("", "", axes, lines, bands, wide=True, limits=limits, ticks=ticks).cells[0].panel
    left, below = (round(14 * one) for one in panel.margins)
    keys = [Key(band_label, "#ccc", "■")] * bool(bands) + panel.legend
    legend = "".join(
        f'<text x="700" y="{80 + 22 * row}"><tspan fill="{key.colour}">{key.symbol or "━"}</tspan> '
        f"{text(short(key.label))}</text>"
        for row, key in enumerate(keys[:_MOST_IN_LEGEND])
    )
    drawn = panel.svg(4000, f'x="{left + 10}" y="60" width="{670 - left}" height="290"')
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 {380 + below}" width="900" '
        f'font-family="sans-serif" font-size="14"><defs>{SYMBOLS}</defs>'
        '<rect width="100%" height="100%" fill="#fff"/>'
        f'<text x="10" y="22" font-weight="bold">{text(title)}</text>'
        f'<text x="10" y="48">{text(axes[1])}</text>{drawn}{legend}'
        f'<text x="370" y="{368 + below}" text-anchor="middle">{text(axes[0])}</text></svg>'
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode(errors='replace')).decode()}"


def _panel(
    marks: Sequence[Mark],
    bands: Sequence[Band],
    most_ticks: tuple[int, int],
    limits: tuple[Limits, Limits],
    names: Mapping[float, str] | None = None,
) -> Panel:
    across = [one.across[~np.isnan(one.values)] for one in marks] + [one.across for one in bands]
    values = [one.values for one in marks] + [end for k in bands for end in (k.low, k.high)]
    values += [end for one in marks if isinstance(one, Points) for end in one.reach or ()]
    return Panel(
        Axis.over(across, most_ticks[0], limits[0], names),
        Axis.over(values, most_ticks[1], limits[1]),
        marks,
        bands,
    )
