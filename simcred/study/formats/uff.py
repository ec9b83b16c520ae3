"""The functions in a Universal File: datasets 58 and 58b. Other datasets are passed over.

pyuff is not used: it returns what there is of a function that is cut short, and finds the ends of
binary data by searching it for text.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from simcred.errors import StudyError
from simcred.study.formats.contents import Contents
from simcred.study.formats.fortran import numbers_in, words_in
from simcred.study.formats.limits import confirm_columns, damaged
from simcred.study.formats.precision import widened
from simcred.study.formats.variables import Array, Kind, Variable, as_text, seconds_in
from simcred.study.text.decoding import decoded

_END_OF_LINE = rb"(?:\r*\n|\r)"
_DELIMITER = re.compile(rb"(?<![^\r\n]) {4}-1 *(?:" + _END_OF_LINE + rb"|\Z)")
_AFTER_BINARY = re.compile(rb"[\r\n]* {4}-1 *(?:" + _END_OF_LINE + rb"|\Z)")
_HEADER = re.compile(rb"(?:[^\r\n]*" + _END_OF_LINE + rb"){12}")
_AXES = {0: "", 1: "", 17: "time", 18: "frequency", 19: "rpm", 20: "order"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


@dataclass(frozen=True)
class _Function:
    records: Sequence[str]  # numbered from 1, as in the standard; the dataset's own line is 0
    first_line: int  # of its values
    body: bytes = b""

    @cached_property
    def form(self) -> list[float]:
        """Its type of number, its length, whether it is even, its start and its step."""
        return [float(word) for word in words_in(self.records[7])]

    @property
    def count(self) -> int:
        return int(self.form[1])

    @property
    def is_even(self) -> bool:
        return self.form[2] == 1

    @property
    def is_complex(self) -> bool:
        return self.form[0] in (5, 6)

    @property
    def is_binary(self) -> bool:
        return self.records[0][6:7].lower() == "b"

    def label(self, record: int) -> str:
        return _stated(self.records[record][26:46])

    def unit(self, record: int) -> str:
        return _stated(self.records[record][46:])

    def names(self) -> tuple[str, str, str]:
        """What it could be called, the plainest first."""
        place = self.records[6]
        node, direction = place[41:51].strip(), int(place[51:55].strip() or 0)
        sense = "-+"[direction > 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < 7 else ""
        entity = _stated(place[31:41]) or ("" if node == "0" else node)
        return self.label(9), _stated(self.records[1]), entity and entity + sense

    def layouts(self) -> Iterator[np.dtype[np.void]]:
        """Of one binary point. Writers differ on the precision of an abscissa beside doubles."""
        order, number_form = self.records[0][7:].split()[:2]
        if number_form != "2":
            raise StudyError("its binary numbers are not IEEE ones. Export it as ASCII.")
        end = "<" if order == "1" else ">"
        size = 8 if self.form[0] in (4, 6) else 4
        ordinate = ("y", f"{end}c{2 * size}" if self.is_complex else f"{end}f{size}")
        for own in (size, 4):
            yield np.dtype([ordinate] if self.is_even else [("x", f"{end}f{own}"), ordinate])

    def axis(self, name: str) -> Array:
        """Its ordinate y; or its abscissa x."""
        if name == "x" and self.is_even:
            return self.form[3] + self.form[4] * np.arange(self.count)
        if self.is_binary:
            layout = next(x for x in self.layouts() if x.itemsize * self.count <= len(self.body))
            return np.frombuffer(self.body, layout, self.count)[name]
        width = 1 + self.is_complex + (not self.is_even)
        values = numbers_in(re.sub(r"\r*\n|\r", "\n", as_text(self.body)), self.first_line)
        if len(values) < width * self.count or values[width * self.count :].any():
            raise damaged(
                f"the function that starts in row {self.first_line} declares {self.count:,} "
                f"points, but has {len(values) // width:,}"
            )
        points = values[: width * self.count].reshape(-1, width)
        if name == "x":
            return points[:, 0]
        return points[:, -2] + 1j * points[:, -1] if self.is_complex else points[:, -1]


def contents(path: Path, _: ExitStack) -> Contents:
    content = path.read_bytes()
    if 0 in content[:6]:  # Only UTF-16 is decoded, as any other may have binary parts.
        content = decoded(content).content
    functions = list(_functions(content.removeprefix(codecs.BOM_UTF8)))
    if not functions:
        raise StudyError("it holds no function (dataset 58). Export the time histories.")
    named = list(zip(_names(functions), functions, strict=True))
    pairs = [_variables(name, function) for name, function in named]
    # Ordinates first, so that the third function is column 3.
    return Contents([pair[0] for pair in pairs] + [x for pair in pairs for x in pair[1:]], "UFF")


def _functions(content: bytes) -> Iterator[_Function]:
    start, line, count = 0, 1, 0
    while opening := _DELIMITER.search(content, start):
        confirm_columns(count := count + 1)
        if content[start : opening.start()].strip():
            break
        function, closing = None, _DELIMITER.search(content, opening.end())
        if content[opening.end() : opening.end() + 6].strip() == b"58":
            if not (header := _HEADER.match(content, opening.end())):
                raise damaged("a function's header is not whole")
            records = [as_text(b"|" + one)[1:] for one in re.split(_END_OF_LINE, header[0])]
            function = _Function(records, line + content.count(b"\n", start, header.end()))
            if function.form[0] not in (2, 4, 5, 6) or not 0 <= function.count < len(content):
                raise damaged(f"{records[7].strip()!r} describes no function that it could hold")
            if function.is_binary:
                closing = _end_of_binary(content, header.end(), function)
        if not closing:
            raise damaged("its last dataset has no end")
        if function and header:
            yield replace(function, body=content[header.end() : closing.start()])
        line += content.count(b"\n", start, closing.end())
        start = closing.end()
    if content[start:].strip(b" \t\r\n\0\x1a"):
        raise damaged(f"row {line} is outside any dataset")


def _end_of_binary(content: bytes, start: int, function: _Function) -> re.Match[bytes] | None:
    ends = (start + layout.itemsize * function.count for layout in function.layouts())
    return next(filter(None, (_AFTER_BINARY.match(content, end) for end in ends)), None)


def _stated(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else " ".join(field.split())


def _names(functions: Sequence[_Function]) -> Sequence[str]:
    options = list(zip(*(function.names() for function in functions), strict=True))
    for names in options:
        if all(names) and len(set(names)) == len(names):
            return names
    return [next(filter(None, own), "") for own in zip(*options, strict=True)]


def _variables(name: str, function: _Function) -> list[Variable]:
    shape, unit = (function.count,), function.unit(9)
    if below := function.unit(10):
        unit = f"({unit})/({below})"
    kind: Kind = "complex" if function.is_complex else "numbers"
    ordinate = Variable((name,), shape, kind, lambda: function.axis("y"), unit)
    purpose, axis_type = int(function.records[6][:5]), int(function.records[8][:10])
    axis, axis_unit = _AXES.get(axis_type, "abscissa"), function.unit(8)
    is_history = purpose == 1 or (purpose == 0 and (axis == "time" or seconds_in(axis_unit)))
    seconds = seconds_in(axis_unit or "s") if is_history and axis in ("", "time") else None
    if seconds is None:
        label = function.label(8) or axis or "abscissa"
        label = "lag" if label.lower() in ("t", "time") else label
        return [
            replace(ordinate, caution=f"is no time history: it runs along {label!r}."),
            Variable((name, label), shape, "numbers", lambda: function.axis("x"), axis_unit),
        ]
    if function.is_even:
        start, step = function.form[3] * seconds, function.form[4] * seconds
        return [replace(ordinate, sampling=(start, step))]
    path = (name, "abscissa")
    instants = Variable(path, shape, "numbers", lambda: widened(function.axis("x")) * seconds, "s")
    return [replace(ordinate, against=path), replace(instants, is_abscissa=True)]
