"""What a plot can hold, and how each is drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.thinning import plotted_instants

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#777777"
# Matplotlib's markers, by the characters that stand for them in the page's legends.
_MARKERS = {
    "●": "o",
    "■": "s",
    "◆": "D",
    "★": "*",
    "+": "+",
    "✕": "x",
    "▲": "^",
    "▼": "v",
    "|": "|",
}
_MOST_POINTS = 1000
_FEW_POINTS = 40
_LARGEST = 1e300  # Beyond it, finding an axis's ticks overflows.


@dataclass(frozen=True)
class Line:
    label: str  # With none, it is not in the legend.
    across: Floats
    values: Floats
    # A line of few points has them marked, and a curve never. A reference is grey and dashed.
    style: Literal["line", "curve", "dots", "reference"] = "line"
    colour: str | None = None  # By default, the next one.


@dataclass(frozen=True)
class Points:
    """Unlike a line's, every one is drawn."""

    label: str
    across: Floats
    values: Floats
    reach: tuple[Floats, Floats] | None = None  # the ends of each one's interval
    symbol: str = "●"
    colour: str = COLOURS[0]
    small: bool = False  # as one of many panels needs


@dataclass(frozen=True)
class Key:
    """An entry of a legend."""

    label: str
    colour: str
    symbol: str = ""  # With none, it is a stroke.
    dashed: bool = False


@dataclass(frozen=True)
class Band:
    across: Floats
    low: Floats
    middle: Floats
    high: Floats


def draw(
    panel: Any, lines: Sequence[Line | Points], bands: Sequence[Band]
) -> list[tuple[str, Any]]:
    """Returns each labelled line's label and artist."""
    for band in bands:
        low, middle, high = (
            one.clip(-_LARGEST, _LARGEST) for one in (band.low, band.middle, band.high)
        )
        panel.fill_between(band.across, low, high, color="#888", alpha=0.25, lw=0)
        if len(band.across) == 1:
            panel.vlines(band.across, low, high, color="#888", alpha=0.25, lw=12)
        panel.plot(
            band.across, middle, "_--" if len(band.across) == 1 else "--", color="#444", lw=1
        )
    colours, legend = cycle(COLOURS), []
    for line in lines:
        artist = _points(panel, line) if isinstance(line, Points) else _line(panel, line, colours)
        legend += [(line.label, artist)] if line.label else []
    panel.ticklabel_format(scilimits=(-3, 5))
    rule(panel)
    return legend


def _line(panel: Any, line: Line, colours: Iterator[str]) -> Any:
    present = np.flatnonzero(~np.isnan(line.values))
    drawn = present[plotted_instants(line.values[None, present], _MOST_POINTS)]
    look: dict[str, Any] = {"color": line.colour or GREY, "ls": "--"}
    if line.style != "reference":
        dots = line.style == "dots"
        marker = "o" if dots or (line.style == "line" and len(drawn) <= _FEW_POINTS) else ""
        look = {"color": line.colour or next(colours), "ls": "" if dots else "-", "marker": marker}
    size = 3 if len(drawn) <= 5 * _FEW_POINTS else 1.5
    values = line.values[drawn].clip(-_LARGEST, _LARGEST)
    return panel.plot(line.across[drawn], values, lw=1.2, ms=size, **look)[0]


def _points(panel: Any, points: Points) -> Any:
    count, outlined = len(points.values), points.symbol in "+✕|"
    most = _FEW_POINTS if points.small else 3 * _FEW_POINTS
    # As an image, many take less room than as shapes.
    look: dict[str, Any] = {"color": points.colour, "rasterized": count > most}
    if points.reach is not None:
        low, high = (end.clip(-_LARGEST, _LARGEST) for end in points.reach)
        ends = np.column_stack([low, high, np.full(count, np.nan)]).ravel()
        thickness = 1.0 if count <= 5 * _FEW_POINTS else 0.4
        panel.plot(points.across.repeat(3), ends, lw=thickness, alpha=0.7, **look)
    size = float(
        np.interp(count, (_FEW_POINTS, _MOST_POINTS / 2), (4 if points.small else 5.5, 2.5))
    )
    look |= {"ms": size * (1 if points.small or points.symbol in "●■◆" else 1.5)}
    look |= {"mew": (0.9 if points.small else 1.3) * outlined}
    # In a cloud, the crowded parts show darker.
    alpha = float(np.interp(count, (_FEW_POINTS, _MOST_POINTS), (1, 0.3))) if points.small else 1
    values = points.values.clip(-_LARGEST, _LARGEST)
    return panel.plot(points.across, values, _MARKERS[points.symbol], alpha=alpha, **look)[0]


def key(label: str, artist: Any) -> Key:
    stroke = artist.get_linestyle()
    symbols = [k for k, marker in _MARKERS.items() if marker == artist.get_marker()]
    return Key(label, artist.get_color(), symbols[0] if stroke == "None" else "", stroke == "--")


def rule(panel: Any) -> None:
    panel.grid(color="#e4e4e4")
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)


def density(label: str, draws: Floats, span: tuple[float, float] | None = None) -> Line:
    """A smoothed histogram, over this span or over nearly all the draws."""
    from scipy.ndimage import gaussian_filter1d

    low, quarter, three_quarters, high = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    low, high = span or (low, high)
    counts, edges = np.histogram(
        draws, 200, (low, max(high, low + 1e3 * abs(np.spacing(low)), low + 1e-290))
    )
    step = edges[1] - edges[0]
    width = 0.67 * (three_quarters - quarter) * min(len(draws), 5000) ** -0.2  # Silverman's rule
    smooth = gaussian_filter1d(counts / (len(draws) * step), float(np.clip(width / step, 0.5, 20)))
    return Line(label, edges[:-1] + step / 2, smooth)
