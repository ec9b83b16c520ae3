"""The outputs of one run of a model, from a table that is read like measured data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from simcred.core.arrays import Floats
from simcred.study.columns import named_columns
from simcred.study.formats.reading import read_table
from simcred.study.table_keys import TableKeys


@dataclass(frozen=True)
class Run:
    instants: Floats | None  # increasing; None where the table has no time
    outputs: Mapping[str, Floats]  # of one length, with NaN in their gaps
    units: Mapping[str, str]  # by output, where the table states one
    time_unit: str


def read_run(file: Path | str, name: str, keys: TableKeys, outputs: Sequence[str] = ()) -> Run:
    """The outputs are `keys.columns`, or else each column of numbers other than time.

    With `outputs`, only those are read, and each must be there.
    """
    table = read_table(file, name, keys)
    named = {("output", output): columns for output, columns in keys.columns.items()}
    columns = named_columns(table, keys, named, False)[1][""]  # type: ignore[arg-type]
    chosen = {output: column for (_, output), column in columns.by_use.items()} or {
        column: column for column in columns.unused if table.has_numbers(column)
    }
    return Run(
        table.times(columns.time) if columns.time else None,
        {output: table.numbers(chosen[output]) for output in outputs or chosen},
        {output: table.unit(column) for output, column in chosen.items() if table.unit(column)},
        table.unit(columns.time) if columns.time else "",
    )
