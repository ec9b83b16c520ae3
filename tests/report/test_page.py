"""The report, in a real browser."""

import hashlib
import re
from pathlib import Path

import numpy as np
import pytest

from simcred.report.axes import Axis
from simcred.report.thinning import plotted_instants
from simcred.report.wording import score
from studies import csv

MARKUP = "<img src=x onerror=alert(1)></script>'\" $a_$ [b]"


def test_it_opens_with_the_verdict_and_keeps_names_as_text(study, run, opened):
    quoted = MARKUP.replace('"', '""')
    path = study({"test.csv": f't,"{quoted}",b\ns,mm,mm\n1,1,1\n2,3.1,3\n'})
    site = {"data": "test.csv", "columns": {"y": [MARKUP, "b"]}}
    settings = {"name": MARKUP, "sites": {MARKUP: site}, "validate.require.accumulated": 0.999}
    result = run(path, settings)
    page, report = opened(result.summary), Path(result.summary["paths"]["report"]).read_text()
    assert page.locator("h2").first.inner_text() == "Time-domain reliability: failed"
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    accumulated = result.summary["validate"]["results"][0]["accumulated"]
    hashes = [
        hashlib.sha256(path.with_name(k).read_bytes()).hexdigest() for k in ("test.csv", "model.py")
    ]
    for text in (f"y at {MARKUP}", f"{accumulated:.4f}", "y (mm)", "time (s)", "seed", *hashes):
        assert text.lower() in page.inner_text("body").lower()
    assert not re.search(r"https?:", report)
    assert result._repr_html_().count('class="panel"') == page.locator(".panel").count() == 9
    assert "<table" in result._repr_html_()


def test_a_hundred_thousand_instants_keep_a_peak_that_zoom_and_hover_find(study, run, opened):
    t = np.arange(100_000) * 0.01
    files = {"model.py": "def y(slope, t): return slope"}
    files["test.csv"] = csv(t=t, y=np.where(np.arange(len(t)) == 31_337, 7.25, 0))
    process = {"process": "squared_exponential", "length": 0.05, "std": 0.25}
    summary = run(study(files), {"inputs.slope": process, "validate.realizations": 20}).summary
    assert summary["validate"]["results"][0]["accumulated"] == pytest.approx(0.6827, abs=0.005)
    assert Path(summary["paths"]["report"]).stat().st_size < 600_000
    page = opened(summary)
    frame = page.locator(".frame").first
    frame.scroll_into_view_if_needed()
    box = frame.locator("line[x2][y1]").bounding_box()
    top = frame.bounding_box()["y"] + 15

    def point(share):
        page.mouse.move(box["x"] + share * box["width"], top)

    def ticks():
        return list(map(float, frame.locator(".ticks").first.locator("text").all_text_contents()))

    whole = ticks()
    point(0.3)
    page.mouse.down()
    point(0.35)
    page.mouse.up()
    assert 280 < min(ticks()) < 313 < max(ticks()) < 340
    point(0.5)
    assert frame.locator(".tip").inner_text() == "test\ntime: 313.37\ny: 7.25"
    frame.get_by_text("Zoom out").click()
    assert ticks() == whole


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0, 1], ["0.0", "0.2", "0.4", "0.6", "0.8", "1.0"]),
        ([1000.01, 1000.03], ["1000.01", "1000.02", "1000.03"]),
        ([-2e7, 2e7], ["-2e7", "-1e7", "0", "1e7", "2e7"]),
        ([5, 5, np.nan], ["4.8", "4.9", "5.0", "5.1", "5.2"]),
    ],
)
def test_ticks_are_round_and_tell_apart(values, labels):
    assert list(Axis.over([np.array(values, float)], 5).ticks.values()) == labels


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
