"""The examples of segmented records recover the values that they were drawn from."""

import numpy as np
import pytest

from simcred.examples import copy_example


def drawn(folder):
    return np.genfromtxt(folder / "drawn.csv", delimiter=",", names=True)


def test_the_oscillator_recovers_its_frequencies(tmp_path, run, opened):
    few = {"predict.realizations": 100, "validate.realizations": 100}
    summary = run(copy_example("oscillator", tmp_path), few).summary
    job, true = summary["segments"], drawn(tmp_path)["frequency"]
    assert (job["passed"], job["used"]) == (True, 40)
    assert job["mean"]["frequency"] == pytest.approx(true.mean(), rel=0.001)
    assert job["std"]["frequency"] == pytest.approx(true.std(), rel=0.03)
    assert summary["predict"]["inputs_from"]["parameters"] == ["frequency"]
    assert summary["validate"]["inputs_from"]["parameters"] == ["frequency"]
    opened(summary)


def test_the_frame_recovers_its_stiffnesses_and_their_correlations(tmp_path, run):
    job = run(copy_example("three-storey", tmp_path)).summary["segments"]
    assert (job["passed"], len(job["segments"])) == (True, 98)
    # A few frames have a twin within the bounds, which the top floor cannot tell from them.
    assert {flag for one in job["segments"] for flag in one["flags"]} <= {"rival_minima"}
    assert job["used"] >= 94
    names, pairs = ["k1", "k2", "k3"], np.triu_indices(3, 1)
    means = np.array([job["mean"][name] for name in names])
    correlations = np.array(job["correlation"])[pairs]

    # Table 2 of Sedehi and others, within three standard errors of 98 draws.
    errors = np.sqrt(np.array([0.0002, 0.0022, 0.0009]) / 98)
    assert (abs(means - [0.8274, 1.1055, 1.0766]) < 3 * errors).all()
    published = np.arctanh([-0.7894, 0.5752, -0.9166])
    assert np.arctanh(correlations) == pytest.approx(published, abs=3 / np.sqrt(98 - 3))

    pooled = [one for one in job["segments"] if one["converged"]]
    rows = drawn(tmp_path)[[one["converged"] for one in job["segments"]]]
    true = np.array([rows[name] for name in names])
    found, own = ([[one[k][name] for one in pooled] for name in names] for k in ("estimate", "std"))
    assert np.sqrt(np.mean(((found - true) / own) ** 2)) == pytest.approx(1, abs=0.25)
    assert means == pytest.approx(true.mean(axis=1), rel=1e-3)
    assert correlations == pytest.approx(np.corrcoef(true)[pairs], abs=0.01)
