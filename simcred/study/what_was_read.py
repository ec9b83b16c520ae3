"""What was read from each file, as plain values for `simcred check`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats
from simcred.study.experiments import Experiment
from simcred.study.keys import TIME, ColumnUse
from simcred.study.samples import SampleFile
from simcred.study.table_keys import Conversion
from simcred.study.tables import Table

_MOST_HOLES = 20  # that are listed; all are counted
_NEARBY_STEPS = 11


def experiment_read(experiment: Experiment, outputs: Sequence[str]) -> dict[str, Any]:
    read = {}
    for output in outputs:
        if column := experiment.column(use := ("output", output)):
            values = experiment.values(use)
            with np.errstate(over="ignore", invalid="ignore"):
                total = float(np.nansum(values))
            read[output] = {
                "column": column,
                "count": int(np.count_nonzero(~np.isnan(values))),
                "sum": total if np.isfinite(total) else None,
            }
    return {
        "name": experiment.name,
        "file": experiment.table.name,
        "time": experiment.columns.time,
        "time_unit": experiment.unit(TIME) or None,
        "rows": len(experiment.rows),
        "start": float(experiment.instants[0]),
        "stop": float(experiment.instants[-1]),
        "outputs": read,
    }


def data_files_read(experiments: Sequence[Experiment]) -> list[dict[str, Any]]:
    by_table: dict[Table, list[Experiment]] = {}
    for experiment in experiments:
        by_table.setdefault(experiment.table, []).append(experiment)
    return [_data_file(table, own) for table, own in by_table.items()]


def samples_read(file: SampleFile) -> dict[str, Any]:
    columns = [
        _column(column, ("samples", name), file.table.unit(column), file.forms[name])
        | _contents([file.values[name]])
        for name, column in file.columns.items()
    ]
    drawn = ~np.isnan(list(file.values.values())).any(axis=0)
    return _file(file.table, columns, int(drawn.sum()), int((~drawn).sum())) | {"time": None}


def _data_file(table: Table, experiments: Sequence[Experiment]) -> dict[str, Any]:
    used, left_out = np.zeros((2, max(one.timing.length for one in experiments)), dtype=bool)
    # By first row: experiments side by side may share a column, whose values count once.
    readers: dict[tuple[str, ColumnUse], dict[int, Experiment]] = {}
    for one in experiments:
        used[one.rows], left_out[one.left_out] = True, True
        for use in (*[TIME] * one.in_time, *one.columns.by_use):
            if column := one.column(use):
                readers.setdefault((column, use), {}).setdefault(int(one.rows[0]), one)
    columns = []
    if group := experiments[0].columns.group:
        columns.append(_column(group, ("experiment", ""), "", Conversion()) | _contents([]))
    for (column, use), own in readers.items():
        first = next(iter(own.values()))
        columns.append(
            _column(column, use, first.stated_unit(use), first.conversion(use))
            | _contents([one.values(use) for one in own.values() if use != TIME])
        )
    file = _file(table, columns, int(used.sum()), int((left_out & ~used).sum()))
    return file | {"time": _time([one for one in experiments if one.in_time])}


def _file(
    table: Table, columns: Sequence[Mapping[str, Any]], rows: int, left_out: int
) -> dict[str, Any]:
    numbers = {name: number for number, name in enumerate(table.header, 1)}
    names = {one["name"] for one in columns}
    return {
        "name": table.name,
        **table.found,
        "rows": rows,
        "rows_left_out": left_out,
        "columns": [{"number": numbers[one["name"]], **one} for one in columns],
        "unused": [column for column in table.columns if column not in names],
    }


def _column(name: str, use: ColumnUse, stated_unit: str, conversion: Conversion) -> dict[str, Any]:
    return {
        "name": name,
        "use": use[0],
        "for": use[1] or None,
        "stated_unit": stated_unit or None,
        "scale": conversion.scale,
        "offset": conversion.offset,
        "unit": conversion.unit_from(stated_unit) or None,
    }


def _contents(parts: Sequence[Floats]) -> dict[str, Any]:
    values = np.concatenate([np.empty(0), *parts])
    present = values[~np.isnan(values)]
    first, last = present[[0, -1]].tolist() if len(present) else (None, None)
    return {"first": first, "last": last, "missing": len(values) - len(present)}


def _time(experiments: Sequence[Experiment]) -> dict[str, Any] | None:
    if not experiments:
        return None
    grids = list({id(one.instants): one.instants for one in experiments}.values())
    steps = np.concatenate([np.diff(grid) for grid in grids])
    step = float(np.median(steps)) if len(steps) else np.nan
    even = len(steps) and np.mean(np.abs(steps - step) < 0.1 * step) > 0.5
    holes = np.unique(np.concatenate(list(map(_holes, grids))), axis=0)
    return {
        "source": experiments[0].timing.source,
        "unit": experiments[0].unit(TIME) or None,
        "start": float(min(grid[0] for grid in grids)),
        "stop": float(max(grid[-1] for grid in grids)),
        "step": step if even and np.isfinite(step) else None,
        "holes": len(holes),
        "first_holes": holes[:_MOST_HOLES].tolist(),
    }


def _holes(instants: Floats) -> Floats:
    """The ends of each step that is over 1.5 times those around it. A change of rate is none."""
    steps = np.diff(instants)
    if len(steps) < 2 or steps.max() <= 1.5 * steps.min():
        return np.empty((0, 2))
    from scipy.ndimage import median_filter

    usual: Any
    if len(steps) < _NEARBY_STEPS:
        usual = np.quantile(steps, 0.5, method="lower")
    else:
        usual = median_filter(steps, _NEARBY_STEPS, mode="mirror")
    long = np.flatnonzero(steps > 1.5 * usual)
    return np.column_stack([instants[long], instants[long + 1]])
