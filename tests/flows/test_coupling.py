"""The `coupling` job on a loop with a closed form: y = a x + g z, and z = b y."""

import numpy as np
import pytest

from simcred.errors import RunError, StudyError
from studies import csv, write

STUDY = """
    model = { couple = ["model.py:y", "model.py:z"], links = { z = "z", y = "y" } }
    [inputs]
    a = { low = 0.5, high = 4 }
    b = { low = 0.1, high = 1 }
    g = 0.5
    x = { column = "x" }
    [sites.whole]
    data = "whole.csv"
    [sites.first]
    data = "first.csv"
    model = "model.py:y"
    inputs = { z = { column = "z" } }
    [sites.second]
    data = "second.csv"
    model = "model.py:z"
    inputs = { y = { column = "y" } }
    [coupling]
"""
MODEL = """
    import numpy as np

    def y(a, g, x, z): return a * np.sin(x) + g * z
    def z(b, y): return b * np.tanh(y)
    def twin(b, y): return {"y": b * y}
    def broken(b, y): return {"z": np.where(b < 5, np.nan, y)}
"""
X = np.linspace(0.1, 1.5, 24)
A, B = 2.0, 0.6


def true_z(y, bias):
    return B * np.tanh(y) + bias * y**2


def true_loop(x, bias):
    y = 0 * x
    for _ in range(80):
        y = A * np.sin(x) + 0.5 * true_z(y, bias)
    return y, true_z(y, bias)


@pytest.fixture
def loop(tmp_path):
    def written(bias=0.05, noise=0.0, reach=3.0, changed=()):
        random, ys = np.random.default_rng(0), np.linspace(0, reach, 24)
        x, zs = (one.ravel() for one in np.meshgrid(X[[0, 8, 16, 23]], np.linspace(0, 1.2, 6)))
        errors = random.normal(0, noise, (4, 24))
        y, z = true_loop(X, bias) + errors[:2]
        files = {
            "study.toml": STUDY,
            "model.py": MODEL,
            "whole.csv": csv(x=X, y=y, z=z),
            "first.csv": csv(x=x, z=zs, y=A * np.sin(x) + 0.5 * zs + errors[2]),
            "second.csv": csv(y=ys, z=true_z(ys, bias) + errors[3]),
        }
        return write(tmp_path / "study", files | dict(changed))

    return written


