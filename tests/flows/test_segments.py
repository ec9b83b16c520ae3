"""The `segments` job, on a straight line in each segment, whose fits have a closed form."""

import numpy as np
import pytest

from simcred.errors import StudyError
from studies import csv, write

SLOPES = np.random.default_rng(1).normal(2, 0.2, 8)
ELAPSED = np.arange(20.0)
VALUES = SLOPES[:, None] * ELAPSED + 3 + np.random.default_rng(2).normal(0, 0.1, (8, 20))
FILES = {
    "study.toml": """
        model = "model.py:y"
        [inputs]
        slope = { low = 0, high = 5 }
        y0 = 0.0
        [sites.lab]
        data = "test.csv"
        [segments]
        length = [20, 100]
        initial_conditions = "y0"
    """,
    "model.py": "def y(slope, y0, t):\n    return y0 + slope * (t - t[0])\n",
    "test.csv": csv(t=np.arange(160.0), y=VALUES.ravel()),
}


def test_each_segment_gets_its_regression_and_a_rerun_reuses_it(tmp_path, run):
    result = run(study := write(tmp_path, FILES))
    job, slopes = result.summary["segments"], np.polyfit(ELAPSED, VALUES.T, 1)[0]
    stored = result.data["segments/segments"].estimate.sel(parameter="slope")
    np.testing.assert_allclose(stored, slopes, rtol=1e-5)
    assert job["mean"]["slope"] == pytest.approx(slopes.mean(), rel=1e-3)
    assert job["std"]["slope"] == pytest.approx(slopes.std(), rel=1e-2)
    assert "at least two" in job["lengths"][1]["reason"]
    again = run(study).summary["segments"]
    assert (again["simulated"], again["segments"]) == (0, job["segments"])


@pytest.mark.parametrize(("length", "told"), [(100, "at least two"), (2, "t = 0 to 1 .* 2 sample")])
def test_too_few_segments_or_samples_are_refused(length, told, tmp_path, check):
    with pytest.raises(StudyError, match=told):
        check(write(tmp_path, FILES), {"segments.length": length})
