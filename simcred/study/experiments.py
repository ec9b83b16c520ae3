"""A site's experiments: one to a file, side by side in a file, or one under another."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError, Warn, listed
from simcred.study.columns import Columns, Named, named_columns
from simcred.study.conversion import converted
from simcred.study.empty_rows import EmptyRows
from simcred.study.formats.reading import read_table
from simcred.study.keys import TIME, ColumnUse
from simcred.study.schema import SiteKeys
from simcred.study.table_keys import Conversion
from simcred.study.tables import Table
from simcred.study.timing import Timing, increases, timing_of

_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")
_AS_IT_IS = Conversion()


@dataclass(frozen=True)
class Experiment:
    name: str
    table: Table
    rows: Integers  # its own, of the table's, in order
    instants: Floats
    in_time: bool  # If not, its instants only number the rows, from 0.
    columns: Columns
    timing: Timing
    conversions: Mapping[ColumnUse, Conversion]
    left_out: Integers  # rows that hold none of its values, and are no instants of it

    def values(self, use: ColumnUse) -> Floats:
        """Converted, over its instants; all NaN where it has no such column. Do not change them."""
        if (column := self.columns.by_use.get(use)) is None:
            return np.full(len(self.rows), np.nan)
        values = self.table.numbers(column)
        own = values if len(self.rows) == len(values) else values[self.rows]
        return converted(own, self.conversion(use), f"{self.table.name}, column {column!r}")

    def conversion(self, use: ColumnUse) -> Conversion:
        return self.conversions.get(use, _AS_IT_IS)

    def column(self, use: ColumnUse) -> str | None:
        return self.columns.time if use == TIME else self.columns.by_use.get(use)

    def stated_unit(self, use: ColumnUse) -> str:
        """The file's, before any conversion; "" where it states none."""
        if use == TIME:
            return self.timing.stated_unit if self.in_time else ""
        return self.table.unit(column) if (column := self.column(use)) else ""

    def unit(self, use: ColumnUse) -> str:
        """That of its values, or of its instants."""
        return self.conversion(use).unit_from(self.stated_unit(use))

    def place(self, instant: int, use: ColumnUse) -> str:
        return self.table.place(int(self.rows[instant]), self.columns.by_use[use])


@dataclass(frozen=True)
class Reading:
    """What is wanted from each of a site's files."""

    site: SiteKeys
    further: Named  # the columns of inputs and tolerances
    conversions: Mapping[ColumnUse, Conversion]
    needs_time: bool
    warn: Warn


def read_experiments(files: Mapping[str, Path | str], reading: Reading) -> list[Experiment]:
    """Read the files, and find in each the columns that the study names."""
    stems = {name: _stem(name) for name in files}
    counts = Counter(stems.values())
    experiments = []
    for name, file in files.items():
        file_label = stems[name] if counts[stems[name]] == 1 else name
        for own in _experiments_in(read_table(file, name, reading.site), reading):
            parts = [file_label] if len(files) > 1 or not own.name else []
            experiments.append(replace(own, name=":".join(filter(None, [*parts, own.name]))))
    return experiments


def _stem(name: str) -> str:
    path = PurePath(name)
    return PurePath(path.stem).stem if path.suffix.lower() in _PACKED else path.stem


def _experiments_in(table: Table, reading: Reading) -> Iterator[Experiment]:
    site, needs_time = reading.site, reading.needs_time
    sides = named_columns(table, site, reading.further, needs_time, site.experiment)
    timings = {side: timing_of(table, site, own, needs_time) for side, own in sides.items()}
    if site.dt is not None and table.skips_rows:
        reading.warn(
            f"{table.name}: empty rows among the data were passed over, and take no time. If "
            "they are missing samples, write NaN in them."
        )
    group = next(iter(sides.values())).group
    groups: dict[str, Integers | None] = {**_groups(table, group)} if group else {"": None}
    empty_rows, unnamed = EmptyRows(table), groups.pop("", None) if group else None
    if group and unnamed is not None:
        for side, columns in sides.items():
            for row in unnamed[~empty_rows.among(unnamed, columns, timings[side])][:1]:
                raise StudyError(f"{table.place(row, group)}: name the experiment in every row.")
    lone = [label for label, rows in groups.items() if rows is not None and len(rows) == 1]
    if needs_time and len(groups) > 1 and lone:
        reading.warn(f"{table.name}: {listed(lone)} has one row, yet counts as a whole experiment.")
    for label, own_rows in groups.items():
        shared: dict[object, tuple[Integers, Floats | None]] = {}
        for side, columns in sides.items():
            timing = timings[side]
            if (key := timing.length if timing.source == "dt" else timing.column) not in shared:
                rows = np.arange(timing.length) if own_rows is None else own_rows
                shared[key] = rows, timing.instants(rows)
            name = ":".join(filter(None, [label, side]))
            one = _experiment(name, columns, timing, *shared[key], empty_rows, reading)
            yield one if unnamed is None else replace(one, left_out=np.r_[one.left_out, unnamed])


def _experiment(
    name: str,
    columns: Columns,
    timing: Timing,
    rows: Integers,
    instants: Floats | None,
    empty_rows: EmptyRows,
    reading: Reading,
) -> Experiment:
    if not len(rows):
        raise StudyError(f"{timing.table.name}: the column {timing.column!r} has no values.")
    left_out = empty_rows.to_leave_out(rows, instants, columns, timing, reading.needs_time)
    if len(left_out):
        rows = np.setdiff1d(rows, left_out, assume_unique=True)
        instants = timing.instants(rows)
    if instants is not None and not increases(instants):
        if reading.needs_time:
            remedy = (
                "It must increase from row to row. If the file holds several experiments, name "
                'their column with experiment = "NAME".'
            )
            timing.refuse_disorder(instants, rows, False, remedy)
        instants = None  # A static model's rows need no order, and then have no times.
    return Experiment(
        name,
        timing.table,
        rows,
        np.arange(len(rows), dtype=np.float64) if instants is None else instants,
        instants is not None,
        columns,
        timing,
        reading.conversions,
        left_out,
    )


def _groups(table: Table, column: str) -> dict[str, Integers]:
    """The rows of each name, in the order of their first; "" has those with none."""
    import pandas as pd

    codes, spellings = pd.factorize(np.asarray(table.labels(column), dtype=object))
    merged, labels = pd.factorize(np.array([text.strip() for text in spellings], dtype=object))
    if not any(labels):
        raise StudyError(f"{table.name}, column {column!r}: name the experiment in every row.")
    codes = merged[codes]
    rows: Sequence[Integers] = np.split(
        np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]
    )
    return dict(zip(labels, rows, strict=True))
