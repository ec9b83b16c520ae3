"""The failure policy: a realization that fails costs only itself, and cannot buy a pass."""

import re

import numpy as np
import pytest
import xarray as xr

import oracle
from simcred import RunError
from studies import command, csv, curves, ensemble, simulated

MEASURED, LIMIT = np.array([[1.0, 2.1, 2.9]]), 1.2
POLICY = {"validate.max_failed": 0.1}
FAULTS = {
    "raised": "raise ValueError('too steep')",
    "not finite": "return np.where(steep, np.nan, slope * t)",
    "malformed": "return slope * t[:-1]",
    "timed out": "time.sleep(600)",
    "crashed": "os.kill(os.getpid(), 9)",
}


def faulty(fault, limit=LIMIT):
    return {
        "model.py": f"""
            import os, time
            import numpy as np
            def y(slope, t):
                steep = slope > {limit}
                if steep.any() and not os.path.exists("mended"):
                    {fault}
                return slope * t
        """
    }


@pytest.fixture
def sound(study, run, tmp_path):
    """The same draws, with a model that never fails."""
    return run(study(), store=tmp_path / "sound")


@pytest.mark.parametrize("cause", FAULTS)
def test_each_kind_of_failure_is_left_out_listed_and_bounded(study, run, sound, cause):
    whole = ensemble(sound)
    limit = np.sort(whole.slope)[-3]
    steep = (whole.slope > limit).values
    timeout = {"timeout": 0.5} if cause == "timed out" else {}
    settings = POLICY | {"model": {"python": "model.py:y", **timeout}}
    result = run(study(faulty(FAULTS[cause], limit)), settings)
    job = result.summary["validate"]

    assert job["failed"] == job["results"][0]["failed"] == 2
    assert [(one["realization"], one["cause"], one["inputs"]) for one in job["failures"]] == [
        (number, cause, {"slope": whole.slope.values[number]}) for number in np.flatnonzero(steep)
    ]
    listed = result.data["failures/validate/0"]
    np.testing.assert_array_equal(listed.inputs.sel(input="slope"), whole.slope[steep])
    assert listed.error.values.tolist() == [one["error"] for one in job["failures"]]
    np.testing.assert_array_equal(ensemble(result).y, whole.y.where(~steep[:, None]))
    np.testing.assert_allclose(
        curves(result)[:, 0, 0], oracle.metrics(whole.y.values[~steep], MEASURED, 0.25)
    )
    ends = [
        oracle.metrics(np.where(steep[:, None], values, whole.y), MEASURED, 0.25)[1:, -1]
        for values in (1e9, MEASURED)
    ]
    np.testing.assert_allclose(
        list(job["results"][0]["failure_range"].values()), np.transpose(ends)
    )


@pytest.mark.parametrize("keep", [True, False])
def test_a_rerun_tries_only_the_failed_ones_again(study, run, sound, keep):
    path, settings = study(faulty(FAULTS["raised"])), POLICY | {"validate.keep": keep}
    first, again = run(path, settings), run(path, settings)
    failed = int((ensemble(sound).slope > LIMIT).sum())
    assert first.summary["validate"]["failed"] == simulated(again) == failed > 0
    xr.testing.assert_identical(again.data, first.data)
    with pytest.raises(RunError, match="set max_failed"):
        run(path, {"validate.keep": keep})
    (path.parent / "mended").touch()
    mended = run(path, settings)
    assert simulated(mended) == failed
    xr.testing.assert_identical(mended.data, sound.data)


def test_failures_cannot_buy_a_pass(study, client):
    """All that do not fail agree."""
    settings = [
        "validate.max_failed=0.1",
        "validate.tolerance=9",
        "validate.require.accumulated=0.999",
    ]
    flags = [word for one in settings for word in ("--set", one)]
    path = study(faulty(FAULTS["raised"]))
    done = command("run", path, "--untracked", "--scheduler", client.scheduler.address, *flags)
    assert done.returncode == 3
    assert re.search(r"1\.0000 \(0\.9\d+ to 1\.0000\)", done.stdout)
    (report,) = path.parent.rglob("report.html")
    for text in (done.stdout, report.read_text()):
        assert "ValueError: too steep" in text
        assert "slope = 1.2" in text


@pytest.mark.parametrize("rows", [8, 200])
def test_one_more_than_allowed_fails_the_run(study, run, sound, rows):
    failed = int((ensemble(sound).slope > LIMIT).sum())
    path, chunks = study(faulty(FAULTS["not finite"])), {"validate.chunks.realizations": rows}
    with pytest.raises(RunError, match=f"than the {failed - 1} that max_failed allows"):
        run(path, chunks | {"validate.max_failed": (failed - 1) / 200})
    assert not list((path.parent / "results").rglob("summary.json"))
    assert run(path, chunks | {"validate.max_failed": failed / 200}).summary["passed"]


