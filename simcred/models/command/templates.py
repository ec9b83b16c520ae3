"""Text with `{{name}}` or `{{name:format}}` in it, and the values that fill those in."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcred.errors import StudyError

_FIELD = re.compile(r"\{\{ *([^\W\d][\w.\-\[\]]*(?: \w+)*) *(?::([^{}\n]*?) *)?\}\}")
_SPEC = re.compile(
    r"(?P<align>.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{0,4})(?P<digits>\.\d{1,3})?(?P<type>[deEfFgGs]?)"
)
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


def _most_digits(value: float, width: int) -> str:
    """With a point where it is cut to fit: a fixed-width reader may assume one elsewhere."""
    if not width:
        return repr(value)
    spellings = [repr(value) if "." in repr(value) else f"{value:#.0e}"]
    for digits in range(min(width, 17), -1, -1):
        spellings += [f"{value:#.{digits}f}", re.sub(r"(?<=E[-+])0", "", f"{value:#.{digits}E}")]
    fitting = [text for text in spellings if len(text) <= width and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=repr(value))
