"""Numbers as tables spell them."""

import math
import re
from collections.abc import Iterable

_MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014")
)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_RESPELLED = {
    ".": str.maketrans({"\u2212": "-", "d": "e"}),
    ",": str.maketrans({"\u2212": "-", "d": "e", ",": ".", ".": "?"}),
}
# 1,234 could be a thousand; 0,234 and 1,23 and 1234,567 could not.
_SURELY_DECIMAL_COMMA = re.compile(r"(?![-+\u2212]?[1-9]\d{0,2},\d{3}$)[-+\u2212]?\d*,\d+([eE].*)?")


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it marks a gap, or None if it is not a finite number."""
    text = cell.strip().casefold()
    if text in _MISSING:
        return math.nan
    text = text.translate(_RESPELLED[decimal])
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, with either decimal mark."""
    values = (number(cell, mark) for mark in ".,")
    return any(value is not None and not math.isnan(value) for value in values)


def is_text(cell: str) -> bool:
    """Whether the cell holds neither a number nor a gap."""
    return all(number(cell, mark) is None for mark in ".,")


def shows_decimal_comma(cells: Iterable[str]) -> bool:
    return any("," in cell and _SURELY_DECIMAL_COMMA.fullmatch(cell.strip()) for cell in cells)
