"""Finding the columns of the outputs that the study gives none."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from simcred.core.arrays import Flags
from simcred.errors import StudyError, Warn, listed, located
from simcred.study.columns import Columns, is_measurable
from simcred.study.names import Names, is_headerless, named_like, only
from simcred.study.tables import Table

_SECOND_TIME = re.compile(r"(?:t|(?i:time))[ _.]?\d+\b.*")


def output_columns(
    columns: Columns,
    table: Table,
    outputs: Sequence[str],
    fits: Callable[[str], bool],
    spoken_for: Collection[str],
    warn: Warn,
) -> dict[str, str]:
    """For each output that has no column yet, the one named like it, or else the only one left.

    `fits` says whether a column has the experiment's instants. `spoken_for` are columns that the
    study names for a use that this job does not have.
    """
    with located(table.name):
        found = columns_by_name(columns, table, outputs, fits, warn)
        taken = {*found.values(), *spoken_for}
        unmatched = [o for o in outputs if o not in found and ("output", o) not in columns.by_use]
        # Looking into a column takes time, so only those that could matter are.
        left = [
            c for c in columns.unused if c not in taken and (unmatched or _SECOND_TIME.fullmatch(c))
        ]
        spare = [column for column in left if is_measurable(table, column) and fits(column)]
        if is_last_resort := len(unmatched) == len(outputs):
            if len(outputs) != 1 or len(spare) != 1:
                raise StudyError(_no_match(table, outputs, spare))
            warn_of_spoiled(table, outputs[0], spare[0], left, fits, warn)
            found[unmatched.pop()] = spare.pop()
        taken.update(found.values())
        unused = [column for column in columns.unused if column not in taken]
        _warn_of_capital_t(columns, table, unused, is_last_resort, warn)
    # A study that pairs some outputs with their columns has chosen what to compare.
    if spare and unmatched and not any(kind == "output" for kind, _ in columns.by_use):
        warn(
            f"{table.name}: no column matches {listed(unmatched)}, so that is not compared, and "
            f"nothing uses {listed(spare)}. Pair them with `columns` if they belong."
        )
    if columns.time and (others := list(filter(_SECOND_TIME.fullmatch, spare))):
        warn(
            f"{table.name}: every column is read against {columns.time!r}, though {listed(others)} "
            "looks like another time. Where each experiment has its own, list them in `time`."
        )
    return found


def columns_by_name(
    columns: Columns, table: Table, outputs: Sequence[str], fits: Callable[[str], bool], warn: Warn
) -> dict[str, str]:
    """A column that does not fit is still found, for it to be refused and not passed over."""
    # A tolerance may be read from the measurement's own column.
    free = [*columns.unused, *(c for (use, _), c in columns.by_use.items() if use == "tolerance")]
    missing = [output for output in outputs if ("output", output) not in columns.by_use]
    exact = set(free)
    found = {output: output for output in missing if output in exact and not table.is_clock(output)}
    free = [column for column in free if column not in found]
    if not (missing := [output for output in missing if output not in found]):
        return found
    names = Names(free)
    same_case = {o: [c for c in names.like(o) if c.startswith(o)] for o in outputs}
    theirs = {column for own in same_case.values() for column in own}
    others = Names([column for column in free if column not in theirs])
    for output in missing:
        matches = same_case[output] or others.like(output)
        matches = [c for c in matches if c not in found.values() and not table.is_clock(c)]
        if matches:
            found[output] = only(list(filter(fits, matches)) or matches, output)
            _warn_of_siblings(table, output, found[output], columns.unused, warn)
        elif (
            columns.time
            and columns.time.startswith(output)
            and named_like(output, [columns.time])
            and output not in ("t", "time")
        ):
            raise StudyError(
                f"{columns.time!r} could be time or the output {output!r}. Name the time "
                'column with time = "NAME", or give the sampling interval as dt.'
            )
    return found


def warn_of_spoiled(
    table: Table,
    output: str,
    chosen: str,
    unused: Sequence[str],
    fits: Callable[[str], bool],
    warn: Warn,
) -> None:
    """The only column left may be a counter, beside a measurement that cannot be read."""
    others = [c for c in unused if c not in table.indices and (fits(c) or not table.length(c))]
    if spoiled := list(filter(table.is_spoiled, others)):
        warn(
            f"{table.name}: {output!r} is read from {chosen!r}, the only column of numbers left, "
            f"as {listed(spoiled)} is empty or holds no plain numbers. Name its column with "
            "`columns` to be sure."
        )


def _warn_of_capital_t(
    columns: Columns, table: Table, unused: Sequence[str], is_last_resort: bool, warn: Warn
) -> None:
    """With no unit, it may be time or a temperature."""
    time = columns.time
    if not time or columns.time_is_named or "T" not in (time, *unused) or table.unit("T"):
        return
    if time != "T" and (not table.is_clock(time) or named_like("time", [time])):
        return
    rising = _rises(table, time)
    rivals = [
        column
        for column in (unused if time == "T" else ["T"])
        if is_measurable(table, column) and table.length(column) == table.length(time)
        if rising.any() and _rises(table, column)[rising].all()
    ]
    if rivals or (time == "T" and is_last_resort):
        though = f", though {listed(rivals)} increases too" * bool(rivals)
        warn(f"{table.name}: {time!r} is taken as time{though}. If it is not, name it with `time`.")


def _rises(table: Table, column: str) -> Flags:
    """At each step. What is wrong in a column is left for whoever uses it to report."""
    known = len(table.warnings)
    try:
        return np.diff(table.times(column) if table.is_clock(column) else table.numbers(column)) > 0
    except StudyError:
        return np.zeros(table.length(column) - 1, bool)
    finally:
        del table.warnings[known:]


def _no_match(table: Table, outputs: Sequence[str], spare: Sequence[str]) -> str:
    if is_headerless(table.header):
        return (
            f"it has no header, so choose among its {len(table.header)} columns by number, "
            f"counting from 1, as in columns = {{ {outputs[0]} = {(spare or ['2'])[0]} }}."
        )
    return (
        f"no column matches the model's outputs ({listed(outputs)}); the file has "
        f"{listed(table.columns)}. Name one in the site, as in "
        f'columns = {{ {outputs[0]} = "{(spare or ["NAME"])[0]}" }}.'
    )


def _warn_of_siblings(
    table: Table, output: str, column: str, unused: Sequence[str], warn: Warn
) -> None:
    """The `in` of T_in reads as inches, but not when T_out stands beside it."""
    alike = re.compile(rf"{re.escape(output)}[\s_]", re.IGNORECASE)
    if alike.match(column) and (siblings := [c for c in unused if c != column and alike.match(c)]):
        warn(
            f"{table.name}: {output!r} is compared with {column!r}, taking its ending for a unit, "
            f"and not with {listed(siblings)}. Name its column with `columns` to be sure."
        )
