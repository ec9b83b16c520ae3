"""Which of a table's columns is time, and which the study names for each experiment."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, takewhile

from simcred.errors import StudyError, listed, located
from simcred.study.keys import TIME, ColumnUse
from simcred.study.names import TIME_UNITS, named_like, only, selected
from simcred.study.table_keys import TableKeys
from simcred.study.tables import Table

Named = Mapping[ColumnUse, Sequence[str | int]]


@dataclass(frozen=True)
class Columns:
    """Those of one experiment."""

    time: str | None
    by_use: Mapping[ColumnUse, str]
    unused: Sequence[str]  # the table's columns that the study gives no use
    group: str | None  # the one that tells experiments apart in a long table
    time_is_named: bool  # by the study


def named_columns(
    table: Table,
    keys: TableKeys,
    further: Named,
    needs_time: bool,
    experiment: str | int | None = None,
) -> dict[str, Columns]:
    """The columns of each experiment that stands beside others, under its name.

    Where none does, there is one entry, with an empty name. `further` are the columns that the
    study names other than in `keys`.
    """
    named = {**keys.named, **further}
    table.tell_apart(chain([experiment], *named.values()))
    with located(table.name):
        group = None if experiment is None else one_column(table, experiment, "experiment")
        chosen: dict[ColumnUse, list[str]] = {}
        if TIME in named:
            with located("time"):
                chosen[TIME] = selected(named[TIME], table.header, table.paths)
        elif keys.dt is None:
            stated = {_name(table, one) for own in named.values() for one in own}
            if time := _time_column(table, {*stated, group}, needs_time):
                chosen[TIME] = [time]
        reserved = {*chosen.get(TIME, ()), *filter(None, [group])}
        for use in sorted(named, key=lambda use: use[0] == "output"):
            if use != TIME:
                taken = {c for own in chosen.values() for c in own if use[0] == "output"}
                with located(f"the {use[0]} {use[1]!r}"):
                    chosen[use] = selected(named[use], table.header, table.paths, reserved | taken)
                    if use[0] == "output":
                        chosen[use] = _without_clocks(table, chosen[use], named[use])
        for use, patterns in named.items():
            if use[0] == "output" and (time := _numbered_time(table, patterns, chosen)):
                raise StudyError(
                    f"the output {use[1]!r}: {time!r} is the time column. Columns count from 1."
                )
        labels = _side_by_side(chosen)
    for use, columns in chosen.items():
        if use in named and len(named[use]) < len(columns):
            chosen[use] = _paired(columns, labels)
    used = reserved.union(*chosen.values())
    unused = [column for column in table.columns if column not in used]
    side_by_side = {}
    for index, label in enumerate(labels):
        by_use = {use: own[index % len(own)] for use, own in chosen.items()}
        side_by_side[label] = Columns(by_use.pop(TIME, None), by_use, unused, group, TIME in named)
    return side_by_side


def one_column(table: Table, name: str | int, key: str) -> str:
    with located(f"{key} = {name!r}"):
        return only(selected([name], table.header, table.paths), name)


def is_measurable(table: Table, column: str) -> bool:
    """Whether it could be an output, were its name no guide."""
    return (
        column not in table.indices
        and table.has_numbers(column)
        and not named_like("time", [column], TIME_UNITS)
        and not table.is_clock(column)
    )


def _name(table: Table, name: str | int) -> str:
    if isinstance(name, int):
        return "".join(table.header[name - 1 : name])
    if name in table.paths:
        return name
    return next((column for column, path in table.paths.items() if path == name), name)


def _numbered_time(
    table: Table, patterns: Sequence[str | int], chosen: Mapping[ColumnUse, list[str]]
) -> str | None:
    """The time column, where a number chooses it: a slip of those who count from 0."""
    numbered = {_name(table, one) for one in patterns if isinstance(one, int)}
    return next((time for time in chosen.get(TIME, ()) if time in numbered), None)


def _without_clocks(table: Table, columns: list[str], patterns: Sequence[str | int]) -> list[str]:
    clocks = set(filter(table.is_clock, columns))
    kept = [column for column in columns if column not in clocks]
    if clocks and len(kept) < len(patterns):  # A glob may pass over them.
        raise StudyError(
            f"{listed(sorted(clocks))} holds dates or times of day, which cannot be an output. "
            "Choose a column of numbers."
        )
    return kept


def _time_column(table: Table, taken: Collection[str | None], needed: bool) -> str | None:
    free = [column for column in table.columns if column not in taken or column in ("t", "time")]

    def could_be_time(column: str) -> bool:
        """A capital T is a temperature more often than a time."""
        if column[0] != "T":
            return True
        unit = table.unit(column)
        return bool(re.fullmatch(TIME_UNITS, unit) if unit else needed)

    matches = (
        [column for column in free if column in ("t", "time")]
        or named_like("time", free, TIME_UNITS)
        or named_like(
            "t", [c for c in free if named_like("t", [c]) and could_be_time(c)], TIME_UNITS
        )
    )
    if needed and (not matches or (matches == ["T"] and not table.unit("T"))):
        matches = list(filter(table.is_clock, free)) or matches
    if len(set(matches)) > 1:
        raise StudyError(f'time could be any of {listed(matches)}. Choose with time = "NAME".')
    return matches[0] if matches else None


def _side_by_side(chosen: Mapping[ColumnUse, list[str]]) -> list[str]:
    outputs = [columns for use, columns in chosen.items() if use[0] == "output"]
    labels = max(outputs, key=len, default=[""])
    for (kind, name), columns in chosen.items():
        if len(columns) != len(labels) and (len(columns) > 1 or kind == "output"):
            raise StudyError(
                f"{len(labels)} experiment(s) stand side by side ({listed(labels)}), but "
                f"{f'the {kind} {name!r}' if name else kind} has the columns {listed(columns)}. "
                "Give it one for each."
            )
    return labels if len(labels) > 1 else [""]


def _paired(columns: list[str], labels: list[str]) -> list[str]:
    """A glob's columns in the order of the labels, where they differ alike: y2 goes with x2."""

    def shared(names: list[str]) -> int:
        return len(list(takewhile(lambda own: len(set(own)) == 1, zip(*names, strict=False))))

    def differences(names: list[str]) -> list[str]:
        start = shared(names)
        end = shared([name[start:][::-1] for name in names])
        return [name[start : len(name) - end] for name in names]

    by_difference, wanted = (
        dict(zip(differences(columns), columns, strict=True)),
        differences(labels),
    )
    return [by_difference[key] for key in wanted] if set(wanted) == set(by_difference) else columns
