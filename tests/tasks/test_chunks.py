"""No way of cutting up the work changes a result."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import simcred
from studies import csv, ensemble, write

FILES = {
    "study.toml": """
        seed = 3
        model = "model.py:filtered"
        [inputs]
        gain = { dist = "gamma", a = 40, scale = 0.025 }
        load = { process = "matern32", length = 0.3, mean = 1, std = 0.2 }
        drift = { process = "squared_exponential", length = 0.5, std = 0.1 }
        [sites.lab]
        data = "lab*.csv"
        grid = { start = 0, stop = 1, step = 0.025 }
        [sites.field]
        data = "lab1.csv"
        model = { python = "model.py:level", pointwise = true }
        [validate]
        realizations = 150
        tolerance = [0.2, "30%"]
    """,
    "model.py": """
        import numpy as np

        def filtered(gain, load, drift, t, state):
            x, values = np.ones(len(gain)) if state is None else state, np.empty_like(load)
            for step in range(len(t)):
                values[:, step] = x = 0.5 * x + 0.5 * load[:, step]
            return {"y": gain * values + drift, "z": values}, x

        def level(gain, drift, t):
            return {"y": gain + drift}
    """,
    "lab1.csv": csv(t=np.linspace(0, 1, 24), y=np.ones(24), z=np.r_[np.nan, np.ones(23)]),
    "lab2.csv": csv(t=np.linspace(0.1, 0.8, 9), y=np.full(9, 1.1), z=np.full(9, 0.9)),
}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """On a cluster of one worker, against the two that the other runs share."""
    study = write(tmp_path_factory.mktemp("chunks"), FILES)
    result = simcred.run(study, workers=1, untracked=True)
    assert all(0 < one["accumulated"] < 1 for one in result.summary["validate"]["results"])
    return study, result


@settings(max_examples=8)
@given(realizations=st.integers(7, 200), steps=st.integers(2, 50), keep=st.booleans())
@example(realizations=149, steps=1, keep=True)
@example(realizations=1, steps=40, keep=False)
def test_results_are_identical_for_any_workers_and_chunks(
    run, reference, realizations, steps, keep
):
    study, expected = reference
    chunks = {"realizations": realizations, "steps": steps}
    result = run(study, {"validate.chunks": chunks, "validate.keep": keep}, fresh=True)
    xr.testing.assert_identical(result.data, expected.data)
    if keep:
        assert ensemble(result).y.encoding["chunks"] == (realizations, min(steps, 41))
        xr.testing.assert_equal(ensemble(result), ensemble(expected))
