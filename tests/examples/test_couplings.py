"""The `springs` and `busbar` examples."""

import json

import numpy as np
import pytest

from couples import SPRING_VALUES
from simcred.examples import copy_example
from studies import command


@pytest.mark.parametrize(
    ("exact", "stiffnesses", "objective", "culprit"),
    [
        ({}, [79.621, 76.295, 77.178, 67.328], 0.59861, None),
        ({"inputs.exact_a": True}, [66.703, 76.897, 74.633, 70.918], 0.45566, "b"),
        ({"inputs.exact_b": True}, [78.688, 76.351, 68.271, 63.007], 0.19401, "a"),
    ],
)
def test_the_springs_reach_their_reference_optima(
    exact, stiffnesses, objective, culprit, tmp_path, run
):
    study = copy_example("springs", tmp_path).with_name("noise_free.toml")

    result = run(study, exact | {"coupling.ranking": bool(culprit)})

    job = result.summary["coupling"]
    assert list(job["parameters"].values()) == pytest.approx(stiffnesses, abs=0.002)
    assert (job["objective"], job["failed"]) == (pytest.approx(objective, abs=1e-5), 0)
    assert sum(one["share"] for one in job["sites"].values()) == pytest.approx(1)
    if culprit:
        assert job["ranking"][0]["constituent"] == culprit
    else:
        rms = job["sites"]["whole"]["discrepancy_rms"]
        fit = result.data["coupling/fit/whole/a1"]
        assert rms["a1"] == pytest.approx(float(np.sqrt((fit.discrepancy**2).mean())))
    if culprit == "b":
        assert job["separate_estimates"]["ka1"]["estimate"] == pytest.approx(80, abs=1e-3)
        assert "move 'ka1' from 80 to 66.7" in " ".join(result.summary["warnings"])


def predicting(tmp_path, **inputs):
    true = {"ka1": 80.0, "ka2": 75.0, "kb1": 70.0, "kb2": 65.0} | inputs
    settings = {f"inputs.{name}": value for name, value in true.items()}
    study = copy_example("springs", tmp_path)
    text = study.read_text().partition("[coupling]")[0]
    study.write_text(f'{text}[predict]\nsites = "whole"\nrealizations = 2\nsobol = false\n')
    return study, settings


def test_the_coupled_springs_are_a_model_like_any_other(tmp_path, run):
    result = run(*predicting(tmp_path, exact_a=True, exact_b=True))

    mean = result.data["predict/whole"]["mean"].sel(output=["a1", "a2", "b1"])
    np.testing.assert_allclose(mean[:, [50, 100]], SPRING_VALUES[True], atol=1e-8)


def test_gauss_seidel_diverges_on_a_heavy_interface_and_fails_the_run(tmp_path):
    study, settings = predicting(tmp_path, mass_b2=120.0)
    settings["model.solver"] = "gauss-seidel"

    done = command(
        "run", study, "--untracked", *(f"--set={k}={json.dumps(v)}" for k, v in settings.items())
    )

    assert done.returncode == 1
    for part in ("diverged at t = 0.1", "force = 'reaction'", "residual of", 'solver = "newton"'):
        assert part in " ".join(done.stderr.split())


def test_the_busbars_bias_is_recovered_and_traced_to_its_cooling(tmp_path, run, opened):
    result = run(copy_example("busbar", tmp_path))

    summary, true = result.summary, {"resistance": 30, "conductance": 0.7, "softening": 70}
    jobs = {"coupling": summary["coupling"], "jobs/simultaneous": summary["jobs"]["simultaneous"]}
    for path, job in jobs.items():
        for name, value in true.items():
            assert abs(job["parameters"][name] - value) < 3 * job["standard_errors"][name]
        curve = result.data[f"{path}/discrepancy/cooling/temperature"].sel(axis="heat")
        np.testing.assert_allclose(curve["discrepancy"], 0.005 * curve["points"] ** 2, atol=0.6)
    for job in (*jobs.values(), summary["jobs"]["couple-then-fit"]):
        first, second, _ = job["ranking"]
        assert first["constituent"] == "cooling"
        assert first["explained"] > 0.95 > 0.02 > second["explained"]
    corrected, plain = summary["validate"], summary["jobs"]["validate-couple-then-fit"]
    assert min(one["accumulated"] for one in corrected["results"]) > 0.9
    assert plain["results"][0]["accumulated"] < 0.1
    opened(result.summary)
