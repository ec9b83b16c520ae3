"""From a file of any format to its Table."""

from pathlib import Path

from simcred.errors import StudyError, located
from simcred.study.formats.isolation import IsolatedFile
from simcred.study.formats.keys import FormatKeys
from simcred.study.formats.recognition import TEXT, WORKBOOK
from simcred.study.formats.sheets import sheet_table
from simcred.study.formats.sources import Source
from simcred.study.formats.variable_table import VariableTable
from simcred.study.tables import Table
from simcred.study.text.table import text_table
from simcred.study.threads import whole_content


def read_table(file: Path | str, name: str, keys: FormatKeys) -> Table:
    """`file` is a path or a URL, and `name` is what messages call it."""
    with located(name):
        source = Source(file)
        if source.format is TEXT:
            table = text_table(_content(source.path), name, keys)
        elif source.format is WORKBOOK:
            table = sheet_table(IsolatedFile(source), name, keys)
        else:
            table = VariableTable(IsolatedFile(source), name, keys)
    if source.packings:
        table.found["compression"] = ", ".join(source.packings)
    return table


def _content(path: Path) -> bytes:
    try:
        return whole_content(path)
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}.") from None
