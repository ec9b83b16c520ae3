"""Which sheet of a workbook holds the table. Its cells are then read as a text table's are."""

from collections.abc import Sequence

from simcred.errors import StudyError, choices, listed, located
from simcred.study.formats.isolation import IsolatedFile
from simcred.study.formats.keys import FormatKeys
from simcred.study.tables import Table
from simcred.study.text.table import Exact, cell_table


def sheet_table(file: IsolatedFile, name: str, keys: FormatKeys) -> Table:
    book = file.ask("described")
    sheets, passed_over = book["sheets"], list[str]()
    if keys.sheet is None:
        sheet, passed_over = _only_table(file, sheets, book["hidden"])
    else:
        sheet = _chosen(keys.sheet, sheets)
    with located(f"sheet {sheet!r}"):
        rows = file.ask("rows", sheet)
        for row in rows:
            row[:] = [cell if isinstance(cell, str) else _exact(cell) for cell in row]
        table = cell_table(rows, f"{name}, sheet {sheet!r}" if len(sheets) > 1 else name, keys)
    table.merged = file.ask("merged", sheet)
    table.found |= {"format": book["format"], "sheet": sheet}
    if book["format"] != "xlsx" and _has_empty_cells(table):
        table.warnings.append(
            f"{name}: in this format, an error such as #DIV/0! reads as an empty cell, and so as "
            "a gap. If the sheet may have any, save it as xlsx."
        )
    if passed_over:
        table.warnings.append(
            f"{name}: the sheet {sheet!r} is read, and not the hidden {listed(passed_over)}. "
            "Choose with `sheet` to be sure."
        )
    return table


def _has_empty_cells(table: Table) -> bool:
    once = (column for column in table.columns if table.header.count(column) == 1)
    return any(table.has_numbers(column) and "" in table.texts(column) for column in once)


def _exact(number: float) -> Exact:
    """A whole number as the sheet shows it, since it may name a column or an experiment."""
    return Exact(repr(number).removesuffix(".0"))


def _chosen(wanted: str | int, sheets: Sequence[str]) -> str:
    if isinstance(wanted, int) and wanted <= len(sheets):
        return sheets[wanted - 1]
    if isinstance(wanted, int):
        raise StudyError(
            f"sheet = {wanted}, but it has {len(sheets)}: {listed(sheets)}. A name needs quotes."
        )
    alike = [sheet for sheet in sheets if sheet.strip().casefold() == wanted.strip().casefold()]
    if wanted in sheets or len(alike) == 1:
        return wanted if wanted in sheets else alike[0]
    raise StudyError(f"there is no sheet {wanted!r}. {choices(wanted, sheets)}")


def _only_table(
    file: IsolatedFile, sheets: Sequence[str], hidden: Sequence[str]
) -> tuple[str, list[str]]:
    """And the hidden sheets that have tables too."""
    if len(sheets) == 1:
        return sheets[0], []
    depths = {sheet: file.ask("depth", sheet) for sheet in sheets}
    if not (deepest := max(depths.values(), default=0)):
        raise StudyError("the workbook is empty.")
    tables = [sheet for sheet in sheets if depths[sheet] == deepest]
    shown = [sheet for sheet in tables if sheet not in hidden] or tables
    if len(shown) > 1:
        raise StudyError(
            f"the table could be on any of the sheets {listed(shown)}. Choose one, as in "
            f'sheet = "{shown[0]}".'
        )
    return shown[0], [sheet for sheet in tables if sheet not in shown]
