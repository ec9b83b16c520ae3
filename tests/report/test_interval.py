"""What is told and drawn of an `interval` job."""

import html
from pathlib import Path

import numpy as np

from intervals import T, files, parabola
from simcred.report.jobs import digest
from studies import csv, write

MARKUP = "<img src=x> $a_$ *b*"


def test_many_groups_and_a_long_one_make_a_small_report_with_names_as_text(tmp_path, run):
    t = np.linspace(-1, 1, 20_001)
    short = {f"g{k}": parabola(k, 1, 0.01 * k) for k in range(1, 21)} | {MARKUP: parabola(0, 1, 2)}
    data = {"test_1.csv": csv(t=T, **short), "long.csv": csv(t=t, y=0.5 * np.cos(40 * np.pi * t))}
    sites = {
        "many": {"data": "test_1.csv", "columns": {"y": [*short]}, "inputs": {"q": 2}},
        "long": {"data": "long.csv", "inputs": {"q": 1}},
    }
    keys = {"sites": sites, "interval.extrapolate": {"input": "q", "to": 3}}
    summary = run(write(tmp_path, files() | data), keys).summary
    told = digest(summary["interval"])
    for text in (
        "never off by more than 2. That is a best case",
        "attained at t = -1, 0, 1.",
        "chance of 1 in 23",
        "0.5 q^2 gives 4.5 at q = 3. That is 1.5 times the largest tested",
    ):
        assert text in " ".join(told.verdict)
    assert [row[0] for row in told.tables[0].rows[:3]] == [
        f"many.{MARKUP}",
        "long.long",
        "many.g20",
    ]
    page = Path(summary["paths"]["report"]).read_text()
    assert "<img" not in page
    for text in (MARKUP, "All groups together", "Within 0.5.", "Power law", "At nominal"):
        assert text in html.unescape(page)
    assert len(page) < 600_000
