"""A `segments` job in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from simcred.errors import listed
from simcred.report import segments_words as words
from simcred.report.digest import Digest, Table, Wording
from simcred.report.segments_verdict import verdict
from simcred.report.wording import duration, number, with_unit

_MOST_FLAGGED = 10


def _digest(job: Mapping[str, Any]) -> Digest:
    tables = [_parameter_table(job), _length_table(job), _flag_table(job)]
    return Digest(
        "Spread between segments",
        f"{words.counted(len(job['segments']), 'segment')} fitted in "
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
    if others:
        compared = ", ".join(f"{one['segments']:,} of length {one['length']:g}" for one in others)
        told += f" To compare, it also fits {compared}."
    stored = {"nothing": "", "part": " It will resume.", "result": " Its result is stored."}
    return (
        f"{told} From nothing, that takes some {job['model_runs']:,} model runs, or about "
        f"{duration(max(job['model_seconds'], 1))}.{stored[job['stored']]}"
    )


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
            cells = [number((one[key] or {}).get(name)) for key in ("mean", "std")]
            first = "" if index else name
            rows.append([first, number(one["length"], 6), count, *cells])
    headings = "Parameter", with_unit("Length", job["time_unit"]), "Pooled"
    caption = "The same records, cut at each length. The first gives the result."
    return Table((*headings, "Mean", "Spread"), rows, 4, caption)


def _flag_table(job: Mapping[str, Any]) -> Table:
    flagged = [one for one in job["segments"] if not one["converged"]]
    rows = [[words.part_name(job, one), one["reason"]] for one in flagged[:_MOST_FLAGGED]]
    caption = "Flagged, and not pooled."
    if len(flagged) > len(rows):
        caption += f" These are the first {len(rows)} of {len(flagged):,}: summary.json has all."
    return Table(("Segment", "Reason"), rows, caption=caption)


def _notes(job: Mapping[str, Any]) -> Iterator[str]:
    if job["held"]:
        yield "Held: " + ", ".join(f"{k} = {number(v, 6)}" for k, v in job["held"].items()) + "."


WORDING = Wording(_digest, _planned)
