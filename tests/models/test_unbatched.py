"""Models that take one realization at a time: their chunks, and their own randomness."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from services import wait_until
from simcred import RunError
from simcred.core.streams import seeds
from simcred.flows.planning import StudyPlan, trial_guard
from studies import LINE, curves, ensemble, simulated

SCALAR = {"python": "model.py:y", "vectorized": False}


def test_runs_of_a_minute_are_a_chunk_each(study):
    with trial_guard() as guard:
        (job,) = StudyPlan(study(), (), {"model": SCALAR}, None, guard).jobs
    (demand,) = job.demands

    def rows(seconds, workers):
        trial = replace(demand.trial, seconds_per_step=seconds / demand.length)
        return (
            replace(job, demands=[replace(demand, trial=trial)]).sizes([None], workers).chunk_rows
        )

    assert [rows(60, workers) for workers in (1, 2, 64)] == [1, 1, 1]
    assert rows(0.01, 2) == 64


def test_slow_runs_spread_and_a_kill_loses_only_those_under_way(study, processes, tmp_path):
    notes = tmp_path / "notes"
    model = f"""
        import os, time
        def y(slope, t):
            time.sleep(0.6)
            with open({str(notes)!r}, "a") as notes:
                print(os.getpid(), file=notes)
            return slope * t
    """
    text = LINE["study.toml"].replace(
        '"model.py:y"', '{ python = "model.py:y", vectorized = false }'
    )
    path = study({"model.py": model, "study.toml": text.replace("200", "16")})
    line = ["simcred", "run", path, "--json", "--untracked", "--workers", 2]
    first = processes.start(*line)
    chunks = "results/ensembles/*/y/c/*/0"
    wait_until(lambda: len(list(tmp_path.glob(chunks))) >= 6)
    first.kill()
    first.wait()
    calls = notes.read_text().split()[2:]  # after the trial's two
    saved = len(list(tmp_path.glob(chunks)))
    assert len(set(calls)) == 2
    assert len(calls) - saved <= 2
    assert 16 - saved - 2 <= processes.start(*line).summary()["validate"]["simulated"] <= 16 - saved


def test_a_scalar_function_gets_floats_and_histories_in_blocks(study, run):
    model = """
        import numpy as np
        def y(slope, load, t, state):
            sums = (0 if state is None else state) + np.cumsum(slope * load, axis=-1)
            return sums, sums[..., -1:]
        def scalar(slope, load, t, state):
            assert type(slope) is float and load.shape == t.shape
            sums, state = y(slope, load, t, state)
            return {"y": sums}, state
    """
    path = study({"model.py": model})
    settings = {"inputs.load": {"process": "matern32", "length": 1, "std": 1}}
    settings |= {"validate.chunks.steps": 2}
    scalar = run(path, settings | {"model": SCALAR | {"python": "model.py:scalar"}})
    np.testing.assert_allclose(ensemble(scalar).y, ensemble(run(path, settings)).y, atol=1e-12)


@pytest.mark.parametrize("body", ["slope * t if slope > 0 else t", "math.exp(slope) * t"])
def test_a_scalar_function_is_told_its_key(body, study, check):
    with pytest.raises(RunError, match="vectorized = false"):
        check(study({"model.py": f"import math\ndef y(slope, t):\n    return {body}"}))


def test_a_scratch_file_that_workers_would_share_is_warned_of(study, check):
    model = """
        import contextlib, subprocess, tempfile
        def y(slope, t):
            with FOLDER as folder:
                with open(f"{folder}/in.txt", "w") as deck:
                    print(slope, file=deck)
                return t * float(subprocess.check_output(f"cd {folder}; cat in.*", shell=True))
    """
    own = study({"model.py": model.replace("FOLDER", "tempfile.TemporaryDirectory(dir='.')")})
    assert check(own, {"model": SCALAR})["warnings"] == []
    shared = study({"model.py": model.replace("FOLDER", "contextlib.nullcontext('.')")})
    (warning,) = check(shared, {"model": SCALAR})["warnings"]
    assert "writes 'in.txt' in the study's folder" in warning


NOISE = "def y(t, rng):\n    return t + rng.normal(scale=0.2, size=len(t))"


@pytest.mark.parametrize("vectorized", [True, False])
def test_rng_is_independent_and_repeats_in_any_chunks(vectorized, study, run):
    path = study({"model.py": NOISE})
    settings = {"model": SCALAR | {"vectorized": vectorized}, "inputs": {}}
    first = run(path, settings | {"validate.realizations": 600})
    noise = (ensemble(first).y - ensemble(first).time).values
    assert stats.kstest(noise.ravel(), "norm", (0, 0.2)).pvalue > 0.01
    assert abs(np.corrcoef(noise[1:, 0], noise[:-1, 0])[0, 1]) < 3 / 600**0.5
    assert first.summary["warnings"] == []
    again = run(path, settings | {"validate.chunks.realizations": 7}, fresh=True)
    np.testing.assert_array_equal(ensemble(again).y, ensemble(first).y[:200])
    reseeded = run(path, settings | {"seed": 1})
    assert simulated(reseeded) == 200
    assert not np.isin(ensemble(reseeded).y, ensemble(first).y).any()


def test_a_programs_seed_is_that_of_rng(study, run):
    script = (
        "import numpy as np; t = np.arange(1, 4); print('t y');"
        "[print(*r) for r in zip(t, t + np.random.default_rng({{seed}}).normal(0, 0.2, 3))]"
    )
    path, settings = study({"model.py": NOISE}), {"inputs": {}, "validate.realizations": 4}
    program = run(path, settings | {"model": {"command": [sys.executable, "-c", script]}})
    np.testing.assert_array_equal(ensemble(program).y, ensemble(run(path, settings)).y)


def test_seeds_are_distinct_and_fit_any_programs_integer():
    drawn = seeds(2**64 - 1, np.r_[:100_000, 2_000_000_000 - 5 : 2_000_000_000])
    assert len(set(drawn)) == len(drawn)
    assert 0 < drawn.min() < drawn.max() < 2**31 - 1
    assert stats.kstest(np.diff(drawn) % 2**31 / 2**31, "uniform").pvalue > 0.01


def test_an_input_named_rng_is_still_an_input(study, run):
    path = study({"other.py": "def y(slope, rng, t):\n    return slope * t * rng"})
    own = run(path, {"model": "other.py:y", "inputs.rng": 1.0})
    np.testing.assert_array_equal(curves(own), curves(run(path)))


def test_a_failure_says_how_to_get_its_generator(study, check):
    model = "def y(t, rng):\n    raise ValueError(rng.random())"
    with pytest.raises(RunError) as error:
        check(study({"model.py": model}))
    drawn, generator = (
        str(error.value).split(mark)[1].split()[0] for mark in ("Error: ", "rng = ")
    )
    assert eval(generator, {"numpy": np}).random() == float(drawn)
