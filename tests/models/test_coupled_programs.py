"""Constituents that are programs, coupled over whole histories."""

import sys

import numpy as np
import pytest

from studies import csv, write

T = np.arange(8) / 4
FILES = {
    "study.toml": f"""
        [model]
        couple.control = "control.py:push"
        couple.lag.command = ['{sys.executable}', "-S", "lag.py", "{{{{rate}}}}"]
        couple.lag.files = ["lag.py"]
        couple.lag.input_table = "inputs.csv"
        links = {{ push = "push", level = "level" }}
        [inputs]
        rate = 0.5
        [sites.lab]
        data = "test.csv"
        [validate]
        realizations = 1
        tolerance = 1e-7
    """,
    "lag.py": """
        import csv, sys

        level, rate = 0.0, float(sys.argv[1])
        print("t,level")
        for row in csv.DictReader(open("inputs.csv")):
            level += rate * (float(row["push"]) - level)
            print(f"{row['t']},{level!r}")
    """,
    "control.py": "def push(t, level): return 4 * (t - level)",
}


@pytest.mark.parametrize("solver", ["newton", "iqn-ils"])
def test_a_program_is_coupled_to_a_function(solver, tmp_path, run):
    levels = [0.0]
    for now in T:
        levels.append((0.5 * levels[-1] + 2 * now) / 3)
    study = write(tmp_path, FILES | {"test.csv": csv(t=T, level=levels[1:])})

    (result,) = run(study, {"model.solver": solver}).summary["validate"]["results"]

    assert result["first_passage"] == 1
