"""The outputs of one run of a model, from a table that is read like measured data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simcred.core.arrays import Floats
from simcred.errors import StudyError, listed, located
from simcred.study.columns import Columns, is_measurable, named_columns
from simcred.study.conversion import converted
from simcred.study.formats.reading import read_table
from simcred.study.names import is_headerless, without_bracketed_unit
from simcred.study.outputs import columns_by_name, warn_of_spoiled
from simcred.study.table_keys import ColumnKeys, TableKeys
from simcred.study.tables import Table
from simcred.study.timing import timing_of

DATED = (
    "its first date is taken as t = 0, whatever the data's dates are. Say when it is in the "
    "data's time, with time = { offset = SECONDS } in the model's table."
)


@dataclass(frozen=True)
class Run:
    instants: Floats | None  # never decreasing, but one may repeat; None where there is no time
    outputs: Mapping[str, Floats]  # of one length, with NaN in their gaps
    units: Mapping[str, str]  # by output, where the table states one
    time_unit: str
    warnings: Sequence[str] = ()  # of what was doubtful in reading it


def read_run(file: Path | str, name: str, keys: TableKeys, outputs: Sequence[str] = ()) -> Run:
    """The outputs are `keys.columns`, or else each column of numbers other than time.

    With `outputs`, only those are read, and each must be there.
    """
    table = read_table(file, name, keys)
    columns = _named(table, keys)
    with located(name):
        if wanted := list(outputs or keys.columns):
            chosen = _asked_for(table, keys, columns, wanted)
            columns = replace(columns, by_use={("output", k): c for k, c in chosen.items()})
    timing = timing_of(table, keys, columns, needs_time=False)
    if not wanted:
        chosen = _by_own_name(
            [c for c in columns.unused if is_measurable(table, c) and timing.fits(c)]
        )
        if not chosen:
            raise StudyError(f"{name}: it has no column of numbers other than time.")
    values, units = {}, {}
    for output, column in chosen.items():
        conversion = keys.columns.get(output, ColumnKeys())
        values[output] = converted(table.numbers(column), conversion, f"{name}, column {column!r}")
        if unit := conversion.unit_from(table.unit(column)):
            units[output] = unit
    instants = timing.instants(np.arange(timing.length))
    if instants is not None and not (np.diff(instants, prepend=-np.inf) >= 0).all():
        rows = np.flatnonzero(~np.isnan([instants, *values.values()]).all(axis=0))
        instants, values = instants[rows], {output: own[rows] for output, own in values.items()}
        timing.refuse_disorder(instants, rows, True, "Write the rows in the order of time.")
    if not len(next(iter(values.values()))):
        raise StudyError(f"{name}: it has no row of values.")
    warnings = list(table.warnings)
    if columns.time and table.is_timestamps(columns.time) and not counts_from_stated_origin(keys):
        warnings.append(DATED)
    return Run(instants, values, units, timing.unit, warnings)


def counts_from_stated_origin(keys: TableKeys) -> bool:
    return keys.time is not None and "offset" in keys.time.model_fields_set


def _named(table: Table, keys: TableKeys) -> Columns:
    columns, *others = (side_by_side := named_columns(table, keys, {}, False)).values()
    if others:
        raise StudyError(
            f"{table.name}: columns: a run has one column for each output, "
            f"not {listed(side_by_side)}."
        )
    if columns.time is None and keys.dt is None and any(map(table.is_clock, columns.unused)):
        return named_columns(table, keys, {}, True)[""]
    return columns


def _asked_for(
    table: Table, keys: TableKeys, columns: Columns, outputs: Sequence[str]
) -> dict[str, str]:
    def fits(column: str) -> bool:
        return columns.time is None or table.length(column) == table.length(columns.time)

    found = {output: column for (_, output), column in columns.by_use.items()}
    found |= columns_by_name(columns, table, outputs, fits, lambda _: None)
    missing = [output for output in outputs if output not in found]
    if missing and missing == list(keys.columns) and len(missing) == 1:
        spare = [
            column for column in columns.unused if is_measurable(table, column) and fits(column)
        ]
        if len(spare) == 1:
            warn_of_spoiled(
                table, missing[0], spare[0], columns.unused, fits, table.warnings.append
            )
            found[missing.pop()] = spare[0]
    if missing:
        has = "no header" if is_headerless(table.header) else listed(table.columns)
        raise StudyError(
            f"there is no column for the output {listed(missing)}; the file has {has}. Give its "
            f"name or its number, as in columns = {{ {missing[0]} = 2 }}."
        )
    return {output: found[output] for output in outputs}


def _by_own_name(columns: Sequence[str]) -> dict[str, str]:
    """Without a bracketed unit, unless that is all that tells two apart."""
    names = [without_bracketed_unit(column) for column in columns]
    counts = Counter(names)
    return {n if counts[n] == 1 else c: c for n, c in zip(names, columns, strict=True)}
