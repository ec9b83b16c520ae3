"""Rows with no value in any column that an experiment uses.

Such a row is a gap like any other, unless it is no sample at all: it has no time of its own, it
records a logger's event, or it comes after the end of a measured input.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simcred.core.arrays import Floats, Integers
from simcred.errors import StudyError
from simcred.study.columns import Columns, is_measurable
from simcred.study.tables import Table
from simcred.study.timing import Timing, increases

Mask = NDArray[np.bool_]


class EmptyRows:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._measured: Mask | None = None

    def among(self, rows: Integers, columns: Columns, timing: Timing) -> Mask:
        empty = np.ones(len(rows), dtype=bool)
        for column in columns.by_use.values():
            empty &= np.isnan(self._table.numbers(column)[rows])
        if empty.any() and not any(kind == "output" for kind, _ in columns.by_use):
            empty &= ~self._could_be_measured(columns, timing)[rows]
        return empty

    def to_leave_out(
        self,
        rows: Integers,
        instants: Floats | None,
        columns: Columns,
        timing: Timing,
        needs_time: bool,
    ) -> Integers:
        disordered = needs_time and instants is not None and not increases(instants)
        inputs = [column for (kind, _), column in columns.by_use.items() if kind == "input"]
        ended = any(np.isnan(self._table.numbers(column)[rows[-1]]) for column in inputs)
        noted = self._noted if timing.source in ("timestamps", "durations", "dt") else None
        if noted is not None and len(noted) != timing.length:
            noted = None
        if not (disordered or ended or noted is not None):
            return rows[:0]
        if (empty := self.among(rows, columns, timing)).all():
            return rows[:0]
        trailing = np.logical_and.accumulate(empty[::-1])[::-1]
        out = trailing & ended
        if noted is not None:  # With dt, to leave out an earlier row would move the later ones.
            out |= noted[rows] & (trailing if timing.source == "dt" else empty)
        if disordered and instants is not None:
            out |= empty & ~_in_order(np.where(out, np.nan, instants), empty)
        return rows[out]

    def _could_be_measured(self, columns: Columns, timing: Timing) -> Mask:
        """The rows with a value in any column that an output may yet be matched to."""
        if self._measured is None:
            measured: list[Mask] = []
            counters: list[Mask] = []
            for column in columns.unused:
                if is_measurable(self._table, column) and timing.fits(column):
                    with suppress(StudyError):  # It is an error only if the column is used.
                        values = self._table.numbers(column)
                        counts_rows = len(values) > 2 and (np.diff(values) == 1).all()
                        (counters if counts_rows else measured).append(~np.isnan(values))
            self._measured = np.any(measured or counters or [np.ones(timing.length, bool)], axis=0)
        return self._measured

    @cached_property
    def _noted(self) -> Mask | None:
        """In a logger's file, the rows with text in a column that mostly has none."""
        table = self._table
        if (clock := next(filter(table.is_clock, table.columns), None)) is None:
            return None
        texts = [c for c in table.columns if not table.is_clock(c) and not table.has_numbers(c)]
        noted = np.zeros(table.length(clock), dtype=bool)
        for column in texts:
            with suppress(StudyError):  # such as two columns of one name
                if table.length(column) == len(noted):
                    own = np.asarray(table.texts(column), dtype=object) != ""
                    noted |= own & (own.mean() <= 0.5)
        return noted if noted.any() else None


def _in_order(instants: Floats, empty: Mask) -> Mask:
    """Whether each empty row's time is before the next values', and after all kept before it."""
    following = np.fmin.accumulate(np.where(empty, np.inf, instants)[::-1])[::-1]
    early_enough = instants < following
    kept = np.where(early_enough | ~empty, instants, -np.inf)
    return np.asarray(early_enough & (instants > np.fmax.accumulate(np.r_[-np.inf, kept[:-1]])))
