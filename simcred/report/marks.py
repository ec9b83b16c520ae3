"""What a plot can hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np

from simcred.core.arrays import Floats

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#777777"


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


@dataclass(frozen=True)
class Bars:
    """They lie along the horizontal axis, from zero."""

    label: str
    across: Floats
    values: Floats  # each one's place on the vertical axis
    colour: str


Mark = Line | Points | Bars


def coloured(marks: Sequence[Mark]) -> list[tuple[Mark, Key]]:
    """Once the colours run out, they come again with dashes."""
    found, turns = [], count()
    for mark in marks:
        if not isinstance(mark, Line):
            key = Key(mark.label, mark.colour, mark.symbol if isinstance(mark, Points) else "■")
        elif mark.style == "reference":
            key = Key(mark.label, mark.colour or GREY, dashed=True)
        else:
            again, turn = (0, 0) if mark.colour else divmod(next(turns), len(COLOURS))
            symbol = "●" * (mark.style == "dots")
            key = Key(mark.label, mark.colour or COLOURS[turn], symbol, again % 2 == 1)
        found.append((mark, key))
    return found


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