@pytest.mark.parametrize("fault", [FAULTS["raised"], FAULTS["not finite"]])
def test_retries_get_past_a_passing_fault(study, run, sound, fault):
    """The steepest realization fails in any batch, and the first two times that it is alone."""
    counted = (
        "alone = len(slope) == 1 and os.write(os.open('n', os.O_CREAT | os.O_APPEND | 1), b'x')\n"
        "                    if alone and os.path.getsize('n') > 2: return slope * t\n"
        f"                    {fault}"
    )
    path = study(faulty(counted, np.sort(ensemble(sound).slope)[-2]))
    with pytest.raises(RunError, match="failed on realization"):
        run(path, {"model": {"python": "model.py:y", "retries": 1}})
    (path.parent / "n").unlink()
    result = run(path, {"model": {"python": "model.py:y", "retries": 2}})
    xr.testing.assert_identical(result.data, sound.data)


def test_a_failure_in_the_trial_is_one_like_any_other(study, run, sound):
    first = float(ensemble(sound).slope[0])
    model = f"def y(slope, t):\n    assert {first!r} not in slope\n    return slope * t"
    (failure,) = run(study({"model.py": model}), POLICY).summary["validate"]["failures"]
    assert failure["realization"] == 0


def test_a_batch_that_only_outlasts_the_timeout_together_has_not_failed(study, run, sound):
    model = (
        "import time\ndef y(slope, t):\n    time.sleep(9 * (len(slope) > 50))\n    return slope * t"
    )
    result = run(study({"model.py": model}), {"model": {"python": "model.py:y", "timeout": 1}})
    xr.testing.assert_identical(result.data, sound.data)


def test_late_failures_with_state_and_several_sites_match_the_oracle_in_any_chunks(study, run):
    t = np.arange(1.0, 9)
    model = """
        import numpy as np
        def y(slope, load, limit, t, state):
            assert t[-1] < 5 or slope.max() < limit
            total = (0 if state is None else state) + np.cumsum(slope + 0 * load, axis=1)
            return total, total[:, -1:]
    """
    path = study({"model.py": model, "a.csv": csv(t=t, y=t), "b.csv": csv(t=t, y=1.05 * t)})
    settings = {
        "inputs.load": {"process": "white", "mean": 0, "std": 1},
        "sites.lab": {
            "data": ["a.csv", "b.csv"],
            "inputs": {"limit": {"per_experiment": [1.1, 9]}},
        },
        "sites.field": {"data": "b.csv", "inputs": {"limit": 1.15}},
        "validate.max_failed": 0.3,
        "validate.tolerance": 0.9,
    }
    results = [
        run(path, settings | {"validate.chunks": chunks}, fresh=True)
        for chunks in ({"realizations": 200, "steps": 3}, {"realizations": 7, "steps": 8})
    ]
    slope = ensemble(result := results[0]).slope.values
    values, measured = slope[:, None] * t, np.array([t, 1.05 * t])
    each = [oracle.metrics(values[slope < v], measured[[i]], 0.9) for i, v in enumerate([1.1, 9])]
    np.testing.assert_allclose(curves(result)[:, 0, 0], np.mean(each, axis=0))
    field = oracle.metrics(values[slope < 1.15], measured[1:], 0.9)
    np.testing.assert_allclose(curves(result, "validate/field")[:, 0, 0], field)
    sites = [
        (t, oracle.agreement(values[slope < 1.1], own, 0.9), np.isfinite(own))
        for own in (measured, measured[1:])
    ]
    joint = curves(result, "overall/validate", combination="joint")[:, 0]
    np.testing.assert_allclose(joint, oracle.joint(sites, t))
    job, share = result.summary["validate"], np.mean(slope >= 1.1)
    assert [one["failed"] for one in job["results"]] == [(slope >= v).sum() for v in (1.1, 1.15)]
    low = joint[2, -1] * (1 - share)
    bounds = job["overall"][0]["failure_range"]["joint"]["accumulated"]
    np.testing.assert_allclose(bounds, [low, low + share])
    assert result.data["failures/validate/0"].histories.shape == (job["failed"], 1, 8)
    for one, other in zip(results[1].data.subtree, result.data.subtree, strict=True):
        xr.testing.assert_allclose(
            one.dataset, other.dataset, rtol=1e-12
        )  # The model's sums round.
