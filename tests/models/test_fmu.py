import zipfile
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cooling import INSTANTS, build_fmu, closed_form
from simcred import RunError, StudyError
from studies import csv, ensemble

AMBIENT = np.array([20, 60, 60, 10, 35, 0, 20.0])
FIXED = {"inputs.start": 90.0, "inputs.rate": 0.3, "validate.realizations": 1}
EXCHANGE = {"interface": "model-exchange"}


@pytest.fixture
def history(cooling, run, fmus):
    study = cooling({"a.csv": csv(t=INSTANTS, air=AMBIENT, temperature=0 * AMBIENT + 60)})

    def history(fmu, keys=None, output="temperature", **inputs):
        settings = FIXED | {f"inputs.{name}": value for name, value in inputs.items()}
        keys = {"fmu": fmus.get(fmu, fmu), **(keys or {})}
        result = run(study, settings | {"model": keys, "sites.lab.data": "a.csv"})
        return ensemble(result)[output].values[0], result.summary["warnings"]

    return history


def integrated(ambient):
    """`ambient` is a function of time."""
    x, history = [90.0], [90.0]
    for span in pairwise(INSTANTS):
        x = solve_ivp(lambda t, x: 0.3 * (ambient(t) - x), span, x, rtol=1e-11, atol=1e-11).y[:, -1]
        history.append(x[0])
    return history


@pytest.mark.parametrize(
    ("version", "keys", "error"),
    [(2, {}, 1e-8), (2, EXCHANGE, 1e-3), (3, EXCHANGE, 1e-3), (3, {"step": 0.002}, 0.02)],
)
def test_a_signal_is_linear_between_uneven_instants(version, keys, error, history):
    got, warnings = history(version, keys, ambient={"column": "air"})
    expected = integrated(lambda t: np.interp(t, INSTANTS, AMBIENT))
    np.testing.assert_allclose(got, expected, rtol=0, atol=error)
    assert warnings == []


@pytest.mark.parametrize(("version", "keys"), [(2, {"step": 0.1}), (3, {}), (3, EXCHANGE)])
def test_a_signal_that_is_held_steps_at_its_instants(version, keys, history):
    got, _ = history(version, keys, ambient={"column": "air", "interpolation": "previous"})
    expected = [90.0]
    for air, step in zip(AMBIENT, np.diff(INSTANTS), strict=False):
        expected.append(closed_form(expected[-1], 0.3, step, air))
    np.testing.assert_allclose(got, expected, rtol=1e-5)


def test_a_signal_that_the_fmu_would_delay_is_warned_of(history):
    (warning,) = history(3, ambient={"column": "air"})[1]
    assert "holds 'ambient' through each step" in warning


@pytest.mark.parametrize("version", [2, 3])
def test_state_and_time_events_are_met(version, history):
    period = np.log(70 / 40) / 0.3
    got, _ = history(version, EXCHANGE, reheat=60.0)
    np.testing.assert_allclose(got, closed_form(90, 0.3, INSTANTS % period), rtol=1e-5)
    got, _ = history(version, EXCHANGE, kick=1.1)
    since = np.where(INSTANTS > 1.1, INSTANTS - 1.1, INSTANTS)
    np.testing.assert_allclose(got, closed_form(90, 0.3, since), rtol=1e-5)


def test_its_own_step_is_kept(history, tmp_path):
    own_step = ('startTime="0"', 'startTime="0" stepSize="0.3"')
    counted = {"outputs": ["temperature", "solver.steps"]}
    steps, _ = history(build_fmu(tmp_path / "a.fmu", 2, own_step), counted, "solver.steps")
    assert steps.tolist() == [0, *np.cumsum(np.ceil(np.diff(INSTANTS) / 0.3))]
    got, warnings = history(
        build_fmu(tmp_path / "b.fmu", 2, own_step, ('Size="true"', 'Size="false"'))
    )
    assert "takes only a fixed step, here 0.3" in warnings[0]
    even = 0.3 * np.arange(15)
    np.testing.assert_allclose(got, np.interp(INSTANTS, even, closed_form(90, 0.3, even)))


def test_two_fmus_with_a_library_of_one_name_never_mix(cooling, run, tmp_path):
    sites = {}
    for name, factor in {"before": 1, "after": 2}.items():
        fmu = build_fmu(tmp_path / f"{name}.fmu", 2, rate_factor=factor)
        sites[name] = {"data": "test_1.csv", "model": {"fmu": fmu}}
    result = run(cooling(), FIXED | {"sites": sites})
    for site, rate in {"before": 0.3, "after": 0.6}.items():
        got = ensemble(result, site).temperature[0]
        np.testing.assert_allclose(got, closed_form(90, rate, got.time))


def test_it_starts_at_its_own_start_unless_told(cooling, run, fmus):
    study = cooling({"a.csv": "t,temperature\n1,70\n2,60\n"})
    settings = FIXED | {"sites.lab.data": "a.csv"}
    result = run(study, settings | {"model": {"fmu": fmus[2]}})
    assert ensemble(result).temperature[0, 0] == pytest.approx(closed_form(90, 0.3, 1))
    assert "starts at t = 0, and the site at 1" in result.summary["warnings"][0]
    result = run(study, settings | {"model": {"fmu": fmus[2], "start": 1}})
    assert ensemble(result).temperature[0, 0] == 90


@pytest.mark.parametrize(
    ("version", "keys", "fault", "message"),
    [
        (2, {}, 1, r"(?s)At t = 1: fmi2DoStep .*\(error\).*the solver diverged"),
        (2, {}, 2, r"At t = 1: fmi2DoStep .*\(discard\)"),
        (3, {}, 2, r"(?s)At t = 1: fmi3DoStep .*\(discard\).*the solver diverged"),
        (2, {}, 3, "ended by SIGABRT"),
        (2, EXCHANGE, 1, r"(?s)fmi2GetDerivatives .*the solver diverged"),
    ],
)
def test_a_fault_in_it_fails_the_realization(version, keys, fault, message, cooling, check, fmus):
    with pytest.raises(RunError, match=message):
        check(cooling(), {"model": {"fmu": fmus[version], **keys}, "inputs.fault": fault})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inputs.fault": 0.5}, "'fault' is of the type Integer, not 0.5"),
        ({"inputs.rate": "fast"}, "'rate' takes a number"),
        ({"inputs.rate": [1, 2]}, "takes 1 value"),
        ({"inputs.temperature": 1.0}, "computes 'temperature' itself"),
        ({"inputs.rate": {"process": "white", "std": 1}}, "'rate' cannot vary in time"),
        ({"model.outputs": "temp"}, "Did you mean 'temperature'"),
        ({"model.step": 1e-9}, "a longer `step`"),
        ({"model.fmu": "deck.txt"}, "not an FMU, or it is damaged"),
        ({"model.fmu": "bare.fmu"}, "has no binary for"),
    ],
)
def test_a_mistake_is_named(settings, message, cooling, check, fmus):
    study = cooling()
    with zipfile.ZipFile(fmus[2]) as whole, zipfile.ZipFile(study.parent / "bare.fmu", "w") as bare:
        bare.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
    with pytest.raises(StudyError, match=message):
        check(study, {"model": {"fmu": fmus[2]}} | settings)
