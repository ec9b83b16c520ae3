import numpy as np
import pytest
from scipy.signal import lfilter

from discrepancy_cases import Runner, fit_curve
from simcred.core.discrepancy_fit.degree import folds
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.problem import Channel, Polynomial, Problem
from simcred.core.least_squares.problem import Unknown

X = np.linspace(-1, 1, 300)
UNKNOWNS = [Unknown("size", 0.5, 2), Unknown("w", 18, 22)]


def wave(x, size, frequency):
    return size * np.sin(frequency * x)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("degree", [0, 1, 3, 6])
def test_the_true_degree_is_chosen(degree, noise):
    bias = 0.3 * np.polynomial.Legendre.basis(degree)(X)
    y = wave(X, 1, 20) + bias + noise * np.random.default_rng(degree).standard_normal(len(X))

    chosen = fit_curve(wave, X, y, UNKNOWNS, None).polynomials[0]

    assert chosen.degree == degree
    assert chosen.scores.errors[degree] == pytest.approx(noise**2, rel=0.3, abs=1e-15)


def by_leaving_one_out(y):
    def error(degree):
        basis = np.linalg.qr(np.vander(X, degree + 1))[0]
        return np.mean(((y - basis @ (basis.T @ y)) / (1 - np.sum(basis**2, axis=1))) ** 2)

    return min(range(9), key=error)


def test_correlated_noise_is_seldom_taken_for_a_discrepancy():
    """Leaving single values out would let their neighbours vouch for the highest degree."""
    noises = lfilter([0.02], [1, -0.9], np.random.default_rng(0).standard_normal((10, len(X))))

    fits = [fit_curve(wave, X, wave(X, 1, 20) + X + one, UNKNOWNS, None) for one in noises]

    assert np.median([one.polynomials[0].degree for one in fits]) == 1
    assert np.median([by_leaving_one_out(X + one) for one in noises]) >= 6


def test_each_polynomial_has_its_own_total_degree():
    random = np.random.default_rng(0)
    where = random.uniform(-1, 1, (len(X), 2))
    y = wave(X, 1, 20) + np.array([where[:, 0] ** 2 * where[:, 1], 0.5 * X])
    channels = [Channel(one + 0.02 * random.standard_normal(len(X)), (0, 1)) for one in y]
    polynomials = [Polynomial((0,), where, None), Polynomial((1,), X[:, None], None)]

    found = fit(Problem(channels, UNKNOWNS, polynomials), Runner(lambda _, *b: [wave(X, *b)] * 2))

    assert [one.degree for one in found.polynomials] == [3, 1]


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_too_few_distinct_points_to_judge_by_give_a_constant(levels):
    x = np.repeat(np.arange(levels, dtype=float), 4)

    found = fit_curve(lambda x: 0 * x, x, 1 + x, [], None)

    assert found.polynomials[0].degree == 0
    np.testing.assert_allclose(found.channels[0].discrepancy, 1 + x.mean())


def test_no_fold_extrapolates_or_sees_a_neighbour_or_a_repeat():
    t = np.tile(X, 2)

    for fitted, tested in folds(t[:, None], 0):
        assert t[fitted].min() < t[tested].min() < t[tested].max() < t[fitted].max()
        assert np.abs(t[fitted, None] - t[tested]).min() > 5 * (X[1] - X[0])
