"""The minimax fit, against closed forms and other searches."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, polynomial
from numpy.testing import assert_allclose
from scipy.optimize import differential_evolution

import slab
from intervals import by_linear_program, curve_problem
from simcred.core.least_squares.problem import Unknown
from simcred.core.minimax.search import fit_minimax

TABLE_1 = np.array([105.5, 139.3, 165.5, 188.7, 210.6, 231.9, 253.0, 273.9, 294.9, 315.8])
X = np.linspace(0, 4, 101)
NOISE = np.random.default_rng(0).uniform(-0.01, 0.01, len(X))


def fitted(curve, measured, unknowns, **options):
    problem = curve_problem(curve, measured, unknowns)
    fit = fit_minimax(problem, 0, **options)
    if fit.status != "failed":
        assert fit.accuracy == pytest.approx(abs(problem.residuals(fit.point[None])).max())
    return fit


def linear(terms, measured, **options):
    unknowns = [Unknown("c", **options)] * terms.shape[1]
    return fitted(lambda *c: np.hstack(c) @ terms.T, measured, unknowns)


def globally(curve, measured, bounds):
    def worst(points):
        return abs(curve(*np.reshape(points, (len(bounds), -1, 1))) - measured).max(axis=1)

    options = {"tol": 1e-7, "polish": False, "vectorized": True, "updating": "deferred"}
    return differential_evolution(worst, bounds, rng=1, popsize=30, **options).fun


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf)])
@pytest.mark.parametrize("factors", [(1, 1), (3, 3), (3, 1 / 3), (1 / 3, 3), (1 / 3, 1 / 3)])
def test_table_1_from_starts_a_factor_of_three_off(factors, bounds):
    starts = np.multiply([0.06284, 393900], factors)
    unknowns = [Unknown("x", *bounds, start) for start in starts]

    fit = fitted(
        lambda *x: slab.temperature(*x, 0.0127, np.arange(1, 11) * 100.0), TABLE_1, unknowns
    )

    assert (fit.accuracy, fit.status) == (pytest.approx(0.19036, abs=5e-6), "optimal")
    assert_allclose(fit.point, [0.0520859, 375445.5], rtol=1e-6)
    assert (fit.attaining.tolist(), fit.rank, fit.undetermined.any()) == ([0, 3, 9], 2, False)


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 8, 12])
def test_a_power_is_off_its_best_lower_polynomial_by_chebyshevs(degree):
    x = np.cos(np.pi * np.arange(10 * degree + 1) / (10 * degree))

    fit = linear(polynomial.polyvander(x, degree - 1), x**degree)

    assert (fit.accuracy, fit.status) == (pytest.approx(2.0 ** (1 - degree), rel=1e-7), "optimal")
    best = -chebyshev.cheb2poly([0] * degree + [2.0 ** (1 - degree)])[:-1]
    assert_allclose(fit.point, best, atol=1e-6)
    assert fit.attaining.tolist() == list(range(0, len(x), 10))


def test_the_best_line_under_the_exponential():
    slope = np.e - 1
    x = np.append(np.linspace(0, 1, 50), np.log(slope))

    fit = linear(polynomial.polyvander(x, 1), np.exp(x))

    assert fit.accuracy == pytest.approx((1 - slope + slope * np.log(slope)) / 2, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_linear_models_in_any_units_equal_a_direct_linear_program(seed):
    random = np.random.default_rng(seed)
    terms = random.normal(size=(random.integers(12, 300), random.integers(1, 9)))
    measured = terms @ random.normal(size=terms.shape[1]) + random.normal(0, 0.1, len(terms))
    units, size = 10 ** random.uniform(-6, 6, terms.shape[1]), 10 ** random.uniform(-8, 8)

    fit = linear(terms * units * size, measured * size)

    accuracy, best = by_linear_program(terms, measured)
    assert (fit.accuracy / size, fit.status) == (pytest.approx(accuracy, rel=1e-7), "optimal")
    assert_allclose(fit.point * units, best, atol=1e-6)


def test_bounds_hold_and_are_flagged():
    fit = fitted(lambda a, b: a + b * X, 2 * X, [Unknown("a"), Unknown("b", 0, 1.5)])

    assert (fit.accuracy, fit.status) == (pytest.approx(1), "optimal")
    assert (fit.point[1], fit.on_bound.tolist()) == (1.5, [False, True])


def test_an_optimum_with_fewer_binding_residuals_than_a_vertex_has():
    """Charalambous and Conn's CB2, whose published minimum is 1.9522245."""

    def three(x, y):
        return np.hstack([x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, 2 * np.exp(y - x)])

    fit = fitted(three, np.zeros(3), [Unknown("x", start=1.0), Unknown("y", start=-0.1)])

    assert (fit.accuracy, fit.status) == (pytest.approx(1.9522245, abs=1e-7), "optimal")
    assert (fit.attaining.tolist(), fit.undetermined.any()) == ([0, 1], False)


