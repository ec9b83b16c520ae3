"""Against the closed forms of linear models."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from discrepancy_cases import Runner, fit_curve
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.problem import Channel, Polynomial, Problem
from simcred.core.least_squares.problem import Unknown

X = np.linspace(0, 4, 80)
NOISE = np.random.default_rng(1).standard_normal((2, len(X)))
FREE = [Unknown("a"), Unknown("b")]
SHAPES = np.column_stack([np.sin(3 * X), np.exp(-X)])


def linear(x, a, b):
    return a * np.sin(3 * x) + b * np.exp(-x)


def ordinary(design, y):
    estimate, (squares,), *_ = np.linalg.lstsq(design, y)
    return estimate, squares / np.subtract(*design.shape) * np.linalg.inv(design.T @ design)


def test_the_discrepancys_coefficients_count_in_the_errors_and_the_draws():
    y, design = linear(X, 1, 2) + 0.1 * NOISE[0], np.hstack([SHAPES, np.vander(X, 3)])
    estimate, covariance = ordinary(design, y)

    found = fit_curve(linear, X, y, FREE, 2)

    np.testing.assert_allclose(found.parameters, estimate[:2], rtol=1e-7)
    np.testing.assert_allclose(found.covariance, covariance[:2, :2], rtol=1e-6)
    assert found.degrees_of_freedom == 75
    draws, rows = found.draws, np.arange(len(found.draws.parameters))
    corrected = draws.parameters @ SHAPES.T + draws.polynomials[0].at(rows, X[:, None])
    deviations = np.sqrt(np.diag(design @ covariance @ design.T) * 75 / 73)  # of Student's t
    np.testing.assert_allclose(corrected.std(axis=0), deviations, rtol=0.05)
    assert (abs(corrected.mean(axis=0) - design @ estimate) < 0.06 * deviations).all()
    assert np.median(draws.noise) == pytest.approx(found.channels[0].noise, rel=0.02)


@pytest.mark.parametrize("weights", [(1, 1), (100, 1), (1e-6, 5e-6)])
def test_the_errors_hold_for_any_weights_when_the_noises_differ(weights):
    noises = [0.02 * NOISE[0] / NOISE[0].std(), 0.2 * NOISE[1] / NOISE[1].std()]
    channels = [
        Channel(linear(X, 1, 2) + e, (0, 1), w) for e, w in zip(noises, weights, strict=True)
    ]
    polynomials = [Polynomial((k,), X[:, None], 0) for k in (0, 1)]

    found = fit(Problem(channels, FREE, polynomials), Runner(lambda _, *b: [linear(X, *b)] * 2))

    design = np.hstack([np.vstack([SHAPES] * 2), block_diag(*np.ones((2, len(X), 1)))])
    roots = np.repeat(weights, len(X)) ** 0.5
    gains = (np.linalg.pinv(roots[:, None] * design) * roots)[:2]
    measured = np.concatenate([one.values for one in channels])
    np.testing.assert_allclose(found.parameters, gains @ measured, rtol=1e-7)
    expected = np.linalg.norm(gains * np.repeat([0.02, 0.2], len(X)), axis=1)
    np.testing.assert_allclose(found.standard_errors, expected, rtol=0.03)


def test_draws_stay_within_the_bounds_as_a_truncated_normal_does():
    y, design = linear(X, 1, 2) + NOISE[0], np.hstack([SHAPES, np.vander(X, 2)])
    estimate, covariance = ordinary(design, y)
    low, high = estimate[:2] + np.array([[-0.01, -0.1], [1, 0.5]])

    found = fit_curve(linear, X, y, list(map(Unknown, "ab", low, high)), 1)

    every = np.random.default_rng(0).multivariate_normal(estimate, covariance, 200_000)
    kept = every[((every[:, :2] > low) & (every[:, :2] < high)).all(axis=1)]
    at_zero = found.draws.polynomials[0].at(np.arange(4000), np.zeros((1, 1)))
    ours, theirs = np.hstack([found.draws.parameters, at_zero]), kept[:, [0, 1, 3]]
    assert ((ours[:, :2] >= low) & (ours[:, :2] <= high)).all()
    assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.06 * theirs.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.05)


@pytest.mark.parametrize("slope", [Unknown("slope"), Unknown("slope", -1e6, 1e6, 5e5)])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_absorbed_parameter_has_no_error_and_leaves_the_least_discrepancy(slope, noise):
    y = linear(X, 1, 2) + 3 * X + 0.1 + noise * NOISE[0]

    found = fit_curve(lambda x, a, b, c: linear(x, a, b) + c * x, X, y, [*FREE, slope], 1)

    estimate, covariance = ordinary(np.hstack([SHAPES, np.vander(X, 2)]), y)
    assert list(found.reasons) == [2]
    assert "polynomial" in found.reasons[2]
    assert np.isnan(found.standard_errors[2])
    np.testing.assert_allclose(found.covariance[:2, :2], covariance[:2, :2], rtol=1e-5, atol=1e-18)
    assert found.parameters[2] == pytest.approx(X @ np.polyval(estimate[2:], X) / (X @ X), rel=1e-5)
    assert found.converged


def test_a_product_and_an_idle_parameter_are_named_and_spoil_no_other():
    y = linear(X, 1, 2) + 0.01 * NOISE[0]
    unknowns = [Unknown(name, 0.5, 4) for name in ("a", "width", "depth", "colour")]

    found = fit_curve(lambda x, a, w, d, _: linear(x, a, w * d), X, y, unknowns)

    assert found.reasons == {
        1: "cannot be told apart from depth",
        2: "cannot be told apart from width",
        3: "has no effect on the fitted outputs near its value",
    }
    assert found.covariance[0, 0] == pytest.approx(ordinary(SHAPES, y)[1][0, 0], rel=1e-5)
    assert found.degrees_of_freedom == 78


def test_with_no_value_to_spare_there_are_no_errors():
    found = fit_curve(linear, X[1:3], np.array([1.0, 2]), FREE)

    assert np.isnan(found.standard_errors).all()
    assert "too few values" in found.reasons[0]
    assert np.isfinite(found.draws.parameters).all()


def test_terms_that_the_points_cannot_tell_apart_are_left_out():
    """Two levels of one axis, a third axis that repeats the first, and a constant one."""
    where = np.column_stack([X, np.arange(80) % 2, 2 * X + 1, 0 * X])
    y = linear(X, 1, 2) + where[:, 0] * where[:, 1] + 0.01 * NOISE[0]
    problem = Problem([Channel(y, (0, 1))], FREE, [Polynomial((0,), where, 2)])

    found = fit(problem, Runner(lambda _, *b: [linear(X, *b)]))

    design = np.column_stack([SHAPES, np.vander(X, 3), where[:, 1], where[:, 1] * X])
    np.testing.assert_allclose(found.covariance, ordinary(design, y)[1][:2, :2], rtol=1e-6)


def test_smooth_residuals_show_in_their_autocorrelation():
    white = fit_curve(linear, X, linear(X, 1, 2) + 0.1 * NOISE[0], FREE)
    smooth = fit_curve(linear, X, linear(X, 1, 2) + 0.1 * np.sin(7 * X), FREE)

    assert abs(white.channels[0].autocorrelation) < 0.3
    assert smooth.channels[0].autocorrelation == pytest.approx(np.cos(7 * X[1]), abs=0.02)
