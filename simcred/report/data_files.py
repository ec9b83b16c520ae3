"""What `simcred check` says of a file that it read."""

from collections.abc import Mapping
from typing import Any

from simcred.errors import listed

_OF_EVERY_FILE = ("name", "format", "rows", "rows_left_out", "columns", "unused", "time")
_MARKS = {"\t": "tab", " ": "spaces"}
_SOURCES = {
    "column": "",
    "timestamps": " since the first timestamp",
    "durations": ", read as durations",
    "dt": ", by dt",
    "sampling": ", by the file's own sampling",
}
_MOST_COLUMNS, _MOST_HOLES = 20, 3


def file_lines(file: Mapping[str, Any]) -> list[str]:
    how = [_found(key, value) for key, value in file.items() if key not in _OF_EVERY_FILE]
    lines = [f"{file['rows']:,} row(s)"]
    if file["rows_left_out"]:
        lines[0] += f", and {file['rows_left_out']:,} left out for want of values"
    if file["time"]:
        lines += _time_lines(file["time"])
    lines += map(_column, file["columns"][:_MOST_COLUMNS])
    if more := file["columns"][_MOST_COLUMNS:]:
        missing = sum(one["missing"] for one in more)
        lines.append(f"{len(more):,} more columns, with {missing:,} missing; --json lists them")
    if file["unused"]:
        lines.append(f"not used: {listed(file['unused'], 6)}")
    heading = f"File {file['name']}: {', '.join([file['format'], *how])}"
    return [heading, *(f"  {line}" for line in lines)]


def _found(key: str, value: Any) -> str:
    words = key.replace("_", " ")
    if value is None or value is False:
        return f"no {words}"
    if isinstance(value, str) and len(value) == 1:
        return f"{words} {_MARKS.get(value, repr(value))}"
    return f"{words} {value}"


def _time_lines(time: Mapping[str, Any]) -> list[str]:
    unit = f" {time['unit']}" if time["unit"] else ""
    steps = f"in steps of {time['step']:.6g}{unit}" if time["step"] else "in uneven steps"
    span = f"time from {time['start']:.10g} to {time['stop']:.10g}{unit}{_SOURCES[time['source']]}"
    lines = [span if time["start"] == time["stop"] else f"{span}, {steps}"]
    if time["holes"]:
        first = [
            f"{start:.10g} to {stop:.10g}" for start, stop in time["first_holes"][:_MOST_HOLES]
        ]
        others = ["..."] * (time["holes"] > _MOST_HOLES)
        lines.append(f"{time['holes']:,} hole(s) in time: {', '.join(first + others)}")
    return lines


def _column(column: Mapping[str, Any]) -> str:
    use = " ".join(filter(None, [column["use"], column["for"]]))
    parts = [f"{use}: column {column['number']}, {column['name']!r}"]
    converts = (column["scale"], column["offset"]) != (1, 0)
    if converts and column["stated_unit"]:
        parts.append(f"in {column['stated_unit']}")
    if column["scale"] != 1:
        parts.append(f"times {column['scale']:.10g}")
    if column["offset"]:
        parts.append(f"plus {column['offset']:.10g}")
    if column["unit"]:
        parts.append(f"{'giving' if converts else 'in'} {column['unit']}")
    if column["first"] is not None:
        parts.append(f"first {column['first']:.8g}, last {column['last']:.8g}")
    if column["missing"]:
        parts.append(f"{column['missing']:,} missing")
    return ", ".join(parts)
