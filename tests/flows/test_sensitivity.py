import numpy as np
import pytest

from simcred.errors import RunError, StudyError
from studies import write

NORMAL = {"dist": "normal", "mean": 0.0, "std": 1.0}
STUDY = """
    model = "model.py:y"
    [sites.field]
    [predict]
    sobol = true
"""


@pytest.fixture
def analysed(tmp_path, run):
    def analysed(arguments, body, keys):
        model = f"import numpy as np\ndef y({arguments}):\n    return {body}"
        return run(write(tmp_path, {"study.toml": STUDY, "model.py": model}), keys)

    return analysed


def indices(result, kind):
    return {
        " ".join(one["inputs"]): one[kind]
        for one in result.summary["predict"]["results"][0]["sobol"]
    }


def test_ishigamis_indices_are_found_and_then_reused(analysed):
    inputs = {name: {"low": -np.pi, "high": np.pi} for name in "abc"}
    study = "a, b, c", "np.sin(a) + 7 * np.sin(b)**2 + 0.1 * c**4 * np.sin(a)"
    result = analysed(*study, {"inputs": inputs, "predict.realizations": 2**15})
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
    for kind, parts in (("first", [a, b, 0]), ("total", [a + ac, b, ac])):
        assert [*indices(result, kind).values()] == pytest.approx(
            np.divide(parts, a + b + ac), abs=0.01
        )
    again = analysed(*study, {"inputs": inputs, "predict.realizations": 2**15})
    assert [one.summary["predict"]["sobol"]["simulated"] for one in (result, again)] == [
        5 * 2**15,
        0,
    ]
    assert indices(again, "total_interval") == indices(result, "total_interval")


def test_inputs_keep_their_own_indices_when_the_study_lists_them_in_another_order(analysed):
    for order in ("ab", "ba"):
        keys = {"inputs": dict.fromkeys(order, NORMAL), "predict.realizations": 1024}
        result = analysed("a, b", "a + 3 * b", keys)
        assert indices(result, "total") == pytest.approx({"a": 0.1, "b": 0.9}, abs=0.03)


def test_correlated_inputs_share_an_index_unless_their_marginals_are_asked_for(analysed):
    keys = {"inputs": dict.fromkeys("abc", NORMAL)}
    keys["correlation"] = [{"inputs": ["a", "c"], "matrix": [[1, 1], [1, 1]]}]
    joint = analysed("a, b, c", "a + b + c", keys)
    assert indices(joint, "first") == pytest.approx({"a c": 0.8, "b": 0.2}, abs=0.01)
    apart = analysed("a, b, c", "a + b + c", keys | {"predict.sobol": "marginals"})
    assert indices(apart, "first") == pytest.approx(dict.fromkeys("abc", 1 / 3), abs=0.01)


def test_inputs_from_one_file_keep_their_rows(analysed, tmp_path):
    (tmp_path / "rows.csv").write_text("a,b\n3,-2\n-1,0\n-3,4\n1,-2\n")  # a + b is 1 or -1
    inputs = {name: {"samples": "rows.csv"} for name in "ab"} | {"c": NORMAL}
    result = analysed("a, b, c", "a + b + c", {"inputs": inputs})
    assert indices(result, "total") == pytest.approx({"a b": 0.5, "c": 0.5}, abs=0.01)


def test_a_process_has_an_index_and_an_output_may_start_constant(analysed):
    inputs = {"a": NORMAL, "load": {"process": "exponential", "length": 1, "std": 2}}
    result = analysed(
        "a, load, t",
        "t * (a * t + load)",
        {"inputs": inputs, "sites.field.grid": {"stop": 4, "step": 1}},
    )
    total = result.data["sobol/predict/field"]["total"].sel(output="y", input="load")
    expected = [np.nan, *(4 / (4 + t**2) for t in range(1, 5))]
    assert total.values == pytest.approx(expected, abs=0.04, nan_ok=True)


def test_a_constant_output_is_refused_until_it_is_left_out(analysed):
    study = "a", "{'y': a, 'flat': 0 * a + 3}"
    for noise in (False, 0.5):
        with pytest.raises(StudyError, match=r"predict\.sobol: 'flat' at sites\.field is constant"):
            analysed(*study, {"inputs.a": NORMAL, "predict.noise": noise})
    result = analysed(*study, {"inputs.a": NORMAL, "predict.outputs": "y"})
    assert indices(result, "total") == pytest.approx({"a": 1}, abs=0.01)


def test_failures_among_its_own_runs_are_limited_and_told_of(analysed):
    study, keys = ("a", "np.where(a > 2, np.nan, a)"), {"inputs.a": NORMAL}
    with pytest.raises(RunError, match="points of the Sobol analysis"):
        analysed(*study, keys | {"predict.realizations": 1})
    result = analysed(*study, keys | {"predict.max_failed": 0.05})
    job = result.summary["predict"]["sobol"]
    assert job["failed"] / job["points"] == pytest.approx(1 - 0.97725**2, abs=0.005)
    assert "no longer quite independent" in result.summary["warnings"][1]
