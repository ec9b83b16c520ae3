"""Text with `{{name}}` or `{{name:format}}` in it, and the values that fill those in."""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.errors import StudyError

_FIELD = re.compile(r"\{\{ *([^\W\d][\w.\-\[\]]*(?: \w+)*) *(?::([^{}\n]*?) *)?\}\}")
_SPEC = re.compile(
    r"(?P<align>.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{0,4})(?P<digits>\.\d{1,3})?(?P<type>[deEfFgGs]?)"
)
_MOST_ROUNDING = 1e-3  # of a value, or ten times that of its spread
_MOST_VALUES_REVIEWED = 10_000
_UTF16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class UnfitError(Exception):
    """A value cannot be written as its field asks."""


@dataclass(frozen=True)
class Template:
    text: str
    encoding: str = "utf-8"

    @classmethod
    def of(cls, content: bytes) -> "Template":
        """Every byte outside its fields is written back as it was, whatever the code page."""
        encoding = _UTF16.get(content[:2], "utf-8")
        try:
            return cls(content.decode(encoding, "surrogateescape"), encoding)
        except UnicodeDecodeError:
            raise StudyError("this is not a text file, or it is damaged.") from None

    def fields(self) -> Iterator[tuple[str, str]]:
        """Each one's name and format."""
        for field in _FIELD.finditer(self.text):
            if not _SPEC.fullmatch(spec := field[2] or ""):
                raise StudyError(
                    f"{field[0]} in line {self.text.count(chr(10), 0, field.start()) + 1}: "
                    f"{spec!r} is not a format. Write one as in Python: 12.5E, 10.3f, 8d, or a "
                    "width alone."
                )
            yield field[1], spec

    def refuse_near_misses(self, names: Iterable[str]) -> None:
        """Such as {{load * 1000}}, which a program might read as 0."""
        for braces in re.finditer(r"\{\{[^{}\n]*\}\}", self.text):
            if not _FIELD.fullmatch(braces[0]) and set(re.findall(r"\w+", braces[0])) & set(names):
                raise StudyError(
                    f"{braces[0]} is not a field. Write {{{{name}}}} or {{{{name:format}}}}: "
                    "nothing is calculated."
                )

    def filled(self, values: Mapping[str, Any]) -> str:
        def text(field: re.Match[str]) -> str:
            try:
                return written(values[field[1]], field[2] or "")
            except UnfitError as error:
                raise UnfitError(f"{field[0]}: {error}") from None

        return _FIELD.sub(text, self.text)

    def content(self, values: Mapping[str, Any]) -> bytes:
        return self.filled(values).encode(self.encoding, "surrogateescape")


def written(value: Any, spec: str) -> str:
    """An array's values are set apart by spaces, unless each has a width."""
    parts = _SPEC.fullmatch(spec)
    assert parts is not None
    width = int(parts["width"] or 0)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ("" if width else " ").join(written(one, spec) for one in value)
    if isinstance(value, bool) and parts["type"] in "s":
        value = str(value).lower()
    if isinstance(value, float) and parts["type"] == "d" and value.is_integer():
        value = int(value)
    if isinstance(value, float) and spec == (parts["align"] or "") + parts["width"]:
        value, spec = _most_digits(value, width), (parts["align"] or ">") + parts["width"]
    try:
        text = format(value, spec)
    except ValueError:
        raise UnfitError(f"{value!r} cannot be written with the format {spec!r}.") from None
    if width and len(text) > width:
        raise UnfitError(
            f"{text!r} is wider than its {width} columns, and would shift the fields after it."
        )
    return text


def caution(name: str, spec: str, given: Any) -> str | None:
    """Where a program would not get these values of an input as they are."""
    values, field = np.ravel(given), f"{{{{{name}:{spec}}}}}"
    if values.dtype.kind == "i" and spec.isdigit():
        return (
            f"{field} writes a whole number with no point, where a fixed-width reader may assume "
            f"one. Give the input a point, or write {{{{{name}:{spec}d}}}} if it is a count."
        )
    if values.dtype.kind != "f" or not len(values) or not spec:
        return None
    allowed = _MOST_ROUNDING * min(abs(values).max(), 10 * np.ptp(values) or np.inf)
    values = values[:_MOST_VALUES_REVIEWED]
    try:
        texts = [written(value, spec).strip() for value in values]
        errors = abs(np.array(texts, dtype=np.float64) - values)
    except (UnfitError, ValueError):
        return None
    if errors.max() <= allowed:
        return None
    return (
        f"{field} writes {float(values[errors.argmax()])!r} as {texts[errors.argmax()]}, so the "
        "program does not get the input as stated. Give the field more digits."
    )


def _most_digits(value: float, width: int) -> str:
    """With a point where it is cut to fit: a fixed-width reader may assume one elsewhere."""
    if not width:
        return repr(value)
    spellings = [repr(value) if "." in repr(value) else f"{value:#.0e}"]
    for digits in range(min(width, 17), -1, -1):
        spellings += [f"{value:#.{digits}f}", re.sub(r"(?<=E[-+])0", "", f"{value:#.{digits}E}")]
    fitting = [text for text in spellings if len(text) <= width and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=repr(value))
