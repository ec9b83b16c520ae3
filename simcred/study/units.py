"""Whether two spellings are one unit, and how two units of one quantity convert."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_BASES = ("m", "kg", "s", "A", "K", "mol", "rad")
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 1e-1, "h": 1e2, "k": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9}
_WORDED = {"nano": "n", "micro": "u", "milli": "m", "centi": "c", "kilo": "k", "mega": "M"}
_PREFIXED = {"m", "g", "s", "A", "K", "mol", "rad", "N", "Pa", "J", "W", "V", "Hz", "L", "bar"}
_PREFIXED |= {"Ω", "strain", "Wh"}

# Each in terms of those before it.
_DEFINITIONS = {
    "g": (1e-3, "kg"),
    "N": (1.0, "kg m/s2"),
    "Pa": (1.0, "N/m2"),
    "J": (1.0, "N m"),
    "W": (1.0, "J/s"),
    "Wh": (3600.0, "J"),
    "V": (1.0, "W/A"),
    "Ω": (1.0, "V/A"),
    "Hz": (1.0, "1/s"),
    "L": (1e-3, "m3"),
    "bar": (1e5, "Pa"),
    "atm": (101325.0, "Pa"),
    "min": (60.0, "s"),
    "h": (3600.0, "s"),
    "d": (86400.0, "s"),
    "yr": (365.25, "d"),
    "in": (0.0254, "m"),
    "ft": (0.3048, "m"),
    "mph": (0.44704, "m/s"),
    "lb": (0.45359237, "kg"),
    "lbf": (4.4482216152605, "N"),
    "kgf": (9.80665, "N"),
    "kip": (1000.0, "lbf"),
    "psi": (1.0, "lbf/in2"),
    "ksi": (1000.0, "psi"),
    "deg": (math.pi / 180, "rad"),
    "rpm": (math.pi / 30, "rad/s"),
    "strain": (1.0, "1"),
    "%": (0.01, "1"),
    "ppm": (1e-6, "1"),
    "C": (1.0, "K"),
    "F": (5 / 9, "K"),
}
_ZEROS = {"C": 273.15, "F": 459.67 * 5 / 9}  # in kelvin
_SPELLINGS = {  # in lower case, and without a plural's s
    "s": "sec second",
    "min": "min minute",
    "h": "hr hour",
    "d": "day",
    "yr": "yr year",
    "m": "meter metre",
    "um": "micron",
    "in": "inch inche",
    "ft": "foot feet",
    "g": "gram",
    "lb": "lb lbm",
    "kip": "kip",
    "N": "newton",
    "Pa": "pascal",
    "J": "joule",
    "W": "watt",
    "V": "volt",
    "A": "amp ampere",
    "Ω": "ohm",
    "Hz": "hertz",
    "L": "l liter litre",
    "K": "kelvin",
    "C": "celsius centigrade",
    "F": "fahrenheit",
    "deg": "deg degree °",
    "rad": "radian",
    "strain": "strain ε",
    "%": "pct percent",
}
_BY_SPELLING = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_DEGREES = re.compile(
    r"(?:°|\bo|grad|deg(?:rees?)?)[ ._]{0,2}(c|f|k)(?:elsius|ahrenheit|elvin)?(?![a-z])", re.I
)
_FACTOR = re.compile(r"([^\W\d_]+|[%°]|1)(?:\^?([+-]?\d))?")
_LONGEST = 40


@dataclass(frozen=True)
class Unit:
    """A value v in it is v * size + zero in the base units."""

    size: float
    powers: tuple[int, ...]  # of the base units
    zero: float = 0.0


def same_unit(one: str, other: str, of_differences: bool = False) -> bool:
    """Case counts only where both are known as written: mN is not MN, but KN is kN."""
    if _unit(one) is None or _unit(other) is None:
        return _plain(one).casefold().replace(" ", "") == _plain(other).casefold().replace(" ", "")
    change = conversion(one, other)
    return change is not None and change[0] == 1 and (of_differences or change[1] == 0)


def is_known(unit: str) -> bool:
    return _unit(unit) is not None


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The scale and offset from one to the other, if they are known units of one quantity."""
    start, end = _unit(source), _unit(target)
    if start is None or end is None or start.powers != end.powers:
        return None
    return float(f"{start.size / end.size:.12g}"), round((start.zero - end.zero) / end.size, 9)


def conversion_keys(scale: float, offset: float, unit: str = "") -> str:
    """As a study would write them."""
    keys = [f"scale = {scale:.9g}"] * (scale != 1) + [f"offset = {offset:.9g}"] * (offset != 0)
    return ", ".join(keys + [f'unit = "{unit}"'] * bool(unit))


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).strip()
    if text[:1] + text[-1:] in ("[]", "()", "{}") and not re.search(r"[][()]", text[1:-1]):
        text = text[1:-1].strip()
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    return _DEGREES.sub(lambda match: match[1].upper(), text.replace("**", "^"))


@lru_cache(maxsize=1024)
def _unit(text: str) -> Unit | None:
    """Everything after a slash divides: W/m K is W/(m K)."""
    text = _plain(text)
    if not text or len(text) > _LONGEST:
        return None
    if text == "-":
        text = "1"
    size, powers = 1.0, (0,) * len(_BASES)
    for index, side in enumerate(re.split(r"/|[ _]per[ _]", text)):
        for word in filter(None, re.split(r"[ _.*·⋅()]|-(?!\d)", side)):
            if not (factor := _FACTOR.fullmatch(word)) or not (own := _symbol(factor[1])):
                return None
            power = int(factor[2] or 1) * (-1 if index else 1)
            size *= own.size**power
            powers = tuple(a + power * b for a, b in zip(powers, own.powers, strict=True))
    if not 1e-100 < size < 1e100:
        return None
    return Unit(size, powers, _ZEROS.get(_respelled(text), 0.0))


def _respelled(word: str) -> str:
    lower = word.lower()
    return _BY_SPELLING.get(lower) or _BY_SPELLING.get(lower.removesuffix("s"), word)


def _symbol(word: str) -> Unit | None:
    word = _respelled(word)
    if word in _BASES or word == "1":
        return Unit(1.0, tuple(int(word == base) for base in _BASES))
    if word in _DEFINITIONS:
        size, definition = _DEFINITIONS[word]
        return _times(size, _unit(definition))
    if word.endswith("Nm"):
        return _unit(f"{word[:-1]} m")
    for written, prefix in [*_WORDED.items(), *zip(_PREFIXES, _PREFIXES, strict=True)]:
        start, rest = word[: len(written)], _respelled(word[len(written) :])
        if (start.lower() if len(written) > 1 else start) == written and rest in _PREFIXED:
            return _times(_PREFIXES[prefix], _symbol(rest))
    return None


def _times(size: float, unit: Unit | None) -> Unit | None:
    return unit and Unit(size * unit.size, unit.powers)
