"""Numbers and gaps as tables spell them."""

import math
import re

_GAP = re.compile(
    r"|[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1[.,]#(?:[qs]nan|ind)\d*(?:e[-+]\d+)?)|#?n/?a|n\.[ad]\.?"
    r"|#(?:n/a n/a|nv|n/[bd]|i/t|н/д|yok)"
    r"|<na>|nat|null|\(null\)|none|nil|missing|\\n|-{1,3}|[\u2013\u2014\u2212]",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\u2012\uff0d", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u200a\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f", "")
    | {"\u2019": "'", "\u02bc": "'", "\uff0b": "+", "\uff0e": "."}
)
_LONGEST = 1100  # The exact expansion of any double fits.


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)(?P<whole>\d*+|(?:{grouped}{in_lakhs})(?!.*[eEdD]))"
        rf"(?:[{decimal}](?P<fraction>\d*+|(?:\d{{3}} )+\d{{1,3}}))?"
        # Fortran drops the letter to make room for an exponent's third digit.
        r"(?:[eEdDqQ](?P<exponent>[-+]?\d+)|(?(fraction)(?P<bare>[-+]\d{3})|(?!)))?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Exact(str):
    """A sheet's real number, as its repr: never ambiguous, and no evidence of a decimal mark."""


def respelled(cell: str, decimal: str) -> str | None:
    """As Python spells it, with the same digits in the same order; None if it is no number."""
    text = cell.strip()
    if len(text) > _LONGEST:
        return None
    if decimal == "." and _PLAIN.fullmatch(text):
        return text
    if not text.isascii():
        text = text.translate(_SIGNS)
    if not (parts := _GRAMMARS[decimal].fullmatch(unquoted(text))):
        return None
    whole, exponent = re.sub(r"\D", "", parts["whole"]), parts["exponent"] or parts["bare"]
    fraction = (parts["fraction"] or "").replace(" ", "")
    return f"{parts['sign']}{whole}.{fraction}" + (f"e{exponent}" if exponent else "")


def unquoted(text: str) -> str:
    """Without the quotes that a CSV reader leaves: 'single ones', and a spreadsheet's ="..."."""
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def number(cell: str, decimal: str) -> float:
    """NaN for a gap, and infinite for anything else that is not a finite number."""
    if isinstance(cell, Exact):
        return float(cell)
    if (text := respelled(cell, decimal)) is not None:
        return float(text)
    return math.nan if is_gap(cell) else math.inf


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(unquoted(cell.strip())))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_PLAIN.fullmatch(cell) or respelled(cell, ".") or respelled(cell, ","))
