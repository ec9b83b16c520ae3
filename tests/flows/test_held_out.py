"""What is said where a site's keys may suit only one of its two sets of data."""

import pytest

STUDY = """
    model = "model.py:y"
    [inputs]
    slope = { low = 0, high = 2 }
    load = 1
    [sites.lab]
    data = "old/*.csv"
    validation_data = "new/*.csv"
    [calibrate]
    noise = 0.1
"""
ROLLUP = {"sites.plant.grid": {"stop": 1, "step": 1}, "rollup.tolerance": 1}
VALIDATE = {"validate": {"tolerance": 1, "inputs_from": "calibrate"}}


@pytest.fixture(params=[ROLLUP, VALIDATE], ids=["rollup", "validate"])
def warnings(request, study, check):
    def warnings(keys, new="b", header="t (s),y (mm)"):
        files = {
            "study.toml": STUDY,
            "model.py": "def y(slope, load, t): return slope * load * t",
            "old/a.csv": "t (s),y (mm)\n1,1.0\n2,2.1\n",
            f"new/{new}.csv": f"{header}\n1,1.1\n2,1.9\n",
        }
        return check(study(files), request.param | keys)["warnings"]

    return warnings


def test_other_units_in_the_validation_data_are_each_told_once(warnings):
    time, output = warnings({}, header="t (min),y (m)")
    assert "time is in s in its data, but in min in its validation_data" in time
    assert "'y' is in mm in its data, but in m in its validation_data" in output


@pytest.mark.parametrize(
    ("values", "new", "shared"), [([2], "b", 1), ({"a": 2}, "a", 1), ({"a": 2, "b": 3}, "b", 0)]
)
def test_a_setting_that_serves_an_experiment_of_each_set_is_told(values, new, shared, warnings):
    found = warnings({"sites.lab.inputs.load": {"per_experiment": values}}, new)
    assert [f"{new!r} get(s) the same per_experiment" in one for one in found] == [True] * shared
