"""From a file of any format to its Table."""

from pathlib import Path

from simcred.errors import located
from simcred.study.formats.keys import FormatKeys
from simcred.study.tables import Table
from simcred.study.text.decoding import read_text
from simcred.study.text.table import text_table


def read_table(file: Path | str, name: str, keys: FormatKeys) -> Table:
    """`file` is a path or a URL, and `name` is what messages call it."""
    with located(name):
        return text_table(read_text(Path(file)), name, keys)
