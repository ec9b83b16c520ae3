import runpy
from pathlib import Path

import numpy as np

from simcred.examples import copy_example

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "bands.py"


def test_with_the_right_damping_the_99_percent_band_holds_fresh_responses(tmp_path, run):
    benchmark = runpy.run_path(str(BENCHMARK))
    keys = {"inputs.damping": 0.05, "predict.keep": False, "predict.outputs": "displacement"}
    result = run(copy_example("oscillator", tmp_path), keys, jobs="predict")
    base = np.loadtxt(tmp_path / "new_input.csv", delimiter=",", skiprows=1)[:, 1]
    responses = benchmark["fresh_responses"](base, 1000)
    assert 0.97 <= benchmark["coverage"](result.data["predict/new"], responses) < 0.998
