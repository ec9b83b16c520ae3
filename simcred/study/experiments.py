"""A site's experiments: one to a file, side by side in a file, or one under another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError, Warn, listed
from simcred.study.columns import Columns, named_columns
from simcred.study.formats.reading import read_table
from simcred.study.keys import ColumnUse
from simcred.study.schema import SiteKeys
from simcred.study.tables import Table


@dataclass(frozen=True)
class Experiment:
    name: str
    table: Table
    rows: Integers  # its own, of the table's
    instants: Floats
    in_time: bool  # If not, its instants only number the rows, from 0.
    columns: Columns

    def values(self, use: ColumnUse) -> Floats:
        """Over its instants; all NaN where it has no such column."""
        if use not in self.columns.by_use:
            return np.full(len(self.rows), np.nan)
        return self.table.numbers(self.columns.by_use[use])[self.rows]

    def place(self, instant: int, use: ColumnUse) -> str:
        return self.table.place(self.rows[instant], self.columns.by_use[use])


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
        table = read_table(path, name, site)
        file_label = stem if stems.count(stem) == 1 else name
        for own in _experiments_in(table, site, named, needs_time, warn):
            parts = [file_label] if len(files) > 1 or not own.name else []
            experiments.append(replace(own, name=":".join(filter(None, [*parts, own.name]))))
    return experiments


def warn_of_mixed_units(
    experiments: Sequence[Experiment], outputs: Sequence[str], warn: Warn
) -> None:
    """Experiments are pooled as they stand, so say where their files state different units."""
    sources = {"time": [(one.table, one.columns.time) for one in experiments]} | {
        repr(output): [
            (one.table, one.columns.by_use.get(("output", output))) for one in experiments
        ]
        for output in outputs
    }
    for what, own in sources.items():
        by_unit = {
            table.unit(
                column
            ).casefold(): f"{table.unit(column)} in {table.name}, column {column!r}"
            for table, column in own
            if column and table.unit(column)
        }
        if len(by_unit) > 1:
            warn(
                f"{what} has different units, which are not converted: "
                + "; ".join(by_unit.values())
            )


def _experiments_in(
    table: Table,
    site: SiteKeys,
    named: Mapping[ColumnUse, Sequence[str]],
    needs_time: bool,
    warn: Warn,
) -> list[Experiment]:
    group, side_by_side = named_columns(table, site, named, needs_time)
    time = next(iter(side_by_side.values())).time
    experiments = []
    groups = _groups(table, group)
    if (
        needs_time
        and len(groups) > 1
        and (lone := [k for k, rows in groups.items() if len(rows) == 1])
    ):
        warn(f"{table.name}: {listed(lone)} has one row, yet counts as a whole experiment.")
    for label, rows in groups.items():
        instants = _instants(table, rows, time, site.dt, needs_time, warn)
        in_time = instants is not None
        if instants is None:  # A static model's rows need no order, and then have no times.
            instants = np.arange(len(rows), dtype=np.float64)
        for side, columns in side_by_side.items():
            name = ":".join(filter(None, [label, side]))
            experiments.append(Experiment(name, table, rows, instants, in_time, columns))
    return experiments


def _groups(table: Table, column: str | None) -> dict[str, Integers]:
    if column is None:
        return {"": np.arange(table.length(table.columns[0]))}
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
        if table.skips_rows:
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
