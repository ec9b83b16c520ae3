"""The solvers, on the ways that Python models can be linked."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from couples import (
    SELLAR_LINKS,
    SOLVERS,
    SPRING_LINKS,
    SPRING_VALUES,
    STEPS,
    answer,
    displacements,
    each,
    linear_springs,
    side_a,
    side_b,
    whole_a,
    whole_b,
    y1,
    y2,
)
from simcred.errors import StudyError
from simcred.models.protocol import ModelFailedError

STEPPED, WHOLE = [side_a, side_b], [whole_a, whole_b]
SHORT = STEPS[:16]
ACROSS = {"x": "back", "y": "forth"}


def pair(forth, back):
    """Two static models, the first from x to y and the second from y to x."""
    return {"first": lambda x: {"forth": forth(x)}, "second": lambda y: {"back": back(y)}}


def solved(forth, back, **keys):
    answered = answer(pair(forth, back), ACROSS, **keys)
    assert not answered.failures
    return answered.outputs["back"].item()


@pytest.mark.parametrize("solver", [*SOLVERS, "swarm"])
def test_every_solver_gives_the_reference_histories(solver):
    answered = answer(STEPPED, SPRING_LINKS, {"true": each(1, 0)}, STEPS, solver=solver)
    got = displacements(answered)[:, :, [50, 100]].swapaxes(0, 1)
    np.testing.assert_allclose(got, [SPRING_VALUES[True], SPRING_VALUES[False]], rtol=0, atol=1e-6)


@pytest.mark.parametrize("couple", [WHOLE, [side_a, whole_b]], ids=["whole", "mixed"])
def test_whole_histories_give_them_too(couple):
    answered = answer(couple, SPRING_LINKS, {"true": each(1, 0)}, STEPS)
    got = displacements(answered)[:, :, [50, 100]].swapaxes(0, 1)
    np.testing.assert_allclose(got, [SPRING_VALUES[True], SPRING_VALUES[False]], rtol=0, atol=1e-6)


@pytest.mark.parametrize("solver", [*SOLVERS, "swarm"])
def test_every_solver_takes_whole_histories_on_uneven_instants(solver):
    t = np.array([0, 0.1, 0.15, 0.3, 0.35]) if solver == "swarm" else SHORT**1.5 / 1.5
    answered = answer(WHOLE, SPRING_LINKS, {}, t, solver=solver)
    np.testing.assert_allclose(displacements(answered)[:, 0], linear_springs(t), atol=1e-6)


@pytest.mark.parametrize("couple", [STEPPED, WHOLE], ids=["stepped", "whole"])
@pytest.mark.parametrize("solver", ["newton", "iqn-ils", "aitken"])
def test_an_interface_mass_of_three_times_converges(solver, couple):
    answered = answer(couple, SPRING_LINKS, {"mass": 120.0}, STEPS[:41], solver=solver)
    expected = linear_springs(STEPS[:41], 120.0)
    np.testing.assert_allclose(displacements(answered)[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("true", [False, True])
@pytest.mark.parametrize("couple", [STEPPED, WHOLE], ids=["stepped", "whole"])
@pytest.mark.parametrize("solver", ["gauss-seidel", "jacobi"])
def test_fixed_points_diverge_with_it_and_fail_alone(solver, couple, true):
    inputs = {"mass": each(120, 5), "true": true}
    answered = answer(couple, SPRING_LINKS, inputs, SHORT[:5], solver=solver)
    assert list(answered.failures) == [0]
    assert answered.failures[0].cause == "unconverged"
    for part in ("diverged at t = 0.1.", "the link ", "a residual of", 'Try solver = "newton"'):
        assert part in answered.failures[0].message
    assert np.isnan(displacements(answered)[:, 0]).all()
    expected = answer(STEPPED, SPRING_LINKS, {"mass": 5.0, "true": true}, SHORT[:5])
    np.testing.assert_allclose(displacements(answered)[:, 1:], displacements(expected), atol=1e-9)


@pytest.mark.parametrize("couple", [STEPPED, WHOLE], ids=["stepped", "whole"])
@pytest.mark.parametrize("solver", ["newton", "iqn-ils", "aitken", "gauss-seidel"])
def test_a_realization_is_the_same_to_the_bit_in_any_batch(solver, couple):
    masses = [3.0, 10.0, 150.0]
    together, *alone = (
        answer(couple, SPRING_LINKS, {"mass": each(*own), "true": True}, SHORT[:14], solver=solver)
        for own in (masses, masses[:1], masses[1:2])
    )
    for row, one in enumerate(alone):
        np.testing.assert_array_equal(displacements(together)[:, row], displacements(one)[:, 0])
        assert (together.convergence.iterations[row] == one.convergence.iterations[0]).all()


def test_histories_are_smooth_enough_for_finite_differences():
    inputs = {"k": each(80, 80 + 1e-5, 80 - 1e-2, 80 + 1e-2), "true": True}
    base, nudged, below, above = answer(STEPPED, SPRING_LINKS, inputs, STEPS).outputs["a1"]
    np.testing.assert_allclose((nudged - base) / 1e-5, (above - below) / 2e-2, atol=1e-6)


def test_newton_needs_two_sweeps_a_step_on_a_linear_system():
    convergence = answer(STEPPED, SPRING_LINKS, {}, STEPS).convergence
    assert convergence.iterations[0, 2:].max() == 1
    assert convergence.evaluations["side_a"] <= 2 * len(STEPS) + 5
    assert np.nanmin(convergence.residuals, axis=0).max() <= 1e-10 < convergence.residuals[0, 1]


def test_newton_needs_a_few_sweeps_for_thousands_of_instants():
    from scipy.signal import lfilter

    def lag(t, push):
        return lfilter([0.01], [1, -0.99], push)

    def controller(t, lag):
        return 5 * (np.sin(t) - lag) + 0.02 * np.cumsum(np.sin(t) - lag, axis=1)

    t, expected, x, total = np.arange(5000) / 100, [], 0.0, 0.0
    for aim in np.sin(t):
        x = (0.99 * x + 0.01 * (5.02 * aim + 0.02 * total)) / 1.0502
        total += aim - x
        expected.append(x)
    answered = answer([lag, controller], {"push": "controller", "lag": "lag"}, {}, t)
    np.testing.assert_allclose(answered.outputs["lag"][0], expected, atol=1e-9)
    assert answered.convergence.evaluations["lag"] <= 8 * len(t)


@pytest.mark.parametrize("solver", ["newton", "iqn-ils"])
def test_a_history_may_depend_on_its_future(solver):
    t = np.linspace(0, 1, 60)
    blur = 3 * np.exp(-(((t[:, None] - t) / 0.2) ** 2)) / 20
    couple = {"a": lambda t, x: {"forth": x @ blur}, "b": lambda t, y: {"back": t - y}}
    got = answer(couple, ACROSS, {}, t, solver=solver).outputs["back"][0]
    np.testing.assert_allclose(got, np.linalg.solve(np.eye(60) + blur, t), atol=1e-8)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("solver", [*SOLVERS, "swarm"])
def test_sellars_published_values(solver, order):
    """At the usual starting point, and at the optimum, where the first constraint is active."""
    inputs = {"z1": each(5, 1.977639), "z2": each(2, 0), "x": each(1, 0)}
    outputs = answer([y1, y2][::order], SELLAR_LINKS, inputs, solver=solver).outputs
    got, near = np.hstack([outputs["y1"], outputs["y2"]]), 1e-6 if solver == "swarm" else 1e-9
    np.testing.assert_allclose(got[0], [25.58830237, 12.05848815], rtol=near)
    np.testing.assert_allclose(got[1], [3.16, 3.755278], rtol=2e-6)


@pytest.mark.parametrize("vectorized", [True, False])
def test_each_row_of_a_static_site_is_its_own_problem(vectorized):
    def root(z1, z2, y1):
        return {"y2": (np.sqrt if vectorized else math.sqrt)(y1) + z1 + z2}

    x = np.array([1.0, 50, 1e6])
    couple = [y1, {"python": root, "vectorized": vectorized}]
    answered = answer(couple, SELLAR_LINKS, {"z1": each(5), "z2": 2, "x": x}, rows=3)
    np.testing.assert_allclose(answered.outputs["y2"][0], np.sqrt(25.61 + x) + 6.9, rtol=1e-9)


def test_rows_that_a_model_ties_together_are_solved_as_one():
    x = np.array([1.0, 2, 4])
    couple = {"a": lambda x_, load: load - 3 * np.roll(x_, 1, axis=1), "b": lambda y: {"back": y}}
    got = answer(couple, {"x_": "back", "y": "output"}, {"load": x}, rows=3).outputs["back"]
    expected = np.linalg.solve(np.eye(3) + 3 * np.roll(np.eye(3), 1, axis=0), x)
    np.testing.assert_allclose(got[0], expected, rtol=1e-8)


@pytest.mark.parametrize("solver", [*SOLVERS, "swarm"])
@pytest.mark.parametrize(("small", "large"), [(1e-12, 1e9), (1e15, 1e-9)])
def test_links_of_any_magnitude_share_one_tolerance(small, large, solver):
    got = solved(lambda x: large * np.cos(x / small), lambda y: small * y / large, solver=solver)
    assert got / small == pytest.approx(0.7390851332151607, rel=3e-6 if solver == "swarm" else 1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("offset", [0.0, 100.3])
def test_a_link_may_be_zero(offset, solver):
    keys = {"solver": solver, "inputs": {"x": 1.0}}
    got = solved(lambda x: offset + np.sin(x) / 3, lambda y: offset - y, **keys)
    assert abs(got) < 1e-9


@pytest.mark.parametrize("solver", ["newton", "iqn-ils", "aitken"])
@pytest.mark.parametrize("raises", [False, True])
def test_a_guess_or_a_step_outside_a_models_range_is_taken_back(raises, solver):
    def logarithm(x):
        return np.array([[math.log(x.item())]]) if raises else np.log(x)

    got = solved(logarithm, lambda y: -30 - 10 * y, solver=solver)
    assert got == pytest.approx(brentq(lambda x: x + 30 + 10 * math.log(x), 1e-9, 1), rel=1e-8)


@pytest.mark.parametrize("guess", [{}, {"x": 300.0}])
def test_newton_solves_a_stiff_radiator(guess):
    got = solved(lambda x: 5.67e-8 * (x**4 - 290.0**4), lambda y: 1500 - 2 * y, inputs=guess)
    expected = brentq(lambda x: 1500 - 2 * 5.67e-8 * (x**4 - 290.0**4) - x, 0, 1500)
    assert got == pytest.approx(expected, rel=1e-9)


def test_a_first_guess_chooses_between_solutions():
    roots = [solved(np.square, lambda y: y - 2, inputs={"x": guess}) for guess in (-3, 5)]
    assert roots == pytest.approx([-1, 2])


@pytest.mark.parametrize("solver", [*SOLVERS, "swarm"])
@pytest.mark.parametrize(
    "back", [lambda y: y**2 + 1, lambda y: np.where(y > 0.3, 0.29, 0.31)], ids=["smooth", "jump"]
)
def test_links_with_no_solution_are_never_returned(back, solver):
    answered = answer(pair(lambda x: x, back), ACROSS, solver=solver)
    assert answered.failures[0].cause == "unconverged"
    assert np.isnan(answered.outputs["back"]).all()


def test_a_slow_iteration_is_not_mistaken_for_rounding():
    keys = {"solver": "gauss-seidel", "inputs": {"x": 1.5}}
    answered = answer(pair(lambda x: 0.99999 * x, lambda y: y + 1e-5), ACROSS, **keys)
    assert "did not converge" in answered.failures[0].message


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("couple", [STEPPED, WHOLE], ids=["stepped", "whole"])
def test_outputs_of_six_digits_are_solved_to_their_rounding(couple, solver):
    def rounded(model):
        def short(outputs):
            return {k: np.char.mod("%.6g", v).astype(float) for k, v in outputs.items()}

        def wrapped(**arguments):
            result = model(**arguments)
            return (short(result[0]), result[1]) if couple is STEPPED else short(result)

        wrapped.__signature__ = __import__("inspect").signature(model)
        return wrapped

    both = dict(zip("ab", map(rounded, couple), strict=True))
    answered = answer(both, SPRING_LINKS, {"mass": 10.0}, SHORT, solver=solver)
    assert not answered.failures
    np.testing.assert_allclose(displacements(answered)[:, 0], linear_springs(SHORT, 10), atol=5e-5)


def test_rounding_beyond_a_stated_tolerance_is_named():
    """The output jumps from 0.5 to 0.49999 just where the link would meet it."""
    couple = pair(lambda x: np.round(0.99999 - x, 5), lambda y: y)
    assert "outputs are rounded" in answer(couple, ACROSS).warnings[0]
    message = answer(couple, ACROSS, tolerance=1e-9).failures[0].message
    assert "If a constituent rounds its outputs" in message


def test_too_few_iterations_are_named():
    failure = answer(pair(np.cos, np.sin), ACROSS, solver="jacobi", max_iterations=3).failures[0]
    assert "After 3 iteration(s)" in failure.message
    assert "a larger max_iterations" in failure.message


def test_a_link_that_is_never_finite_is_named():
    failure = answer(pair(lambda x: x * np.nan, np.nan_to_num), ACROSS).failures[0]
    assert failure.cause == "not finite"
    assert "y = 'forth'" in failure.message


def test_a_constituent_that_always_raises_shows_its_traceback_and_links():
    with pytest.raises(ModelFailedError) as caught:
        answer(pair(np.cos, lambda y: 1 / 0), ACROSS)
    assert "'second' failed, given y = " in caught.value.failure.message
    assert "ZeroDivisionError" in caught.value.failure.message


def test_chains_are_called_once_and_loops_are_solved_in_turn():
    couple = {
        "last": lambda v: {"end": v + 1},
        "d": lambda w: {"v": w / 4},
        "c": lambda v, y: {"w": y + v},
        "b": lambda y: {"x": y / 2},
        "a": lambda x, load: {"y": load + x},
        "first": lambda k: {"load": 3 * k},
    }
    answered = answer(couple, {k: k for k in ("v", "w", "x", "y", "load")}, {"k": each(1, 2)})
    np.testing.assert_allclose(answered.outputs["end"], [[3], [5]])
    assert (
        answered.convergence.evaluations["first"] == answered.convergence.evaluations["last"] == 2
    )


def test_a_chain_fails_where_its_link_does():
    couple = {"a": lambda k: {"y": np.sqrt(k)}, "b": lambda y: {"z": np.nan_to_num(y)}}
    answered = answer(couple, {"y": "y"}, {"k": each(4, -1)})
    np.testing.assert_array_equal(answered.outputs["z"], [[2], [np.nan]])
    assert list(answered.failures) == [1]


def test_a_coupled_model_can_be_a_constituent():
    inner = {"couple": [y1, y2], "links": SELLAR_LINKS}
    couple = {"sellar": inner, "design": lambda y2: {"x": 13.05848815 - y2}}
    answered = answer(couple, {"x": "x", "y2": "y2"}, {"z1": 5.0, "z2": 2.0})
    assert answered.outputs["y1"].item() == pytest.approx(25.58830237)


@pytest.mark.parametrize(
    ("size", "solver"), [(3, one) for one in [*SOLVERS, "swarm"]] + [(100, "newton")]
)
def test_a_vector_has_a_last_axis_and_its_elements_are_outputs(size, solver):
    matrix = np.random.default_rng(1).normal(size=(size, size)) / (3 * size**0.5)
    couple = pair(lambda x: x @ matrix.T, lambda y: y + np.arange(1, size + 1))
    outputs = answer(couple, ACROSS, {"x": [0] * size}, rows=2, solver=solver).outputs
    got = [outputs[f"back_{k + 1}"][0, 1] for k in range(size)]
    expected = np.linalg.solve(np.eye(size) - matrix, np.arange(1, size + 1))
    np.testing.assert_allclose(got, expected, rtol=1e-5 if solver == "swarm" else 1e-8)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_vector_can_be_gathered_and_picked_from_with_no_first_guess(vectorized):
    def gains(both):
        return {"scaled": both * np.array([0.5, 0.25])}

    couple = {
        "gains": {"python": gains, "vectorized": vectorized},
        "sums": lambda first, second: {"p": 1 + second, "q": 1 + first},
    }
    links = {"both": ["p", "q"], "first": "scaled_1", "second": "scaled_2"}
    outputs = answer(couple, links).outputs
    assert [outputs["p"].item(), outputs["q"].item()] == pytest.approx([10 / 7, 12 / 7])


def test_a_further_axis_that_no_link_takes_is_still_a_slip():
    couple = pair(np.cos, np.sin) | {"third": lambda y: np.ones((1, 1, 3))}
    with pytest.raises(StudyError, match="does not broadcast"):
        answer(couple, ACROSS)


def decay(t, push, state):
    """x' = push, by backward Euler from 1, with a state that it changes in place."""
    state = state or {"t": t[0], "x": np.ones(len(push))}
    for index, now in enumerate(t):
        state["x"] += (now - state["t"]) * push[:, index]
        state["t"], push[:, index] = now, state["x"]
    return push, state


def forgetful(t, push, state):
    return decay(t, push, None)[0], "nothing of use"


def needs_two(t, push, state):
    assert t[1] > t[0]
    return decay(t, push, state)


@pytest.mark.parametrize("model", [decay, forgetful, needs_two])
def test_a_model_that_bends_the_rules_of_state_is_still_coupled_rightly(model):
    couple = [model, lambda x: {"push": -2 * x}]
    answered = answer(couple, {"push": "push", "x": model.__name__}, {}, SHORT)
    np.testing.assert_allclose(answered.outputs[model.__name__][0], 1.2 ** -np.arange(16), 1e-8)
    assert ("whole histories" in "".join(answered.warnings)) == (model is forgetful)


def test_an_input_named_like_anothers_output_is_warned_of():
    couple = {"a": lambda k: {"y": k}, "b": lambda y, w: {"z": y + w}}
    (warning,) = answer(couple, {"w": "y"}, {"k": 1.0, "y": 0.0}).warnings
    assert 'add y = "y" to `links`' in warning