def warned(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("approach", ["fit-then-couple", "simultaneous"])
def test_a_bias_is_recovered_with_its_degree_and_corrects_a_new_site(approach, loop, run):
    keys = {
        "coupling.approach": approach,
        "sites.new.inputs.x": 0.77,
        "predict": {"inputs_from": "coupling", "realizations": 50},
    }

    result = run(loop(), keys)

    job = result.summary["coupling"]
    assert job["parameters"] == pytest.approx({"a": A, "b": B}, rel=1e-6)
    assert (job["sites"]["second"]["degree"], job["ranking"][0]["constituent"]) == ({"z": 2}, "z")
    curve = result.data["coupling/discrepancy/z/z"].sel(axis="y")
    np.testing.assert_allclose(curve["discrepancy"], 0.05 * curve["points"] ** 2, atol=1e-6)
    means = [one["mean"] for one in result.summary["predict"]["results"]]
    assert means == pytest.approx(true_loop(np.array(0.77), 0.05), rel=1e-6)
    assert warned(result) == ""


def test_a_prediction_beyond_the_separate_tests_is_warned_of(loop, run):
    keys = {
        "coupling.approach": "fit-then-couple",
        "sites.new.inputs.x": -0.5,
        "predict": {"inputs_from": "coupling", "realizations": 50},
    }
    assert "at sites.new, the correction of 'z' is extrapolated" in warned(run(loop(), keys))


def test_separate_tests_that_do_not_span_the_links_are_named(loop, run):
    result = run(loop(reach=1.0), {"coupling.approach": "fit-then-couple"})

    assert "separate tests of 'z' do not span" in warned(result)
    assert "they have y from 0 to 1" in warned(result)


def test_the_first_approach_needs_no_separate_test(loop, run):
    result = run(loop(bias=0), {"coupling.sites": "whole"})

    assert result.summary["coupling"]["parameters"] == pytest.approx({"a": A, "b": B}, rel=1e-7)


def test_the_objective_is_the_weighted_sum_of_squares(loop, run):
    study = loop(noise=0.01)

    job = run(study, {"coupling.weights": {"second": 7, "whole": 0}}).summary["coupling"]

    ys, zs = np.loadtxt(study.with_name("second.csv"), delimiter=",", skiprows=1).T
    (b,), (squares,), *_ = np.linalg.lstsq(np.tanh(ys)[:, None], zs)
    assert job["parameters"]["b"] == pytest.approx(b, rel=1e-6)
    assert job["sites"]["second"]["objective"] == pytest.approx(7 * squares)
    assert job["sites"]["whole"]["share"] == 0


def test_the_swarm_finds_the_same_optimum(loop, run):
    study, keys = loop(noise=0.01), {"coupling.ranking": False}

    swarm, usual = (
        run(study, keys | own).summary["coupling"] for own in ({"coupling.optimizer": "swarm"}, {})
    )

    assert swarm["parameters"] == pytest.approx(usual["parameters"], rel=1e-5)
    assert swarm["model_runs"] > usual["model_runs"]


def test_every_other_job_takes_the_coupled_model(loop, run):
    keys = {
        "calibrate": {"sites": "whole", "noise": 0.002, "ess": 200},
        "interval": {"sites": "whole", "scale": 1},
        "validate": {"sites": "whole", "inputs_from": "calibrate", "tolerance": 0.02},
        "validate.realizations": 100,
    }

    summary = run(loop(bias=0, noise=0.002), keys, jobs=["interval", "validate"]).summary

    fitted = {k: one["mean"] for k, one in summary["calibrate"]["parameters"].items()}
    for found in (fitted, summary["interval"]["groups"][0]["parameters"]):
        assert found == pytest.approx({"a": A, "b": B}, abs=0.005)
    assert [one["first_passage"] for one in summary["validate"]["results"]] == [1, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model.links.z": "zz"}, "links.z: no constituent has an output 'zz'"),
        ({"model.links": {"y": "y"}}, "'y' needs 'z', which is neither linked nor given"),
        (
            {"model.couple": ["model.py:y", "model.py:twin"]},
            "'y' and 'twin' both have an output named 'y'",
        ),
        (
            {"coupling": {"approach": "fit-then-couple", "sites": ["whole", "first"]}},
            "separate tests, and the job has none of 'z'",
        ),
        (
            {"coupling": {"approach": "simultaneous", "sites": ["first", "second"]}},
            "needs a whole-system test",
        ),
        ({"coupling.weights.frist": 2}, "there is no site 'frist'"),
        ({"coupling.discrepancy.q": "none"}, "no site of the job measures 'q'"),
        (
            {"coupling.discrepancy.polynomial": 5, "sites.whole.data": "short.csv"},
            "would pass through all 3",
        ),
    ],
)
def test_refusals(keys, message, loop, check):
    study = loop(changed={"short.csv": "x,y,z\n1,2,1\n2,3,1\n3,1,0\n"})
    with pytest.raises(StudyError, match=message):
        check(study, keys)


def test_a_constituent_that_is_never_finite_fails_the_run(loop, run):
    with pytest.raises(RunError, match="not finite"):
        run(loop(), {"model.couple": ["model.py:y", "model.py:broken"], "coupling.sites": "whole"})


def test_a_result_is_reused_until_a_constituent_changes(loop, run):
    keys = {"coupling.ranking": False}
    first, again = (run(loop(), keys).summary["coupling"] for _ in range(2))
    changed = loop(changed={"model.py": MODEL.replace("b * np.tanh", "2 * b * np.tanh")})

    halved = run(changed, keys).summary["coupling"]

    assert (again["reused"], again["parameters"]) == (True, first["parameters"])
    assert halved["parameters"]["b"] == pytest.approx(first["parameters"]["b"] / 2, rel=1e-5)


GATED = """
    import pathlib, time

    def z(b, y):
        if pathlib.Path("../gate").exists() and np.ndim(b) and y.shape[-1] == 24:
            time.sleep(0.05)
        return b * np.tanh(y)
"""


def test_progress_survives_a_kill(loop, tmp_path, run, check, processes):
    study = loop(noise=0.01, changed={"model.py": MODEL + GATED})
    (tmp_path / "gate").touch()
    killed = processes.start("simcred", "run", study, "--untracked", "--workers", 1)
    killed.wait_for(lambda: any((study.parent / "results").glob("checkpoints/*.npz")))
    killed.kill()
    killed.wait()
    (tmp_path / "gate").unlink()

    assert check(study)["jobs"]["coupling"]["stored"] == "part"
    resumed, unbroken = (run(study, fresh=fresh).summary["coupling"] for fresh in (False, True))

    assert 0 < resumed["simulated"] < unbroken["simulated"]
    assert resumed["parameters"] == unbroken["parameters"]
