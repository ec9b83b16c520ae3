"""Every text is read in each of the reader's ways, which must agree."""

import numpy as np
import pytest

from simcred import StudyError
from simcred.errors import located
from simcred.study.text import bulk, layout, many_cells
from simcred.study.text.dialect import DialectKeys
from simcred.study.text.table import text_table


def _outcome(content, keys):
    """All that a caller can learn of the table."""

    def attempt(read, *arguments):
        try:
            return read(*arguments)
        except StudyError as error:
            return str(error)

    if isinstance(table := attempt(text_table, content, "a.csv", keys), str):
        return table
    asked = (table.times, table.texts, table.has_numbers, table.is_timestamps, table.unit)
    columns = {column: [attempt(ask, column) for ask in asked] for column in table.columns}
    rows = [table.row_number(row) for row in range(table.length(""))]
    return [table.header, columns, rows, table.skips_rows, table.found, table.warnings]


@pytest.fixture
def table():
    def table(content, **options):
        content = content.encode() if isinstance(content, str) else content
        keys = DialectKeys(**options)
        usual = _outcome(content, keys)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(layout, "_plain_body", lambda *_: None)
            np.testing.assert_equal(_outcome(content, keys), usual)
            patch.setattr(layout, "BULK_FROM", 1)
            patch.setattr(bulk, "_MANY_ROWS", 0)
            patch.setattr(bulk, "_BLOCK", len(content) // 3 + 1)
            patch.setattr(many_cells, "_ROWS_AT_ONCE", len(content) // 40 + 2)
            np.testing.assert_equal(_outcome(content, keys), usual)
        with located("a.csv"):
            return text_table(content, "a.csv", keys)

    return table


@pytest.fixture
def read(table):
    """The numbers or times of each column that has any. A warning is a failure unless expected."""

    def read(content, warning=None, **options):
        own = table(content, **options)
        used = [c for c in own.columns if own.has_numbers(c) or own.is_clock(c)]
        columns = {column: own.times(column).tolist() for column in used}
        assert (warning in " ".join(own.warnings)) if warning else own.warnings == []
        return columns

    return read
