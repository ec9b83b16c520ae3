"""Getting a table's header ready for columns to be chosen from it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from simcred.study.tables import Table
from simcred.study.text.table import TextTable


class _Indexed(list[str]):
    """Each use of a column looks it up, which among thousands must not be a search."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__(names)
        self._counts = Counter(self)
        self._first = {name: index for index, name in reversed(list(enumerate(self)))}

    def index(self, name: str, *_: Any) -> int:
        return self._first[name]

    def count(self, name: str) -> int:
        return self._counts[name]


def prepare_header(table: Table, chosen: Iterable[object]) -> None:
    """Where a number chooses one of a name's columns, each gets its own name: "#3 Temp (K)".

    Only a header of text can be renamed so, as other formats keep their columns by name.
    """
    header = _Indexed(table.header)
    numbered = {header[one - 1] for one in chosen if isinstance(one, int) and one <= len(header)}
    twins = {name for name in numbered if name and header.count(name) > 1}
    if twins and isinstance(table, TextTable):
        header = _Indexed(
            f"#{n} {name}" if name in twins else name for n, name in enumerate(header, 1)
        )
        table.columns = list(filter(None, header))
    table.header = header
