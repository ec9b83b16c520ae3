"""Columns of one name, which only their numbers tell apart."""

from collections import Counter
from collections.abc import Iterable

from simcred.study.tables import Table
from simcred.study.text.table import TextTable


def tell_twins_apart(table: Table, chosen: Iterable[object]) -> None:
    """Where a number chooses one of them, each gets its number before its name: "#3 Temp (K)".

    Only a header of text can be renamed. Other formats find their columns by name.
    """
    header = table.header
    numbers = [one for one in chosen if isinstance(one, int) and one <= len(header)]
    if not numbers or not isinstance(table, TextTable):
        return
    counts = Counter(table.columns)
    twins = {header[number - 1] for number in numbers if counts[header[number - 1]] > 1}
    header[:] = [f"#{n} {name}" if name in twins else name for n, name in enumerate(header, 1)]
    table.columns[:] = filter(None, header)
