"""LabVIEW's text files. Segments follow one another, and a channel is known by its name.

lvm_read is not used: it unpickles a file that it finds beside the data.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError
from simcred.study.formats.contents import Contents
from simcred.study.formats.limits import damaged
from simcred.study.formats.lvm_segments import Segment, cell, split_segments, unescaped
from simcred.study.formats.variables import Array, Variable
from simcred.study.text.decoding import read_text

Heading = tuple[str, int]  # a name, and how many columns before it have that name
_X = "X_Value"


def contents(path: Path, _: ExitStack) -> Contents:
    header, segments = split_segments(read_text(path))
    file = _Channels(segments, header.tag("X_Columns", 1) or "One")
    warnings = []
    for segment in segments:
        stated = [int(n) for n in segment.tags.get("Samples", [])[1:] if n.strip().isdecimal()]
        if len(segment.rows) < max(stated, default=0):
            fault = (
                f"the segment from row {segment.lines[0]} declares {max(stated):,} samples, but "
                f"has {len(segment.rows):,}."
            )
            if header.tag("Multi_Headings", 1) == "Yes":
                raise damaged(fault)
            warnings.append(f"{fault} Is it cut short?")
    lines = [line for segment in segments for line in segment.lines]
    return Contents(file.variables(), "LabVIEW", lines=lines, warnings=warnings)


class _Channels:
    def __init__(self, segments: Sequence[Segment], x_columns: str) -> None:
        self._segments, self._x_columns = segments, x_columns
        self._places = [self._headings(segment) for segment in segments]
        self._shape = (sum(len(segment.rows) for segment in segments),)

    def variables(self) -> Iterator[Variable]:
        headings = dict.fromkeys(heading for places in self._places for heading in places)
        owner: Heading | None = None
        for heading, following in zip(headings, [*list(headings)[1:], None], strict=True):
            name = heading[0]
            if name == _X and following:
                owner = following
                yield self._abscissa(heading, owner)
            elif name == "Comment":
                texts = partial(self._texts, heading)
                yield Variable((name,), self._shape, "text", texts, is_abscissa=True)
            elif owner:
                yield self._channel(heading, owner)
        if len(self._segments) > 1:
            numbers = [n for n, segment in enumerate(self._segments, 1) for _ in segment.rows]
            load = partial(np.array, numbers)
            yield Variable(("segment",), self._shape, "numbers", load, is_abscissa=True)

    def _headings(self, segment: Segment) -> dict[Heading, int]:
        width = max(map(len, segment.rows))
        names = segment.headings or next((s.headings for s in self._segments if s.headings), [])
        if not names:
            every = 2 if self._x_columns == "Multi" else width
            names = [str(column + 1) if column % every else _X for column in range(width)]
        for line, row in zip(segment.lines, segment.rows, strict=True):
            if "Comment" not in names and len(row) > len(names) and any(row[len(names) :]):
                raise StudyError(f"row {line} has more cells than there are channels. Correct it.")
        seen: Counter[str] = Counter()
        places = {}
        for column, name in enumerate(names):
            if name := name or (str(column + 1) if column < len(names) - 1 else ""):
                places[name, seen[name]] = column
                seen[name] += 1
        return places

    def _tag(self, name: str, heading: Heading) -> str:
        """A tag's values start in the second cell, even where every channel has an X column."""
        stated = {
            segment.tag(name, places[heading])
            for segment, places in zip(self._segments, self._places, strict=True)
            if heading in places
        } - {""}
        if len(stated) > 1 and name != "Delta_X":
            raise StudyError(
                f"the segments give {heading[0]!r} different values of {name}, "
                f"{' and '.join(map(repr, sorted(stated)))}. Save them as separate files."
            )
        return min(stated, default="")

    def _is_time(self, channel: Heading) -> bool:
        return self._tag("X_Dimension", channel).lower() in ("", "time")

    def _abscissa(self, heading: Heading, owner: Heading) -> Variable:
        unit = "s" if self._is_time(owner) else self._tag("X_Unit_Label", owner)
        load = partial(self._instants, heading, owner)
        return Variable(_x_path(owner), self._shape, "numbers", load, unit, is_abscissa=True)

    def _channel(self, heading: Heading, owner: Heading) -> Variable:
        step, caution, sampling, against = self._tag("Delta_X", heading), "", None, None
        if not self._is_time(heading):
            caution = f"runs along {self._tag('X_Dimension', heading)!r}, and not along time."
        elif self._x_columns != "No":
            against = _x_path(owner)
        elif _number(step) > 0:
            own = self._instants((_X, 0), heading)
            first = self._instants((_X, 0), owner)
            if np.array_equal(own, first, equal_nan=True):
                against = _x_path(owner)
            elif np.allclose(np.diff(own), _number(step), rtol=1e-6, atol=0):
                sampling = float(own[0]), _number(step)
            if re.fullmatch(r"0[.,]00\d{3}[1-9]", step) and 1e6 % int(step[2:]):
                caution = f"has its step written as {step}, which may be rounded. If so, give dt."
        is_empty = self._tag("Samples", heading) == "0" if len(self._segments) == 1 else False
        return Variable(
            heading[:1],
            (0,) if is_empty and not any(self._texts(heading)) else self._shape,
            "numbers",
            lambda: np.concatenate(list(self._numbers(heading))),
            self._tag("Y_Unit_Label", heading),
            caution=caution,
            along=0,
            sampling=sampling,
            against=against,
        )

    def _texts(self, heading: Heading) -> Array:
        texts = [
            unescaped(cell(row, places[heading])) if heading in places else ""
            for segment, places in zip(self._segments, self._places, strict=True)
            for row in segment.rows
        ]
        return np.array(texts, dtype=object)

    def _numbers(self, heading: Heading) -> Iterator[Floats]:
        for segment, places in zip(self._segments, self._places, strict=True):
            column = places.get(heading)
            texts = ["" if column is None else cell(row, column) for row in segment.rows]
            values = np.array(list(map(_number, texts)))
            for row in np.flatnonzero(np.isnan(values)):
                if texts[row].lower() not in ("", "nan"):
                    raise StudyError(
                        f"row {segment.lines[row]}, column {heading[0]!r}: {texts[row][:40]!r} is "
                        "not a number. Correct it, or leave the cell empty for a gap."
                    )
            yield values

    def _instants(self, heading: Heading, channel: Heading) -> Floats:
        """X may start again in each segment. Those that the clock shows to follow on are joined."""
        parts: list[Floats] = []
        origin = None
        written = self._numbers(heading)
        for segment, places in zip(self._segments, self._places, strict=True):
            column = places.get(channel, len(segment.headings))
            step = _number(segment.tag("Delta_X", column))
            if self._x_columns == "No":
                own = _number(segment.tag("X0", column) or "0") + step * np.arange(
                    len(segment.rows)
                )
            else:
                own = next(written)
            stamp = _stamp(segment, column)
            origin = origin or stamp
            if parts and stamp and origin and own[0] <= parts[-1][-1]:
                by_clock = parts[0][0] + (stamp - origin).total_seconds()
                if len(own) == 1:
                    own = np.array([by_clock])
                elif abs(by_clock - parts[-1][-1] - step) < max(step / 2, 2e-6):
                    own = own - own[0] + parts[-1][-1] + step
            parts.append(own)
        return np.concatenate(parts)


def _x_path(owner: Heading) -> tuple[str, str]:
    return f"{owner[0]}.{owner[1] + 1}" if owner[1] else owner[0], _X


def _number(text: str) -> float:
    """LabVIEW never groups thousands, so a comma within a cell is a decimal one."""
    try:
        return float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return math.nan


def _stamp(segment: Segment, column: int) -> datetime | None:
    written = f"{segment.tag('Date', column)} {segment.tag('Time', column)}"
    with suppress(ValueError):
        return datetime.fromisoformat(written.replace("/", "-"))
    return None
