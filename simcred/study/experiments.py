"""A site's experiments: one to a file, side by side in a file, or one under another."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError, Warn, choices, listed, located
from simcred.study.names import TIME_UNITS, named_like, only, selected
from simcred.study.schema import SiteKeys
from simcred.study.tables import Table, read_table

ColumnUse = tuple[str, str]  # ("output", name), ("input", name) or ("tolerance", label)


@dataclass(frozen=True)
class Experiment:
    name: str
    table: Table
    rows: Integers  # its own, of the table's
    instants: Floats
    in_time: bool  # If not, its instants only number the rows, from 0.
    time_column: str | None
    columns: Mapping[ColumnUse, str]
    unused: Sequence[str]  # the table's columns that the study gives no use

    def values(self, use: ColumnUse) -> Floats:
        """Over its instants; all NaN where it has no such column."""
        if use not in self.columns:
            return np.full(len(self.rows), np.nan)
        return self.table.numbers(self.columns[use])[self.rows]

    def place(self, instant: int, use: ColumnUse) -> str:
        return self.table.place(self.rows[instant], self.columns[use])


def read_experiments(
    files: Mapping[str, Path],
    site: SiteKeys,
    named: Mapping[ColumnUse, Sequence[str]],
    needs_time: bool,
    warn: Warn,
) -> list[Experiment]:
    """Read the files, and find in each the columns that the study names."""
    stems = [path.stem for path in map(Path, files)]
    experiments = []
    for (name, path), stem in zip(files.items(), stems, strict=True):
        table = read_table(path, name, site.decimal)
        file_label = stem if stems.count(stem) == 1 else name
        for own in _experiments_in(table, site, named, needs_time, warn):
            parts = [file_label] if len(files) > 1 or not own.name else []
            experiments.append(replace(own, name=":".join(filter(None, [*parts, own.name]))))
    return experiments


def with_outputs(experiment: Experiment, outputs: Sequence[str], warn: Warn) -> Experiment:
    """Give each output that has no column yet the one named like it, or the only one left."""
    columns, unused = dict(experiment.columns), list(experiment.unused)
    missing = [output for output in outputs if ("output", output) not in columns]
    with located(experiment.table.name):
        for output in sorted(missing, key=lambda name: name not in unused):
            others = [name for name in outputs if name != output]
            free = [c for c in unused if not any(c in _same_case(name, unused) for name in others)]
            if matches := _same_case(output, unused) or named_like(output, free):
                columns["output", output] = only(matches, output)
                unused.remove(matches[0])
        if (
            len(outputs) == len(missing) == len(unused) == 1
            and ("output", outputs[0]) not in columns
        ):
            columns["output", outputs[0]] = unused.pop()
        if not any(use == "output" for use, _ in columns):
            raise StudyError(
                f"no column matches the model's outputs ({listed(outputs)}); the file has "
                f"{listed(experiment.table.columns)}. Name one in the site, as in "
                f'columns = {{ {outputs[0]} = "{(unused or ["NAME"])[0]}" }}.'
            )
    if unused and (unmatched := [name for name in outputs if ("output", name) not in columns]):
        warn(
            f"{experiment.table.name}: no column matches {listed(unmatched)}, so that is not "
            f"compared, and nothing uses {listed(unused)}. Pair them with `columns` if they belong."
        )
    return replace(experiment, columns=columns, unused=unused)


def _same_case(name: str, columns: Sequence[str]) -> list[str]:
    return [column for column in named_like(name, columns) if column.startswith(name)]


def _experiments_in(
    table: Table,
    site: SiteKeys,
    named: Mapping[ColumnUse, Sequence[str]],
    needs_time: bool,
    warn: Warn,
) -> list[Experiment]:
    with located(table.name):
        group = _one_column(site.experiment, table, "experiment")
        stated = {name for names in named.values() for name in names}
        time = _time_column(table, site, {*stated, group}, needs_time)
        reserved = [column for column in (time, group) if column]
        chosen: dict[ColumnUse, list[str]] = {}
        for use, patterns in sorted(named.items(), key=lambda item: item[0][0] == "output"):
            taken = [c for other in chosen for c in chosen[other] if use[0] == "output"]
            with located(f"the {use[0]} {use[1]!r}"):
                chosen[use] = selected(patterns, table.columns, [*reserved, *taken])
        labels = _side_by_side(chosen)
    used = {*reserved, *(column for columns in chosen.values() for column in columns)}
    unused = [column for column in table.columns if column not in used]
    experiments = []
    for label, rows in _groups(table, group).items():
        instants = _instants(table, rows, time, site.dt, needs_time, warn)
        in_time = instants is not None
        if instants is None:  # A static model's rows need no order, and then have no times.
            instants = np.arange(len(rows), dtype=np.float64)
        for index, side in enumerate(labels):
            columns = {use: names[index % len(names)] for use, names in chosen.items()}
            name = ":".join(filter(None, [label, side]))
            experiments.append(
                Experiment(name, table, rows, instants, in_time, time, columns, unused)
            )
    return experiments


def _one_column(name: str | None, table: Table, key: str) -> str | None:
    if name is None:
        return None
    if not (matches := named_like(name, table.columns)):
        raise StudyError(
            f"{key} = {name!r}: there is no such column. {choices(name, table.columns)}"
        )
    return only(matches, name)


def _time_column(
    table: Table, site: SiteKeys, taken: Collection[str | None], needs_time: bool
) -> str | None:
    if site.time is not None or site.dt is not None:
        return _one_column(site.time, table, "time")
    free = [column for column in table.columns if column not in taken or column in ("t", "time")]
    # A capital T is a temperature more often than a time, so it comes last.
    matches = (
        [column for column in free if column in ("t", "time")]
        or named_like("time", free, TIME_UNITS)
        or named_like("t", [c for c in free if needs_time or c[0] != "T"], TIME_UNITS)
    )
    if len(matches) > 1:
        raise StudyError(f'time could be any of {listed(matches)}. Choose with time = "NAME".')
    if needs_time and not matches:
        raise StudyError(
            f"there is no column named t or time; the file has {listed(table.columns)}. Name it "
            'in the site with time = "NAME", or give the sampling interval as dt.'
        )
    return matches[0] if matches else None


def _side_by_side(chosen: Mapping[ColumnUse, list[str]]) -> list[str]:
    """A label for each experiment that stands beside others; one empty label if none does."""
    outputs = [columns for use, columns in chosen.items() if use[0] == "output"]
    labels = max(outputs, key=len, default=[""])
    for (kind, name), columns in chosen.items():
        if len(columns) != len(labels) and (len(columns) > 1 or kind == "output"):
            raise StudyError(
                f"{len(labels)} experiment(s) stand side by side ({listed(labels)}), but the "
                f"{kind} {name!r} has the columns {listed(columns)}. Give it one for each."
            )
    return labels if len(labels) > 1 else [""]


def _groups(table: Table, column: str | None) -> dict[str, Integers]:
    if column is None:
        return {"": np.arange(len(table.lines))}
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(table.texts(column)):
        if not text.strip():
            raise StudyError(f"{table.place(row, column)}: name the experiment in every row.")
        rows.setdefault(text.strip(), []).append(row)
    return {label: np.array(own) for label, own in rows.items()}


def _instants(
    table: Table, rows: Integers, column: str | None, dt: float | None, needed: bool, warn: Warn
) -> Floats | None:
    if dt is not None:
        if table.lines[-1] - table.lines[0] >= len(table.lines):
            warn(
                f"{table.name}: empty rows among the data were passed over, and take no time. If "
                "they are missing samples, write NaN in them."
            )
        return dt * np.arange(len(rows), dtype=np.float64)
    if column is None:
        return None
    instants = table.numbers(column)[rows]
    if (np.diff(instants) > 0).all() and not np.isnan(instants[0]):
        return instants
    if not needed:
        return None
    if len(gaps := np.flatnonzero(np.isnan(instants))):
        raise StudyError(f"{table.place(rows[gaps[0]], column)}: the time is missing. Fill it in.")
    wrong = int(np.argmax(np.diff(instants) <= 0)) + 1
    now, before = instants[wrong], instants[wrong - 1]
    fault = (
        f"repeats ({now:.12g})"
        if now == before
        else f"runs backwards ({before:.12g}, then {now:.12g})"
    )
    raise StudyError(
        f"{table.place(rows[wrong], column)}: time {fault}. It must increase from row to row. If "
        'the file holds several experiments, name their column with experiment = "NAME".'
    )
