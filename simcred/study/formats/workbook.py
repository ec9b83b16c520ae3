"""The cells of xlsx, xlsb, xls and ods workbooks, through calamine."""

import re
import zipfile
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from simcred.errors import StudyError
from simcred.study.formats.limits import confirm_columns, confirm_unpacked
from simcred.study.formats.xlsx_cells import confirm_extent, sheet_parts, valueless_cells
from simcred.study.text.clock_forms import clock_form

Cell = str | float

_DAY_ZERO = datetime(1899, 12, 31)
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,:\s]*([eE][-+]?\d+)?\s*")


class Workbook:
    def __init__(self, path: Path, closing: ExitStack) -> None:
        self._form, self._parts = "xls", {}
        file = closing.enter_context(path.open("rb"))  # Given a path, calamine goes by its ending.
        if file.read(2) == b"PK":
            self._archive = closing.enter_context(zipfile.ZipFile(path))
            unpacked = sum(member.file_size for member in self._archive.infolist())
            confirm_unpacked(unpacked, path.stat().st_size)
            if broken := self._archive.testzip():  # calamine stops short of the checksums.
                raise zipfile.BadZipFile(f"{broken} fails its checksum")
            self._parts = sheet_parts(self._archive)
            is_open = "content.xml" in self._archive.namelist()
            self._form = "xlsx" if self._parts else "ods" if is_open else "xlsb"
        file.seek(0)
        try:
            self._book = closing.enter_context(CalamineWorkbook.from_filelike(file))
        except PasswordError:
            raise StudyError("the workbook has a password. Save a copy without one.") from None
        self._merged: dict[str, list[tuple[int, int, int]]] = {}
        self._last: tuple[str, list[list[Cell]]] | None = None

    def described(self) -> dict[str, Any]:
        sheets = self._book.sheets_metadata
        return {
            "format": self._form,
            "sheets": [sheet.name for sheet in sheets],
            "hidden": [one.name for one in sheets if one.visible != SheetVisibleEnum.Visible],
        }

    def depth(self, name: str) -> int:
        """0 if it is empty, 1 with text, 2 with a number, 3 with numbers one under another."""
        depth, columns = 0, set[int]()
        for row in self.rows(name):
            numeric = {
                column
                for column, cell in enumerate(row)
                if not isinstance(cell, str) or _NUMBER.fullmatch(cell)
            }
            if numeric & columns:
                return 3
            columns |= numeric
            depth = max(depth, 2 if numeric else any(row))
        return int(depth)

    def rows(self, name: str) -> list[list[Cell]]:
        """From A1."""
        if self._last is None or self._last[0] != name:
            self._last = name, self._read(name)
        return self._last[1]

    def merged(self, name: str) -> list[tuple[int, int, int]]:
        """The column, from 0, and the first and last row, from 1, of cells merged downwards."""
        self.rows(name)
        return self._merged.get(name, [])

    def _read(self, name: str) -> list[list[Cell]]:
        kind = next(sheet.typ for sheet in self._book.sheets_metadata if sheet.name == name)
        if kind != SheetTypeEnum.WorkSheet:
            return []
        valueless = valueless_cells(self._archive, self._parts[name]) if self._parts else {}
        sheet = self._book.get_sheet_by_name(name)
        if sheet.end is None:
            return []
        confirm_extent(sheet.end[0] + 1, sheet.end[1] + 1)
        confirm_columns(sheet.end[1] + 1)
        stored = sheet.to_python(skip_empty_area=False)
        # Beside a date, even a cell that is formatted as a duration may be its time of day.
        timed = next((row for row in stored if timedelta in map(type, row)), ())
        elapsed = not any(map(_is_date, timed))
        rows: list[list[Cell]] = [
            [cell if isinstance(cell, (float, str)) else _plain(cell, elapsed) for cell in row]
            for row in stored
        ]
        for (row, column), text in valueless.items():
            rows += [[""] * len(rows[0]) for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        width = max(map(len, rows))
        for cells in rows:
            cells += [""] * (width - len(cells))
        ranges = sheet.merged_cell_ranges or ()
        self._merged[name] = [(a[1], a[0] + 1, b[0] + 1) for a, b in ranges if a[1] == b[1]]
        for first, last in ranges:
            _spread(rows, first, last)
        return rows


def contents(path: Path, closing: ExitStack) -> Workbook:
    return Workbook(path, closing)


def _is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        form = clock_form(cell.strip())
        return form is not None and form[0] == "stamp" and ":" not in cell
    return cell.time() == time() if isinstance(cell, datetime) else isinstance(cell, date)


def _plain(cell: Any, elapsed: bool) -> Cell:
    """With `elapsed`, a duration is given its days, so that it reads as no time of day."""
    elapsed &= isinstance(cell, timedelta)
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int):
        return float(cell)
    if isinstance(cell, time):
        cell = datetime.combine(_DAY_ZERO, cell)
    elif isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())
    if isinstance(cell, datetime):
        if cell >= datetime(1900, 2, 28):
            return cell.isoformat(" ")
        cell -= _DAY_ZERO  # A time past 24 h, though formatted as a time of day.
    minutes, rest = divmod(abs(cell), timedelta(minutes=1))
    sign = "-" if cell < timedelta() else ""
    hours = f"{minutes // 1440}:{minutes // 60 % 24:02}" if elapsed else minutes // 60
    return f"{sign}{hours}:{minutes % 60:02}:{rest.total_seconds():09.6f}"


def _spread(rows: list[list[Any]], first: tuple[int, int], last: tuple[int, int]) -> None:
    """Merged text names each row of numbers beside it, or each heading under it.

    A merged number stays one measurement.
    """
    (top, left), (bottom, right) = first, last
    if top >= len(rows) or left >= len(rows[top]) or not isinstance(text := rows[top][left], str):
        return
    if left == right:
        for row in rows[top + 1 : bottom + 1]:
            if any(isinstance(cell, float) for cell in row):
                row[left] = text
    elif top == bottom and top + 1 < len(rows) and sum(map(bool, rows[top])) > 1:
        under = rows[top + 1][left : right + 1]
        if all(isinstance(cell, str) and cell for cell in under):
            rows[top][left : right + 1] = [text] * len(under)
