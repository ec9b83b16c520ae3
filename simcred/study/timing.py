"""When a table's rows were measured: by a column, a stated interval or the file's own sampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError, listed
from simcred.study.columns import Columns, is_measurable
from simcred.study.conversion import converted_times
from simcred.study.keys import TIME
from simcred.study.names import is_headerless
from simcred.study.table_keys import Conversion, TableKeys
from simcred.study.tables import Table

Source = Literal["column", "timestamps", "durations", "dt", "sampling", "none"]


@dataclass(frozen=True)
class Timing:
    """That of the columns which one experiment, or one run, reads together."""

    table: Table
    keys: TableKeys
    source: Source
    column: str  # the time column, or else one whose length and sampling the others must have

    @property
    def length(self) -> int:
        return self.table.length(self.column)

    @property
    def stated_unit(self) -> str:
        """The file's, before any conversion."""
        if self.source == "column":
            return self.table.unit(self.column)
        return "" if self.source in ("dt", "none") else "s"

    @property
    def unit(self) -> str:
        return self.keys.conversions[TIME].unit_from(self.stated_unit)

    def instants(self, rows: Integers) -> Floats | None:
        """Of one experiment's rows, which are in order, with NaN where a row has no time."""
        if self.source == "none":
            return None
        if self.keys.dt is not None:
            return self.keys.dt * np.arange(len(rows), dtype=np.float64)
        read = self.table.own_instants if self.source == "sampling" else self.table.times
        times = np.asarray(read(self.column))
        times = times if len(rows) == len(times) else times[rows]
        where = f"{self.table.name}, time"
        if self.source == "timestamps" and not (missing := np.isnan(times)).all():
            times = converted_times(
                times, Conversion(offset=-float(times[missing.argmin()])), where
            )
        return converted_times(times, self.keys.conversions[TIME], where)

    def fits(self, column: str) -> bool:
        if self.table.length(column) != self.length:
            return False
        return self.source != "sampling" or _sampled_alike(self.table, column, self.column)

    def require_fit(self, column: str) -> None:
        table = self.table
        if table.length(column) != self.length:
            raise StudyError(
                f"{table.name}: {column!r} has {table.length(column):,} values, but "
                f"{self.column!r} has {self.length:,}. Columns that are read together must be "
                "equally long. Choose such with `time` and `columns`."
            )
        if not self.fits(column):
            raise StudyError(
                f"{table.name}: {column!r} and {self.column!r} were sampled at different instants. "
                "Give each a site of its own, or state one time for both with `time` or `dt`."
            )

    def refuse_disorder(self, instants: Floats, rows: Integers, repeats: bool, remedy: str) -> None:
        """`rows` are those of the instants. With `repeats`, time may stand still."""
        if len(gaps := np.flatnonzero(np.isnan(instants))):
            place = self.table.place(int(rows[gaps[0]]), self.column)
            raise StudyError(f"{place}: the time is missing. Fill it in.")
        steps = np.diff(instants)
        for wrong in np.flatnonzero(steps < 0 if repeats else steps <= 0)[:1]:
            before, now = instants[wrong : wrong + 2]
            fault = (
                f"repeats ({now:.12g})"
                if now == before
                else f"runs backwards ({before:.12g}, then {now:.12g})"
            )
            place = self.table.place(int(rows[wrong + 1]), self.column)
            raise StudyError(f"{place}: time {fault}. {remedy}")


def increases(instants: Floats) -> bool:
    return bool((instants[1:] > instants[:-1]).all() and not np.isnan(instants[0]))


def timing_of(table: Table, keys: TableKeys, columns: Columns, needs_time: bool) -> Timing:
    used = [*columns.by_use.values(), *filter(None, [columns.group])]
    source: Source
    if time := columns.time:
        clock: Source = "timestamps" if table.is_timestamps(time) else "durations"
        timing = Timing(table, keys, clock if table.is_clock(time) else "column", time)
    else:
        leader = (
            used[0] if columns.by_use else _typical(table, keys, columns.unused or table.columns)
        )
        source = "none" if table.own_instants(leader) is None else "sampling"
        timing = Timing(table, keys, source if keys.dt is None else "dt", leader)
    if timing.source == "none" and (needs_time or keys.time):
        raise StudyError(f"{table.name}: {_no_time(table)}")
    for column in used:
        timing.require_fit(column)
    return timing


def _typical(table: Table, keys: TableKeys, columns: Sequence[str]) -> str:
    """Where no column is named, one that stands for all those that an output could have."""

    def alike(one: str, other: str) -> bool:
        same_length = table.length(one) == table.length(other)
        return same_length and (keys.dt is not None or _sampled_alike(table, one, other))

    if all(alike(column, columns[0]) for column in columns[1:]):
        return columns[0]
    measurable = [column for column in columns if is_measurable(table, column)] or columns
    first, *others = [column for column in measurable if table.length(column) > 1] or measurable
    if unlike := [column for column in others if not alike(column, first)]:
        raise StudyError(
            f"{table.name}: {first!r} and {listed(unlike)} differ in length or sampling. Choose "
            f'the columns to read, as in columns = {{ OUTPUT = "{first}" }}.'
        )
    return first


def _sampled_alike(table: Table, one: str, other: str) -> bool:
    """Of two columns of one length."""
    mine, theirs = table.own_instants(one), table.own_instants(other)
    if mine is None or theirs is None or not len(mine):
        return (mine is None) == (theirs is None)
    step = abs(mine[-1] - mine[0]) / max(len(mine) - 1, 1)
    began, they_began = table.began(one), table.began(other)
    # Channels that share a converter start a part of a step apart.
    if (
        began
        and they_began
        and abs(began - they_began) >= max(0.99 * np.diff(mine[:2]).sum(), 2e-6)
    ):
        return False
    return mine is theirs or bool(np.abs(mine - theirs).max() <= 1e-3 * step)


def _no_time(table: Table) -> str:
    if is_headerless(table.header):
        return (
            f"it has no header, so choose among its {len(table.header)} column(s) by number, "
            "counting from 1, as in time = 1 and columns = { OUTPUT = 2 }. If none is time, give "
            "the sampling interval as dt."
        )
    return (
        f"there is no column named t or time; the file has {listed(table.columns)}. Name it with "
        'time = "NAME", or give the sampling interval as dt.'
    )
