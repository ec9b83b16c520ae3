"""A constituent y = a sin(2u), whose real one adds 0.1 u^2, in a loop with u = b exp(-x) + g y."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from discrepancy_cases import Runner
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.problem import Channel, Polynomial, Problem
from simcred.core.least_squares.problem import Unknown

U, X = np.linspace(-2, 3, 40), np.linspace(0, 2, 30)
TRUE, BIAS = np.array([1, 2, 0.07]), np.array([0.1, 0, 0])
UNKNOWNS = [Unknown("a", 0.5, 1.5), Unknown("b", 1, 3), Unknown("g", 0.01, 0.1)]


def coupled(a, b, g, bias):
    y = 0 * a * X
    for _ in range(25):
        u = b * np.exp(-X) + g * y
        y = a * np.sin(2 * u) + bias(u)
    return [y, u]


def exact(z):
    """The three channels, from the parameters and the bias's plain coefficients."""
    whole = coupled(*z[:3], lambda u: np.polyval(z[3:], u))
    return np.concatenate([z[0] * np.sin(2 * U) + np.polyval(z[3:], U), *whole])


def model(points, a, b, g):
    def bias(u):
        own = points.corrections.get(0)
        return own.along(np.arange(len(u)), u[..., None]) if own else 0

    return [a * np.sin(2 * U), *coupled(a, b, g, bias)]


def problem_of(approach, noise, degree=2):
    values = exact(np.r_[TRUE, BIAS]) + noise * np.random.default_rng(0).standard_normal(100)
    alone, y, u = np.split(values, [40, 70])
    channels = [
        Channel(alone, (0,), 3.0, separate=True),
        Channel(y, (0, 1, 2)),
        Channel(u, (0, 1, 2)),
    ]
    return Problem(channels, UNKNOWNS, [Polynomial((0,), U[:, None], degree, True)], approach)


def bias_of(found):
    return found.polynomials[0].estimate.at(np.array([0]), U[:, None])[0]


@pytest.mark.parametrize("degree", [2, None])
@pytest.mark.parametrize("approach", ["fit-then-couple", "simultaneous"])
def test_a_bias_that_is_passed_on_is_recovered(approach, degree):
    found = fit(problem_of(approach, 0, degree), Runner(model))

    np.testing.assert_allclose(found.parameters, TRUE, rtol=1e-7)
    np.testing.assert_allclose(bias_of(found), 0.1 * U**2, atol=1e-7)
    assert found.polynomials[0].degree == 2
    assert found.converged


def test_the_first_approach_passes_nothing_on():
    found = fit(problem_of("couple-then-fit", 0), Runner(model))

    assert found.channels[1].objective > 0.01


def test_the_simultaneous_fit_minimises_the_normalised_weighted_terms():
    problem = problem_of("simultaneous", 0.01)
    values = [one.values for one in problem.channels]
    roots = np.repeat(np.sqrt([3, 1, 1]) / list(map(np.std, values)), [40, 30, 30])

    found = fit(problem, Runner(model))

    best = least_squares(lambda z: roots * (exact(z) - np.concatenate(values)), [*TRUE, *BIAS])
    np.testing.assert_allclose(found.parameters, best.x[:3], rtol=1e-5)
    np.testing.assert_allclose(bias_of(found), np.polyval(best.x[3:], U), atol=1e-5)
    assert found.objective == pytest.approx(2 * best.cost, rel=1e-6)


def test_the_separate_tests_noise_reaches_the_errors_of_what_is_fitted_after_them():
    problem = problem_of("fit-then-couple", 0.001)
    measured = np.concatenate([one.values for one in problem.channels])

    def in_turn(values):
        design = np.column_stack([np.sin(2 * U), np.vander(U, 3)])
        a, *bias = np.linalg.lstsq(design, values[:40])[0]
        rest = least_squares(
            lambda z: (exact(np.r_[a, z, bias]) - values)[40:], TRUE[1:], gtol=1e-14
        )
        return np.r_[a, rest.x]

    found = fit(problem, Runner(model))

    np.testing.assert_allclose(found.parameters, in_turn(measured), rtol=1e-6)
    gains = np.array([in_turn(measured + 1e-3 * one) - found.parameters for one in np.eye(100)])
    noises = np.repeat([one.noise for one in found.channels], [40, 30, 30])
    expected = np.linalg.norm(gains.T / 1e-3 * noises, axis=1)
    np.testing.assert_allclose(found.standard_errors, expected, rtol=0.01)
    np.testing.assert_allclose(found.draws.parameters.std(axis=0), expected, rtol=0.08)


@pytest.mark.parametrize("approach", ["fit-then-couple", "simultaneous"])
def test_the_whole_system_settles_what_the_separate_tests_leave_open(approach):
    """They show only a product, and the whole system's test is off by a tenth in it."""

    def pair(_, first, second):
        return [first * second * np.sin(U), first * second * np.cos(3 * X) + second * X]

    noise = 1e-3 * np.random.default_rng(0).standard_normal(70)
    alone, whole = pair(None, 2, 3)[0] + noise[:40], pair(None, 2.2, 3)[1] + noise[40:]
    channels = [Channel(alone, (0, 1), separate=True), Channel(whole, (0, 1))]
    problem = Problem(channels, [Unknown("first", 1, 9), Unknown("second", 1, 9)], (), approach)

    found = fit(problem, Runner(pair))

    assert not found.reasons
    assert found.converged
    product = found.parameters.prod()
    assert found.parameters[1] == pytest.approx(
        X @ (whole - product * np.cos(3 * X)) / (X @ X), 1e-4
    )
    separately = alone @ np.sin(U) / np.sum(np.sin(U) ** 2)
    assert (product == pytest.approx(separately, rel=1e-7)) == (approach == "fit-then-couple")


@pytest.mark.parametrize("approach", ["fit-then-couple", "simultaneous"])
def test_a_parameter_that_a_correction_absorbs_leaves_it_the_least(approach):
    def with_offset(points, a, b, g, offset):
        def bias(u):
            own = points.corrections.get(0)
            return offset + (own.along(np.arange(len(u)), u[..., None]) if own else 0)

        return [a * np.sin(2 * U) + offset, *coupled(a, b, g, bias)]

    problem = problem_of(approach, 0.001)
    channels = [replace(one, parameters=(*one.parameters, 3)) for one in problem.channels]
    wider = replace(problem, channels=channels, parameters=[*UNKNOWNS, Unknown("offset", -1, 1)])

    found, plain = fit(wider, Runner(with_offset)), fit(problem, Runner(model))

    assert list(found.reasons) == [3]
    assert found.parameters[3] == pytest.approx(bias_of(plain).mean(), abs=1e-4)
    np.testing.assert_allclose(found.parameters[:3], plain.parameters, rtol=1e-4)
    np.testing.assert_allclose(found.standard_errors[:3], plain.standard_errors, rtol=0.01)
    assert found.converged
