"""Which of a table's columns is time, which are measurements, and of what."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from simcred.errors import StudyError, Warn, choices, listed, located
from simcred.study.keys import ColumnUse
from simcred.study.names import TIME_UNITS, named_like, only, selected
from simcred.study.schema import SiteKeys
from simcred.study.tables import Table

_SECOND_TIME = re.compile(r"(?:t|(?i:time))[ _.]?\d+\b.*")


@dataclass(frozen=True)
class Columns:
    """Those of one experiment."""

    time: str | None
    by_use: Mapping[ColumnUse, str]
    unused: Sequence[str]  # the table's columns that the study gives no use


def named_columns(
    table: Table, site: SiteKeys, named: Mapping[ColumnUse, Sequence[str]], needs_time: bool
) -> tuple[str | None, dict[str, Columns]]:
    """The column that names experiments, if any, and the columns of each that stands beside others.

    Where none does, there is one entry, with an empty name.
    """
    with located(table.name):
        group = _one_column(getattr(site, "experiment", None), table, "experiment")
        stated = {name for names in named.values() for name in names}
        time = _time_column(table, site, {*stated, group}, needs_time)
        reserved = [column for column in (time, group) if column]
        chosen: dict[ColumnUse, list[str]] = {}
        for use, patterns in sorted(named.items(), key=lambda item: item[0][0] == "output"):
            taken = [c for other in chosen for c in chosen[other] if use[0] == "output"]
            with located(f"the {use[0]} {use[1]!r}"):
                chosen[use] = selected(patterns, table.columns, [*reserved, *taken])
        labels = _side_by_side(chosen)
    for use, columns in chosen.items():
        if len(named[use]) < len(columns):
            chosen[use] = _paired(columns, labels)
    used = {*reserved, *(column for columns in chosen.values() for column in columns)}
    unused = [column for column in table.columns if column not in used]
    return group, {
        label: Columns(time, {use: own[index % len(own)] for use, own in chosen.items()}, unused)
        for index, label in enumerate(labels)
    }


def with_outputs(
    columns: Columns, table: Table, outputs: Sequence[str], spoken_for: Collection[str], warn: Warn
) -> Columns:
    """Give each output that has no column yet the one named like it, or else the only one left.

    `spoken_for` are columns that the study names for a use that this job does not have.
    """
    by_use, unused = dict(columns.by_use), list(columns.unused)
    # A tolerance may be read from the measurement's own column.
    free = unused + [column for (use, _), column in by_use.items() if use == "tolerance"]
    missing = [output for output in outputs if ("output", output) not in by_use]
    with located(table.name):
        for output in sorted(missing, key=lambda name: name not in free):
            theirs = [c for name in outputs if name != output for c in _same_case(name, free)]
            others = [column for column in free if column not in theirs]
            if matches := _same_case(output, free) or named_like(output, others):
                by_use["output", output] = only(matches, output)
                free.remove(matches[0])
                _warn_of_siblings(table, output, matches[0], unused, warn)
            elif (
                columns.time and _same_case(output, [columns.time]) and output not in ("t", "time")
            ):
                raise StudyError(
                    f"{columns.time!r} could be time or the output {output!r}. Name the time "
                    'column with time = "NAME", or give the sampling interval as dt.'
                )
        spare = [
            column
            for column in unused
            if column in free and column not in spoken_for and _could_be_measured(table, column)
        ]
        matched = any(use == "output" for use, _ in by_use)
        if not matched and len(outputs) == len(spare) == 1:
            by_use["output", outputs[0]] = spare.pop()
            if columns.time == "T":
                warn(f"{table.name}: 'T' is taken as time. If it is not, name it with `time`.")
        elif not matched:
            raise StudyError(
                f"no column matches the model's outputs ({listed(outputs)}); the file has "
                f"{listed(table.columns)}. Name one in the site, as in "
                f'columns = {{ {outputs[0]} = "{(spare or ["NAME"])[0]}" }}.'
            )
    if spare and (unmatched := [name for name in outputs if ("output", name) not in by_use]):
        warn(
            f"{table.name}: no column matches {listed(unmatched)}, so that is not compared, and "
            f"nothing uses {listed(spare)}. Pair them with `columns` if they belong."
        )
    if columns.time and (clocks := list(filter(_SECOND_TIME.fullmatch, spare))):
        warn(
            f"{table.name}: every column is read against {columns.time!r}, though {listed(clocks)} "
            "looks like another time. Experiments with their own times need files of their own."
        )
    return replace(columns, by_use=by_use)


def _same_case(name: str, columns: Sequence[str]) -> list[str]:
    return [column for column in named_like(name, columns) if column.startswith(name)]


def _could_be_measured(table: Table, column: str) -> bool:
    return table.has_numbers(column) and not named_like("time", [column], TIME_UNITS)


def _warn_of_siblings(
    table: Table, output: str, column: str, unused: Sequence[str], warn: Warn
) -> None:
    """The `in` of T_in reads as inches, but not when T_out stands beside it."""
    alike = re.compile(rf"{re.escape(output)}[\s_]", re.IGNORECASE)
    siblings = [other for other in unused if other != column and alike.match(other)]
    if siblings and alike.match(column):
        warn(
            f"{table.name}: {output!r} is compared with {column!r}, taking its ending for a unit, "
            f"and not with {listed(siblings)}. Name its column with `columns` to be sure."
        )


def _one_column(name: str | None, table: Table, key: str) -> str | None:
    if name is None:
        return None
    if not (matches := named_like(name, table.columns)):
        raise StudyError(
            f"{key} = {name!r}: there is no such column. {choices(name, table.columns)}"
        )
    return only(matches, name)


def _time_column(
    table: Table, site: SiteKeys, taken: Collection[str | None], needed: bool
) -> str | None:
    if site.time is not None or site.dt is not None:
        return _one_column(site.time, table, "time")
    free = [column for column in table.columns if column not in taken or column in ("t", "time")]

    def could_be_time(column: str) -> bool:
        """A capital T is a temperature more often than a time."""
        unit = table.unit(column)
        return column[0] != "T" or bool(re.fullmatch(TIME_UNITS, unit) if unit else needed)

    matches = (
        [column for column in free if column in ("t", "time")]
        or named_like("time", free, TIME_UNITS)
        or named_like("t", list(filter(could_be_time, free)), TIME_UNITS)
    )
    if len(set(matches)) > 1:
        raise StudyError(f'time could be any of {listed(matches)}. Choose with time = "NAME".')
    if needed and not matches:
        raise StudyError(
            f"there is no column named t or time; the file has {listed(table.columns)}. Name it "
            'in the site with time = "NAME", or give the sampling interval as dt.'
        )
    return matches[0] if matches else None


def _side_by_side(chosen: Mapping[ColumnUse, list[str]]) -> list[str]:
    outputs = [columns for use, columns in chosen.items() if use[0] == "output"]
    labels = max(outputs, key=len, default=[""])
    for (kind, name), columns in chosen.items():
        if len(columns) != len(labels) and (len(columns) > 1 or kind == "output"):
            raise StudyError(
                f"{len(labels)} experiment(s) stand side by side ({listed(labels)}), but the "
                f"{kind} {name!r} has the columns {listed(columns)}. Give it one for each."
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
