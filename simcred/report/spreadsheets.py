"""A run's results as CSV tables."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from simcred.store.layout import node_name
from simcred.store.runs import job_summaries

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_ROWS_AT_ONCE = 100_000

Sheet = tuple[list[str], Iterable[str]]  # the parts of its name, and its text in pieces


def sheets(summary: Mapping[str, Any], data: xr.DataTree) -> Iterator[Sheet]:
    """Each job's figures and lists, then the variables of each group that share their axes."""
    for name, job in job_summaries(summary).items():
        yield from _records([node_name(name)], [job], {})
    for node in data.subtree:
        group, by_axes = node.to_dataset(), dict[tuple[Any, ...], list[Any]]()
        for variable, values in group.data_vars.items():
            by_axes.setdefault(values.dims, []).append(variable)
        for axes, names in by_axes.items():
            path = [*map(unquote, node.path.strip("/").split("/")), "-".join(axes) or "values"]
            yield ["curves", *map(node_name, path)], _variables(group[sorted(names)])


def _records(
    name: list[str], records: Sequence[Mapping[str, Any]], inherited: Mapping[int, Any]
) -> Iterator[Sheet]:
    """A list of tables within a record becomes a sheet of its own, whose rows name that record."""
    rows, inner = [], dict[str, tuple[list[Any], dict[int, Any]]]()
    for number, record in enumerate(records):
        row, lists = dict(inherited.get(number, {})), {}
        for key, value in _flat(record, ""):
            if isinstance(value, list) and value and all(isinstance(k, Mapping) for k in value):
                lists[key] = value
            else:
                row[key] = value
        rows.append(row)
        known = {k: row[k] for k in ("site", "output", "tolerance", "name") if k in row}
        for key, own in lists.items():
            every, parents = inner.setdefault(key, ([], {}))
            parents |= dict.fromkeys(range(len(every), len(every) + len(own)), known)
            every += own
    headings = list(dict.fromkeys(key for row in rows for key in row))
    if len(name) == 1:
        yield name, [_text([("field", "value"), *rows[0].items()])]
    else:
        yield name, [_text([headings, *([row.get(k) for k in headings] for row in rows)])]
    for key, (every, parents) in inner.items():
        yield from _records([*name, node_name(key)], every, parents)


def _flat(record: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif (
            isinstance(value, list)
            and value
            and not any(isinstance(k, Mapping | list) for k in value)
        ):
            yield from ((f"{prefix}{key}.{k}", own) for k, own in enumerate(value, 1))
        else:
            yield f"{prefix}{key}", value


def _variables(group: xr.Dataset) -> Iterator[str]:
    first = next(iter(group.data_vars.values()))
    names = [*(k for k in first.dims if k not in group.coords), *group.coords, *group.data_vars]
    names.sort(key=lambda k: first.dims.index(k) if k in first.dims else len(first.dims))
    columns = [group[k].broadcast_like(first).transpose(*first.dims).values for k in names]
    units = [group[k].attrs.get("units") for k in names]
    yield _text([[f"{k} ({unit})" if unit else k for k, unit in zip(names, units, strict=True)]])
    for start in range(0, first.size, _ROWS_AT_ONCE):
        rows = np.unravel_index(range(start, min(start + _ROWS_AT_ONCE, first.size)), first.shape)
        part = [own[rows].ravel().tolist() for own in columns]
        yield _text(zip(*part, strict=True))


def _text(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO()).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would take some text for a formula, unless an apostrophe comes first."""
    if isinstance(value, list):
        return json.dumps(value) if value else ""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return "" if value != value else value
