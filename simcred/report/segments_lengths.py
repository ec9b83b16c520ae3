"""How a `segments` job's result depends on the length and the number of segments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simcred.report import segments_words as words
from simcred.report.digest import Section, Table
from simcred.report.marks import GREY, Line, Points
from simcred.report.plots import Plot, plot
from simcred.report.segments_estimates import FLAGGED
from simcred.report.wording import number, precise, with_unit


def length_sections(job: Mapping[str, Any], names: Sequence[str]) -> list[Section]:
    sections = []
    if len(job["lengths"]) > 1:
        note = (
            f"The spread at each length, with its {words.level(job)} interval. Longer segments "
            "average out what changes within them. So where the spread falls with the length, "
            "use a length like that of what you want to predict."
        )
        sections.append(Section("Lengths", [note], plots=[_spreads(job, name) for name in names]))
    if (table := _first_segments(job, names)).rows:
        sections.append(Section("Fewer segments", tables=[table]))
    return sections


def _spreads(job: Mapping[str, Any], name: str) -> Plot:
    lengths = sorted(job["lengths"], key=lambda one: one["length"])
    places = np.arange(float(len(lengths)))
    spreads, own = (
        np.array([(one[key] or {}).get(name) for one in lengths], float)
        for key in ("std", "segment_std")
    )
    low, high = np.array(
        [(one["std_interval"] or {}).get(name, [None] * 2) for one in lengths], float
    ).T
    converged = np.array([one["converged"] for one in lengths], bool)
    marks: list[Line | Points] = [
        Points("spread", places[converged], spreads[converged], (low[converged], high[converged])),
        Points("one segment's own", places + 0.12, own, None, "◆", GREY),
        # Keeps room for a length with no result.
        Line("", places[[0, -1]] + [-0.4, 0.4], np.zeros(2), "reference"),
    ]
    if (doubtful := ~converged & np.isfinite(spreads)).any():
        marks.append(
            Points("not converged", places[doubtful], spreads[doubtful], None, "✕", FLAGGED)
        )
    ticks = {place: number(one["length"], 6) for place, one in zip(places, lengths, strict=True)}
    axes = with_unit("length", job["time_unit"]), "standard deviation"
    return plot(name, "", axes, marks, ticks=ticks)


def _first_segments(job: Mapping[str, Any], names: Sequence[str]) -> Table:
    """Table 1 of Sedehi and others, with a column for each number of segments."""
    lengths, several, rows = job["lengths"], len(job["lengths"]) > 1, []
    counts = sorted({one["segments"] for k in lengths for one in k["first"][:-1]})
    for name in names if counts else ():
        for length in lengths:
            if length["mean"]:
                cells = {one["segments"]: _cell(one, name) for one in length["first"]}
                first = [name, number(length["length"], 6)] if several else [name]
                rows.append([*first, *(cells.get(k, "") for k in counts), _cell(length, name)])
    headings = ["Parameter", with_unit("Length", job["time_unit"])][: 1 + several]
    caption = (
        "The mean, and in brackets the spread, from only the first so many segments. "
        "Where they have not settled, more segments are needed."
    )
    headings += [*(f"First {count:,}" for count in counts), "All"]
    return Table(headings, rows, len(headings) - 1, caption)


def _cell(pooled: Mapping[str, Any], name: str) -> str:
    mean, spread = pooled["mean"].get(name), pooled["std"].get(name)
    return f"{precise(mean, spread)} ({number(spread, 3)})"
