"""What is told and drawn of a `segments` job."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

from simcred.report.jobs import digest
from simcred.report.segments_pairs import ellipse
from studies import csv

MARKUP = "<img src=x> $a_$ *b*"
STUDY = f"""
model = "model.py:y"
[inputs]
level = {{ low = -10, high = 10 }}
swing = {{ low = 0, high = 10 }}
[sites.lab]
data = "test.csv"
columns = {{ y = ["{MARKUP}", "b"] }}
[segments]
length = [10, 20]
"""


def test_the_report_tells_of_drift_and_flags_and_keeps_names_as_text(study, run):
    t = np.arange(1230) / 10
    noise = np.random.default_rng(1).normal(0, 0.01, (2, len(t)))
    first, second = 2 * np.sin(5 * t) + noise
    first += 0.1 * (t // 10)
    second[300:400] += 50  # beyond the level's bound
    files = {
        "study.toml": STUDY,
        "model.py": "import numpy as np\ndef y(level, swing, t): return level + swing*np.sin(5*t)",
        "test.csv": csv(t=t, **{MARKUP: first, "b": second}),
    }
    summary = run(study(files)).summary
    verdict = " ".join(digest(summary["segments"]).verdict)
    assert "23 of the 24 segments of length 10 are pooled. One is flagged" in verdict
    assert "on a bound" in verdict
    assert "120 to 122.9 (shorter than a segment)" in verdict
    slope = re.search(r"rises by (\S+) per unit of time in [^;]*<img", verdict)
    assert float(slope[1]) == pytest.approx(0.01, rel=0.02)
    page = Path(summary["paths"]["report"]).read_text()
    assert "<img" not in page
    for text in (
        MARKUP,
        "▲</b>flagged, above the scale",
        "</i>drift",
        "Worst fit of y",
        "First 10",
    ):
        assert text in html.unescape(page)
    assert len(page) < 500_000


def test_an_ellipse_holds_its_share_of_a_normal_pair():
    mean, covariance = np.array([1.0, -2.0]), np.array([[4, -0.6], [-0.6, 0.25]])
    offsets = ellipse(mean, np.array([2, 0.5]), -0.6, 0.95) - mean[:, None]
    distances = np.sum(offsets * np.linalg.solve(covariance, offsets), axis=0)
    assert distances == pytest.approx(chi2(2).ppf(0.95))


@pytest.mark.parametrize(("spread", "correlation"), [(3.0, -1 - 1e-15), (0.0, np.nan)])
def test_a_singular_ellipse_is_a_line(spread, correlation):
    across, up = ellipse(np.zeros(2), np.array([1, spread]), correlation, 0.5)
    assert np.ptp(across) > 2
    assert up == pytest.approx(-spread * across)
