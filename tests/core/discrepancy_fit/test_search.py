import json

import numpy as np
import pytest
from scipy.optimize import least_squares

from discrepancy_cases import Runner, curve_problem, fit_curve
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.journal import Journal
from simcred.core.discrepancy_fit.problem import Channel, Problem
from simcred.core.least_squares.problem import Unknown

X = np.linspace(0, 4, 200)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(len(X))
DECAY = [Unknown("size", 0.1, 10), Unknown("rate", 0.1, 10)]


def decay(x, size, rate):
    return size * np.exp(-rate * x)


def wave(x, size, frequency):
    return size * np.sin(frequency * x)


def scipys(curve, y, start, degree):
    """With the polynomial's plain coefficients as further unknowns."""

    def residuals(z):
        return curve(X, *z[: len(start)]) + np.polyval(z[len(start) :], X) - y

    found = least_squares(
        residuals, [*start, *[0] * (degree + 1)], "3-point", gtol=1e-14, ftol=None
    )
    return found.x[: len(start)], 2 * found.cost


@pytest.mark.parametrize("settings", [{}, {"starts": 8}, {"seed": 1}])
def test_a_frequency_is_found_among_many_minima_beneath_a_large_drift(settings):
    y = wave(X, 1, 47.3) + 20 * X**2 + NOISE

    found = fit_curve(wave, X, y, [Unknown("size", 0.1, 5), Unknown("w", 1, 100)], 2, **settings)

    expected, objective = scipys(wave, y, [1, 47.3], 2)
    np.testing.assert_allclose(found.parameters, expected, rtol=1e-6)
    assert found.objective == pytest.approx(objective, rel=1e-8)
    channel = found.channels[0]
    assert np.sum((y - channel.model - channel.discrepancy) ** 2) == pytest.approx(objective)
    curve = found.polynomials[0].estimate.at(np.array([0]), X[:, None])
    np.testing.assert_allclose(curve[0], channel.discrepancy, atol=1e-9)


def test_one_start_is_the_first_guess_alone():
    unknowns = [Unknown("size", 0.1, 5, 1.0), Unknown("w", 1, 100, 20.0)]

    found = fit_curve(wave, X, wave(X, 1, 47.3), unknowns, starts=1)

    assert abs(found.parameters[1] - 20) < 3


@pytest.mark.parametrize("digits", [5, 7])
def test_a_model_that_prints_few_digits_and_often_fails_is_fitted(digits):
    def rough(x, size, rate):
        values = np.round(decay(x, size, rate), digits - 1)
        return np.where((rate > 1.5) | (size < 1), np.nan, values)

    y = decay(X, 3, 1.3) + 0.1 * X + NOISE

    found, smooth = fit_curve(rough, X, y, DECAY, 1), fit_curve(decay, X, y, DECAY, 1)

    assert found.converged
    assert (abs(found.parameters - smooth.parameters) < 0.1 * smooth.standard_errors).all()
    np.testing.assert_allclose(found.standard_errors, smooth.standard_errors, rtol=0.02)


@pytest.mark.parametrize("optimizer", ["least-squares", "swarm"])
def test_a_model_that_always_fails_has_no_fit(optimizer):
    assert fit_curve(lambda x, *_: x * np.nan, X, X, DECAY, optimizer=optimizer) is None


def test_an_output_in_small_units_still_settles_its_own_parameters():
    pascals, metres = 1e8 * (decay(X, 3, 1.3) + NOISE), 1e-6 * (wave(X, 2, 31) + NOISE)
    unknowns = [*DECAY, Unknown("height", 0.1, 5), Unknown("w", 1, 50)]
    problem = Problem([Channel(one, (0, 1, 2, 3)) for one in (pascals, metres)], unknowns)

    found = fit(problem, Runner(lambda _, a, b, c, d: [1e8 * decay(X, a, b), 1e-6 * wave(X, c, d)]))

    alone = fit_curve(wave, X, 1e6 * metres, unknowns[2:])
    np.testing.assert_allclose(found.parameters[2:], alone.parameters, rtol=1e-6)
    np.testing.assert_allclose(found.standard_errors[2:], alone.standard_errors, rtol=1e-4)
    assert found.converged


@pytest.mark.parametrize("guess", [-1.0, 1.0])
@pytest.mark.parametrize("noise", [0, 1])
def test_an_equal_minimum_is_a_rival_and_the_first_guess_decides(guess, noise):
    unknowns = [Unknown("offset", -5, 5), Unknown("w", start=guess)]

    found = fit_curve(
        lambda x, c, w: c + np.cos(w * x), X, np.cos(2 * X) + noise * NOISE, unknowns, 0
    )

    assert found.parameters[1] == pytest.approx(2 * guess, abs=0.01)
    assert -2 * guess in [round(one.parameters[1], 2) for one in found.rivals]
    assert found.rivals[0].objective == pytest.approx(found.objective, rel=1e-3, abs=1e-8)


def test_a_parameter_on_its_bound_is_flagged():
    found = fit_curve(decay, X, decay(X, 3, 1.3) + NOISE, [Unknown("size", 1, 2.5), DECAY[1]])

    assert found.parameters[0] == 2.5
    assert found.on_bound.tolist() == [True, False]
    assert found.converged


@pytest.mark.parametrize("settings", [{}, {"optimizer": "swarm"}, {"degree": None}])
def test_a_killed_search_resumes_and_runs_no_point_twice(settings):
    problem = curve_problem(
        X, decay(X, 3, 1.3) + 0.1 * X + NOISE, DECAY, **{"degree": 1, **settings}
    )

    def model(_, *parameters):
        return [decay(X, *parameters)]

    def stored(journal):
        facts, arrays = journal.state()
        return Journal((json.loads(json.dumps(facts)), arrays))

    unbroken = Runner(model)
    expected, journal, lives = fit(problem, unbroken), Journal(), []
    for _ in range(3):
        lives.append(Runner(model, tile=1, dies_after=unbroken.runs // 4))
        with pytest.raises(KeyboardInterrupt):
            fit(problem, lives[-1], journal)
        journal = stored(journal)
    lives.append(Runner(model, tile=7))
    found = fit(problem, lives[-1], journal)
    again = fit(problem, Runner(model, dies_after=0), stored(journal))

    assert sum(one.runs for one in lives) == journal.runs <= unbroken.runs
    for one in (found, again):
        np.testing.assert_array_equal(one.parameters, expected.parameters)
        np.testing.assert_array_equal(one.draws.parameters, expected.draws.parameters)


def test_problems_that_share_a_journal_keep_their_own_results():
    journal, run = Journal(), Runner(lambda _, *b: [decay(X, *b)])

    for size in (2, 3):
        found = fit(curve_problem(X, decay(X, size, 1.3), DECAY), run, journal)
        np.testing.assert_allclose(found.parameters, [size, 1.3], rtol=1e-8)
