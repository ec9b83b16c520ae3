"""The Table of a file that holds arrays. Only the columns that are asked for are loaded."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, located
from simcred.study.formats.contents import Column
from simcred.study.formats.isolation import IsolatedFile
from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.worded import has_dates, spelled_dates, spelled_times, worded_table
from simcred.study.names import splits
from simcred.study.tables import Table
from simcred.study.text.number_columns import unstated_sentinels
from simcred.study.text.numbers import number

_BLOCK_VALUES = 2**17


class VariableTable(Table):
    def __init__(self, file: IsolatedFile, name: str, keys: FormatKeys) -> None:
        described = file.ask("described")
        self._described = columns = [Column(**fields) for fields in described["columns"]]
        if all(column.problem for column in columns):
            first = "".join(f" {column.name!r} {column.problem}" for column in columns[:1])
            raise StudyError(f"there are no numbers in it that can be read.{first}")
        super().__init__(
            name,
            [column.name for column in columns],
            [column.unit for column in columns],
            {"format": described["format"]},
        )
        self.warnings += [f"{name}: {warning}" for warning in described["warnings"]]
        self.indices = {column.name for column in columns if column.is_index}
        self.paths = {column.name: column.full_name for column in columns}
        self._file, self._keys = file, keys
        self._by_name = {column.name: column for column in columns}
        self._has_twins = len(self._by_name) < len(columns)
        self._loaded: dict[str, Any] = {}
        self._blocks: dict[tuple[int, int], Any] = {}
        self._worded: dict[str, Table] = {}
        self._partnered: dict[str, Table | None] = {}
        self._sampled: dict[object, Floats] = {}
        self._times: set[str] = set()

    def numbers(self, column: str) -> Floats:
        kind = self._column(column).kind
        if kind == "text":
            return self._words(column).numbers(column)
        if kind == "timestamps":
            raise StudyError(f"{self.name}: {column!r} holds dates, not numbers. Choose another.")
        values = self._finite(column)
        self._warn_of_other_instants(column)
        return values

    def times(self, column: str) -> Floats:
        self._times.add(column)
        if pair := self._with_partner(column):
            return pair.times(column)
        if self._column(column).kind == "text":
            return self._words(column).times(column)
        return self._finite(column)

    def texts(self, column: str) -> Sequence[str]:
        values = self._values(column)
        if isinstance(values, list):
            return values
        spelled = values.astype(str).tolist()
        return ["" if text in ("nan", "NaT") else text.removesuffix(".0") for text in spelled]

    def has_numbers(self, column: str) -> bool:
        own = self._by_name[column]
        if own.kind == "text" and own.is_measurement:
            return self._words(column).has_numbers(column)
        return own.is_measurement and own.kind in ("numbers", "complex")

    def is_spoiled(self, column: str) -> bool:
        own = self._by_name[column]
        return bool(own.problem) or (
            own.kind == "text" and own.is_measurement and super().is_spoiled(column)
        )

    def is_clock(self, column: str) -> bool:
        if (kind := self._by_name[column].kind) == "text":
            return self._words(column).is_clock(column)
        return kind in ("timestamps", "durations")

    def is_timestamps(self, column: str) -> bool:
        if self._with_partner(column):
            return True
        if (kind := self._by_name[column].kind) == "text":
            return self._words(column).is_timestamps(column)
        return kind == "timestamps"

    def length(self, column: str) -> int:
        return self._by_name[column].length

    def row_number(self, row: int) -> int:
        with located(self.name):
            return int(self._file.ask("row_number", int(row)))

    def own_instants(self, column: str) -> Floats | None:
        own = self._by_name[column]
        if own.sampling:
            pieces = ((0, *own.sampling), *map(tuple, own.resumptions))
            if (key := (pieces, own.length)) not in self._sampled:
                instants = self._sampled[key] = np.arange(own.length, dtype=np.float64)
                for (first, start, step), (end, *_) in pairwise((*pieces, (own.length,))):
                    rows = slice(int(first), int(end))
                    instants[rows] = start + step * (instants[rows] - first)
            return self._sampled[key]
        if own.against and self._by_name[own.against].is_abscissa:
            return self._finite(own.against)
        return None

    def began(self, column: str) -> float | None:
        return self._by_name[column].began

    def unit(self, column: str) -> str:
        own = self._by_name[column]
        if self.is_clock(column):
            return "s"
        # Its own name and not its path, in which the F of run/F would read as farads.
        return own.unit.strip("[] ") or next(
            (unit for _, unit in splits("".join(own.path[-1:]))), ""
        )

    def _column(self, column: str) -> Column:
        return self._described[self.index(column)] if self._has_twins else self._by_name[column]

    def _values(self, column: str) -> Any:
        if column not in self._loaded:
            own = self._column(column)
            if own.problem:
                raise StudyError(f"{self.name}: {column!r} {own.problem}")
            self._loaded[column] = self._fetched(own)
            if own.caution:
                self.warnings.append(f"{self.name}: {column!r} {own.caution}")
        return self._loaded[column]

    def _fetched(self, own: Column) -> Any:
        """A matrix's columns come several at a time, as asking costs more than a short one does."""
        count = max(_BLOCK_VALUES // own.length, 1)
        start, offset = own.position - own.position % count, own.position % count * own.length
        if (key := (own.variable, start)) not in self._blocks:
            with located(self.name):
                self._blocks[key] = self._file.ask("values", *key, start + count, values=own.loads)
        return self._blocks[key][offset : offset + own.length]

    def _finite(self, column: str) -> Floats:
        """Its numbers, or a clock's seconds."""
        values = self._values(column)
        if values.dtype.kind == "c":
            for row in np.flatnonzero(np.abs(values.imag) > 0)[:1]:
                raise StudyError(
                    f"{self.place(row, column)}: {values[row]:.6g} is a complex number. Save its "
                    "real part or its magnitude, or choose another column."
                )
            values = values.real
        if self._column(column).kind == "numbers":
            values = self._without_marks(column, values)
        if values.dtype.kind in "fmM":
            for row in np.flatnonzero(np.isinf(values))[:1]:
                raise StudyError(
                    f"{self.place(row, column)}: {values[row]} is not a finite number. Correct "
                    "it, or store NaN for a gap."
                )
        if self._column(column).kind == "timestamps":
            values = values - values[np.isnan(values).argmin()]
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        return np.asarray(values, dtype=np.float64)

    def _without_marks(self, column: str, values: Any) -> Any:
        """With NaN for the values in `missing`."""
        if self._keys.missing is None:
            for doubt in unstated_sentinels(np.asarray(values, dtype=np.float64)):
                self._warn(f"{self.place(doubt.row, column)}: {values[doubt.row]:g} {doubt.fault}")
        scale = self._column(column).packing
        for given in self._keys.missing or ():
            if np.isfinite(mark := given if isinstance(given, float) else number(given, ".")):
                # Unpacking rounds, often in single precision: -9999 * 0.01 is not -99.99.
                slack = 1e-7 * (abs(mark) + scale) if scale else 0
                values = np.where(np.abs(values - mark) <= slack, np.nan, values)
        return values

    def _words(self, column: str) -> Table:
        """Numbers and dates that are stored as text are read as a text table's would be."""
        if column not in self._worded:
            self._worded[column] = self._table_of({column: self._values(column)})
        return self._worded[column]

    def _table_of(self, texts: Mapping[str, Sequence[str]]) -> Table:
        table = worded_table([self._by_name[name] for name in texts], texts, self.name, self._keys)
        table.warnings = self.warnings
        return table

    def _with_partner(self, column: str) -> Table | None:
        """A date and its time of day as one clock, where this column is either."""
        if column not in self._partnered:
            self._partnered[column] = next(self._pairs(column), None)
        return self._partnered[column]

    def _pairs(self, column: str) -> Iterator[Table]:
        if not self.is_clock(column):
            return
        own = self._column(column)
        beside = [
            other
            for other in self._described
            if other is not own and (other.length, other.path[:-1]) == (own.length, own.path[:-1])
        ]
        for other in sorted(beside, key=lambda other: abs(other.variable - own.variable)):
            if not self.is_clock(other.name) or self._is_dated(other) == self._is_dated(own):
                continue
            date, time = (own, other) if self._is_dated(own) else (other, own)
            dates = self._values(date.name)
            dates = dates if date.kind == "text" else spelled_dates(dates)
            # Within one day a duration needs no date, and keeps its own origin.
            if not dates or (time.kind != "text" and len(set(dates) - {""}) < 2):
                continue
            is_text = time.kind == "text"
            times = self._values(time.name) if is_text else spelled_times(self._finite(time.name))
            if times:
                table = self._table_of({date.name: dates, time.name: times})
                table.times(column)
                if table.found["clock"] == "timestamps":
                    yield table

    def _is_dated(self, own: Column) -> bool:
        return has_dates(self._values(own.name)) if own.kind == "text" else own.kind == "timestamps"

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _warn_of_other_instants(self, column: str) -> None:
        against = self._by_name[column].against
        if not against or not self._times or against in self._times:
            return
        theirs = self._values(against)
        if not any(np.array_equal(theirs, self._values(time)) for time in self._times):
            self._warn(
                f"{self.name}: {column!r} is read against {min(self._times)!r}, though the file "
                f"has {against!r} for it, with other instants. Give it a site of its own."
            )
