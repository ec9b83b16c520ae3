"""The Table of a file that holds arrays. Only the columns that are asked for are loaded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, located
from simcred.study.formats.contents import Column
from simcred.study.formats.isolation import IsolatedFile
from simcred.study.formats.keys import FormatKeys
from simcred.study.names import splits
from simcred.study.tables import Table
from simcred.study.text.body import Body
from simcred.study.text.cells import FewCells
from simcred.study.text.form import Form
from simcred.study.text.heading import Heading
from simcred.study.text.layout import Layout
from simcred.study.text.numbers import number
from simcred.study.text.table import TextTable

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
        self._file, self._keys = file, keys
        self._by_name = {column.name: column for column in columns}
        self._has_twins = len(self._by_name) < len(columns)
        self._loaded: dict[str, Any] = {}
        self._blocks: dict[tuple[int, int], Any] = {}
        self._worded: dict[str, Table] = {}
        self._sampled: dict[tuple[float, ...], Floats] = {}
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
            start, step = own.sampling
            if (key := (start, step, own.length)) not in self._sampled:
                self._sampled[key] = start + step * np.arange(own.length, dtype=np.float64)
            return self._sampled[key]
        if own.against and self._by_name[own.against].is_abscissa:
            return self._finite(own.against)
        return None

    def unit(self, column: str) -> str:
        own = self._by_name[column]
        if self.is_clock(column):
            return "s"
        # Its own name and not its path, in which the F of run/F would read as farads.
        return own.unit.strip("[] ") or next((unit for _, unit in splits(own.label)), "")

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
        if self._keys.missing and self._column(column).kind == "numbers":
            marks = [m if isinstance(m, float) else number(m, ".") for m in self._keys.missing]
            values = np.where(np.isin(values, marks) & np.isfinite(values), np.nan, values)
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

    def _words(self, column: str) -> Table:
        """Numbers and dates that are stored as text are read as a text table's would be."""
        if column not in self._worded:
            texts = self._values(column)
            layout = Layout(
                Heading([column], [self._by_name[column].unit], None, 0, 1),
                Body(np.arange(1, len(texts) + 1), lambda _: FewCells(texts)),
                Form(None, 1, 0, {}, ()),
                width=1,
            )
            self._worded[column] = TextTable(layout, self.name, self._keys, {})
            self._worded[column].warnings = self.warnings
        return self._worded[column]

    def _warn_of_other_instants(self, column: str) -> None:
        against = self._by_name[column].against
        if not against or not self._times or against in self._times:
            return
        theirs = self._values(against)
        if not any(np.array_equal(theirs, self._values(time)) for time in self._times):
            warning = (
                f"{self.name}: {column!r} is read against {min(self._times)!r}, though the file "
                f"has {against!r} for it, with other instants. Give it a site of its own."
            )
            if warning not in self.warnings:
                self.warnings.append(warning)
