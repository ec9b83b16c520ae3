"""One pair of axes as SVG, which fills any box while its text and strokes keep their size.

The lines are drawn on a square grid, which is stretched over the box. Symbols and ticks stand at
percentages of it. zoom.js relies on both, and reads the values back from them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from simcred.core.arrays import Floats
from simcred.report.axes import Axis
from simcred.report.marks import Band, Bars, Key, Line, Mark, Points, coloured
from simcred.report.thinning import plotted_instants
from simcred.report.wording import printable

MOST_POINTS = 10_000  # of a panel's lines together, if the page has room

_SHAPES = {
    "■": "M-3-3h6v6h-6z",
    "◆": "M0-4.5l4 4.5-4 4.5-4-4.5z",
    "★": "M0-7l2 5h5l-4 3 1.5 5L0 3l-4.5 3L-3 1l-4-3h5z",
    "+": "M-4 0h8M0-4v8",
    "✕": "M-3-3l6 6M3-3l-6 6",
    "▲": "M0-5l4.5 8h-9z",
    "▼": "M0 5l4.5-8h-9z",
    "|": "M0-5v10",
}
SYMBOLS = "".join(f'<path id="s{ord(k)}" d="{outline}"/>' for k, outline in _SHAPES.items())

_GRID = 1_000_000
_FEW_POINTS, _FEWEST_IN_LINE, _MOST_IN_LINE = 40, 60, 2500
_LAYERS = 4  # of a cloud, so that its crowded parts show darker
_STEADY = 'vector-effect="non-scaling-stroke"'


def text(words: str) -> str:
    return escape(printable(words))


@dataclass(frozen=True)
class Panel:
    across: Axis
    up: Axis
    marks: Sequence[Mark]
    bands: Sequence[Band]
    upright: bool = False  # the names below it, where they have no room to lie level

    @property
    def legend(self) -> list[Key]:
        return [key for _, key in coloured(self.marks) if key.label]

    @property
    def margins(self) -> tuple[float, float]:
        """For its ticks, on the left and below, in ems."""
        below = 0.62 * self.across.longest + 0.8 if self.upright else 1.7
        return round(0.62 * max(self.up.longest, 3) + 0.7, 1), round(below, 1)

    def svg(self, most_points: int = MOST_POINTS, place: str = "") -> str:
        lines = sum(isinstance(mark, Line) for mark in self.marks) + 3 * len(self.bands)
        most = int(np.clip(most_points // max(lines, 1), _FEWEST_IN_LINE, _MOST_IN_LINE))
        drawn, symbols = [one for band in self.bands for one in self._band(band, most)], []
        for mark, key in coloured(self.marks):
            if isinstance(mark, Line):
                drawn += self._line(mark, key, most)
            elif isinstance(mark, Bars):
                strokes = self._strokes((0 * mark.across, mark.across), (mark.values,) * 2)
                drawn.append(_path(strokes, key, 'stroke-width="13" stroke-linecap="butt"'))
            else:
                drawn += self._points(mark, key)
                symbols += [self._symbols(mark, key)] if mark.symbol != "●" else []
        ends = " ".join(
            repr(end) for one in (self.across, self.up) for end in (one.start, one.stop)
        )
        return (
            f'<svg class="panel" {place} overflow="visible" data-ends="{ends}">{self._ticks()}'
            f'<svg class="drawn" viewBox="0 0 {_GRID} {_GRID}" preserveAspectRatio="none" '
            f'fill="none" stroke-linecap="round" stroke-linejoin="round">{"".join(drawn)}</svg>'
            f'<svg class="symbols">{"".join(symbols)}</svg>'
            '<line y2="100%" stroke="#444"/>'
            '<line x2="100%" y1="100%" y2="100%" stroke="#444"/></svg>'
        )

    def _ticks(self) -> str:
        def each(axis: Axis, flipped: bool) -> Iterator[tuple[str, str]]:
            for share, name in zip(
                axis.shares(np.array([*axis.ticks], float)), axis.ticks.values(), strict=True
            ):
                yield f"{100 * (1 - share if flipped else share):.3f}%", text(name)

        below = 'y="1.3em" text-anchor="middle"'
        if self.upright:
            below = 'x="-.5em" y=".35em" text-anchor="end" transform="rotate(-90)"'
        across = "".join(
            f'<svg x="{at}" overflow="visible"><line y2="100%" stroke="#e4e4e4"/>'
            f'<svg y="100%" overflow="visible"><text {below}>{name}</text></svg></svg>'
            for at, name in each(self.across, False)
        )
        up = "".join(
            f'<svg y="{at}" overflow="visible"><line x2="100%" stroke="#e4e4e4"/>'
            f'<text x="-.45em" y=".35em" text-anchor="end">{name}</text></svg>'
            for at, name in each(self.up, True)
        )
        return "".join(
            f'<g class="ticks{" named" * axis.named}" fill="#333">{own}</g>'
            for axis, own in ((self.across, across), (self.up, up))
        )

    def _places(self, across: Floats, values: Floats) -> list[str]:
        """On the grid; empty where either is NaN."""
        both = np.stack([self.across.shares(across), 1 - self.up.shares(values)])
        x, y = np.nan_to_num(_GRID * both).round().astype(int).tolist()
        known = np.asarray(~np.isnan(both).any(axis=0)).tolist()
        return [f"{a} {b}" * k for a, b, k in zip(x, y, known, strict=True)]

    def _polyline(self, across: Floats, values: Floats) -> str:
        pieces = ",".join(self._places(across, values)).split(",,")
        return "".join(f"M{piece.strip(',')}" for piece in pieces if piece.strip(","))

    def _dots(self, across: Floats, values: Floats) -> str:
        return "".join(f"M{place}h0" for place in self._places(across, values) if place)

    def _strokes(self, across: Sequence[Floats], values: Sequence[Floats]) -> str:
        ends = zip(*map(self._places, across, values), strict=True)
        return "".join(f"M{first},{last}" for first, last in ends if first and last)

    def _band(self, band: Band, most: int) -> Iterator[str]:
        rows = np.flatnonzero(~np.isnan(band.across + band.low.clip(0, 1) + band.high.clip(0, 1)))
        rows = rows[plotted_instants(np.stack([band.low, band.high])[:, rows], most)]
        across, low, high = band.across[rows], band.low[rows], band.high[rows]
        outline = self._polyline(np.r_[across, across[::-1]], np.r_[low, high[::-1]])
        look = 'fill="#888" opacity=".27" stroke-linecap="butt"'
        yield _path(outline, Key("band", "#888"), f'{look} stroke-width="{14 * (len(rows) == 1)}"')
        middle = Key("middle", "#444", dashed=True)
        if len(rows) == 1:
            yield _path(
                self._dots(across, band.middle[rows]), Key("middle", "#444"), 'stroke-width="3"'
            )
        yield _path(self._polyline(across, band.middle[rows]), middle, 'stroke-width="1"')

    def _line(self, line: Line, key: Key, most: int) -> Iterator[str]:
        present = np.flatnonzero(~np.isnan(line.values))
        rows = present[plotted_instants(line.values[None, present], most)]
        across, values = line.across[rows], line.values[rows]
        if line.style != "dots":
            yield _path(self._polyline(across, values), key, 'stroke-width="1.5"')
        if line.style == "dots" or (line.style == "line" and len(rows) <= _FEW_POINTS):
            size = 5 if len(rows) <= 5 * _FEW_POINTS else 2.5
            yield _path(
                self._dots(across, values), Key(key.label, key.colour), f'stroke-width="{size}"'
            )

    def _points(self, points: Points, key: Key) -> Iterator[str]:
        count = len(points.values)
        if points.reach is not None:
            width = 1.2 if count <= 5 * _FEW_POINTS else 0.5
            strokes = self._strokes((points.across,) * 2, points.reach)
            interval = Key(f"{key.label} interval".lstrip(), key.colour)
            yield _path(strokes, interval, f'stroke-width="{width}" opacity=".7"')
        if points.symbol == "●":
            size = np.interp(count, (_FEW_POINTS, 500), (5 if points.small else 7, 3))
            layers = _LAYERS if points.small and count > 5 * _FEW_POINTS else 1
            for first in range(layers):
                dots = self._dots(points.across[first::layers], points.values[first::layers])
                yield _path(dots, key, f'stroke-width="{size:.1f}" opacity="{layers**-0.6:.2f}"')

    def _symbols(self, points: Points, key: Key) -> str:
        both = 100 * np.stack(
            [self.across.shares(points.across), 1 - self.up.shares(points.values)]
        )
        uses = "".join(
            f'<use href="#s{ord(points.symbol)}" x="{x:.4f}%" y="{y:.4f}%"/>'
            for x, y in both[:, ~np.isnan(both).any(axis=0)].T.tolist()
        )
        look = (
            f'fill="{key.colour}" stroke="{key.colour}" stroke-width="{1.6 - 0.6 * points.small}"'
        )
        return f'<g {look} data-name="{text(key.label)}">{uses}</g>'


def _path(outline: str, key: Key, look: str) -> str:
    dashes = ' stroke-dasharray="5 4"' * key.dashed
    name = f'data-name="{text(key.label)}"'
    return f'<path {name} stroke="{key.colour}" {look}{dashes} {_STEADY} d="{outline}"/>' * bool(
        outline
    )
