"""The report, in a real browser."""

import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from simcred.report.thinning import plotted_instants
from simcred.report.wording import score
from studies import csv

MARKUP = "<img src=x onerror=alert(1)> $a_$ [b]"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def test_the_report_shows_the_scores_and_four_plots_with_names_as_text(
    study, run, tmp_path, browser_path
):

    path = study({"test.csv": f"t,{MARKUP},b\ns,mm,mm\n1,1,1\n2,2.1,2\n"})
    site = {"data": "test.csv", "columns": {"y": [MARKUP, "b"]}}
    settings = {"name": MARKUP, "sites": {MARKUP: site}, "validate.require.accumulated": 0.999}
    summary = run(path, settings).summary
    report = Path(summary["paths"]["report"])
    line = [browser_path, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
    line += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    line += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line += [f"--user-data-dir={tmp_path / 'browser'}", "--enable-logging=stderr", "--dump-dom"]
    shown = subprocess.run([*line, report.as_uri()], capture_output=True, text=True, timeout=120)
    page = Page(shown.stdout)
    assert "CONSOLE" not in shown.stderr
    assert page.tags.count("svg") == 4
    assert not {"img", "script"} & set(page.tags)
    accumulated = summary["validate"]["results"][0]["accumulated"]
    for text in (f"y at {MARKUP}", f"{accumulated:.4f}", "Failed: 1 of 1", "y (mm)", "time (s)"):
        assert text in page.text
    assert not re.search(r"https?:", report.read_text())


def test_a_hundred_thousand_instants_run_and_give_a_small_report(study, run):
    t = np.arange(100_000) * 0.01
    files = {"model.py": "def y(slope, t): return slope", "test.csv": csv(t=t, y=0 * t)}
    process = {"process": "squared_exponential", "length": 0.05, "std": 0.25}
    summary = run(study(files), {"inputs.slope": process, "validate.realizations": 20}).summary
    assert summary["validate"]["results"][0]["accumulated"] == pytest.approx(0.6827, abs=0.005)
    assert Path(summary["paths"]["report"]).stat().st_size < 500_000


def test_thinning_keeps_peaks():
    histories = np.zeros((2, 100_000))
    histories[0, 31_337], histories[1, 77_777], histories[:, :500] = 5, -5, np.nan
    kept = plotted_instants(histories, 1000)
    assert {31_337, 77_777} < set(kept)
    assert len(kept) <= 1002


def test_rounding_never_shows_a_perfect_or_hopeless_score_that_is_not():
    assert list(map(score, [0, 1e-6, 0.5, 0.999999, 1])) == [
        "0.0000",
        "<0.0001",
        "0.5000",
        ">0.9999",
        "1.0000",
    ]
