"""A `segments` job in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from simcred.errors import listed
from simcred.report import segments_words as words
from simcred.report.digest import Digest, Table, Wording
from simcred.report.fits import failed_points, held_inputs, planned_cost
from simcred.report.segments_verdict import verdict
from simcred.report.wording import counted, number, with_unit

_MOST_FLAGGED = 10


def _digest(job: Mapping[str, Any]) -> Digest:
    tables = [_parameter_table(job), _length_table(job), _flag_table(job), failed_points(job)]
    return Digest(
        "Spread between segments",
        f"{counted(len(job['segments']), 'segment')} fitted in "
        f"{job['model_runs']:,} model runs ({job['simulated']:,} made now)",
        [table for table in tables if table.rows],
        verdict(job),
        True,
        list(_notes(job)),
    )


def _planned(job: Mapping[str, Any]) -> str:
    first, *others = job["lengths"]
    cut = "one for each experiment" if first["length"] is None else f"of length {first['length']:g}"
    told = f"fits {listed(job['parameters'])}"
    if job["initial_conditions"]:
        told += f", and the initial conditions {listed(job['initial_conditions'])},"
    told += f" to each of {first['segments']:,} segments, {cut}"
    told += f", holding {listed(job['held'])}." if job["held"] else "."
    if others := [one for one in others if one["segments"]]:
        compared = ", ".join(f"{one['segments']:,} of length {one['length']:g}" for one in others)
        told += f" To compare, it also fits {compared}."
    return f"{told} {planned_cost(job)}"


def _statistic_headings(job: Mapping[str, Any]) -> tuple[str, ...]:
    level = words.level(job)
    return "Mean", f"Mean, {level}", "Spread", f"Spread, {level}", "Own", "Spread / own"


def _statistics(pooled: Mapping[str, Any], name: str) -> list[str]:
    return [
        *words.mean_and_interval(pooled, name),
        *words.spread_and_interval(pooled, name),
        number(pooled["segment_std"][name], 3),
        words.times(words.widening(pooled, name)),
    ]


def _parameter_table(job: Mapping[str, Any]) -> Table:
    rows = [[name, *_statistics(job, name)] for name in job["parameters"]]
    caption = (
        "Spread: the standard deviation between segments. Own: the standard deviation that a "
        "typical segment's fit gives by itself."
    )
    return Table(("Parameter", *_statistic_headings(job)), rows, 6, caption)


def _length_table(job: Mapping[str, Any]) -> Table:
    rows = []
    for name in job["parameters"] if len(job["lengths"]) > 1 else ():
        for index, one in enumerate(job["lengths"]):
            count = f"{one['used']:,} of {one['segments']:,}"
            count += " (not converged)" * bool(one["mean"] and not one["converged"])
            cells = _statistics(one, name)[:-1] if name in (one["mean"] or ()) else ["n/a"] * 5
            first = "" if index else name
            rows.append([first, number(one["length"], 6), count, *cells])
    headings = "Parameter", with_unit("Length", job["time_unit"]), "Pooled"
    caption = "The same records, cut at each length. The first gives the result."
    return Table((*headings, *_statistic_headings(job)[:-1]), rows, 7, caption)


def _flag_table(job: Mapping[str, Any]) -> Table:
    flagged = [one for one in job["segments"] if not one["converged"]]
    rows = [[words.part_name(job, one), one["reason"]] for one in flagged[:_MOST_FLAGGED]]
    caption = "Flagged, and not pooled."
    if len(flagged) > len(rows):
        caption += f" These are the first {len(rows)} of {len(flagged):,}: summary.json has all."
    return Table(("Segment", "Reason"), rows, caption=caption)


def _notes(job: Mapping[str, Any]) -> Iterator[str]:
    if job["held"]:
        yield held_inputs(job)
    if job["failed"]:
        yield f"The model failed at {job['failed']:,} points, which the searches kept away from."


WORDING = Wording(_digest, _planned)