@pytest.mark.parametrize("drift", [0, 300])
@pytest.mark.parametrize("frequency", [7.3, 23.1, 41.7])
def test_a_frequency_is_found_among_many_minima(frequency, drift):
    unknowns = [Unknown("size", 0.2, 3, 1.0), Unknown("w", 1, 50, 14.0), Unknown("slope", -1, 500)]

    fit = fitted(
        lambda a, w, b: a * np.sin(w * X) + b * X,
        np.sin(frequency * X) + drift * X + NOISE,
        unknowns,
    )

    assert fit.accuracy <= 0.01


@pytest.mark.parametrize(
    ("curve", "bounds"),
    [
        (lambda a, b, c, d: a * np.exp(-b * X) + c * np.exp(-d * X), [(0, 5)] * 4),
        (lambda a, b, c: a / (1 + b * X**c), [(0, 5), (0, 5), (0.1, 4)]),
        (lambda a, b, c: a * np.exp(-(((X - b) / c) ** 2)), [(0, 5), (-4, 4), (0.1, 9)]),
    ],
)
def test_no_global_search_does_better(curve, bounds):
    measured = 2 / (1 + X) ** 1.5 + NOISE

    fit = fitted(curve, measured, [Unknown("x", *one) for one in bounds])

    assert fit.status == "optimal"
    assert fit.accuracy <= globally(curve, measured, bounds) * (1 + 1e-7)


def test_a_product_and_an_idle_unknown_are_undetermined():
    unknowns = [Unknown(name, 0.5, 4) for name in ("a", "width", "depth", "colour")]

    fit = fitted(lambda a, w, d, _: a + w * d * X, 1 + 2 * X + NOISE, unknowns)

    assert fit.accuracy == pytest.approx(by_linear_program(np.vander(X, 2), NOISE)[0], rel=1e-7)
    assert (fit.undetermined.tolist(), fit.rank) == ([False, True, True, True], 2)


def test_an_unknown_that_acts_on_no_binding_residual_is_undetermined():
    unknowns = [Unknown("a", -9, 9), Unknown("b", -9, 9)]

    fit = fitted(lambda a, b: np.hstack([a, a, b, b]), np.array([0, 2, 5, 5.1]), unknowns)

    assert (fit.accuracy, fit.undetermined.tolist()) == (pytest.approx(1), [False, True])


def decay(size, rate):
    return size * np.exp(-rate * X)


DECAY = [Unknown("size", 0.1, 10), Unknown("rate", 0.1, 10)]


def test_an_exact_fit_has_nothing_that_attains_it():
    fit = fitted(decay, decay(3, 1.3), DECAY)

    assert (fit.exact, fit.status, len(fit.attaining)) == (True, "optimal", 0)
    assert_allclose(fit.point, [3, 1.3], rtol=1e-10)


@pytest.mark.parametrize("digits", [4, 6])
def test_a_model_that_prints_few_digits_and_often_fails_is_fitted(digits):
    def rough(size, rate):
        return np.where((rate > 1.5) | (size < 1), np.nan, np.round(decay(size, rate), digits))

    measured = decay(3, 1.3) + NOISE

    fit, smooth = fitted(rough, measured, DECAY), fitted(decay, measured, DECAY)

    assert fit.accuracy == pytest.approx(smooth.accuracy, abs=3 * 10.0**-digits)


def test_a_wall_of_failures_is_no_optimum():
    fit = fitted(lambda s, r: np.where(r > 1, np.nan, decay(s, r)), decay(3, 1.3), DECAY)

    assert (fit.status, fit.point[1]) == ("stalled", pytest.approx(1, abs=1e-3))


def test_a_model_that_always_fails_has_no_fit():
    assert fitted(lambda s, r: np.nan * decay(s, r), X, DECAY).status == "failed"


@pytest.mark.parametrize("budget", [1, 4, 9])
def test_a_spent_budget_is_told_with_the_best_real_run(budget):
    fit = fitted(decay, decay(3, 1.3) + NOISE, DECAY, budget=budget)

    assert (fit.status, fit.model_runs) == ("budget", budget)


@pytest.mark.parametrize("starts", [1, 5])
def test_the_number_of_starts_can_be_stated(starts):
    assert fitted(decay, decay(3, 1.3) + NOISE, DECAY, starts=starts).starts == starts
