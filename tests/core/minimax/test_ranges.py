import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from intervals import curve_problem
from simcred.core.least_squares.problem import Unknown
from simcred.core.minimax.ranges import parameter_ranges
from simcred.core.minimax.search import fit_minimax

X = np.linspace(0, 2, 21)


def ranges_of(curve, measured, unknowns, accuracy):
    problem = curve_problem(curve, measured, unknowns)
    return parameter_ranges(problem, fit_minimax(problem, 0), accuracy)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_models_ranges_are_those_of_linear_programs(seed):
    random = np.random.default_rng(seed)
    terms, measured = random.normal(size=(30, 3)) + 1, random.uniform(-1, 1, 30)

    found = ranges_of(lambda *c: np.hstack(c) @ terms.T, measured, [Unknown("c")] * 3, 1.5)

    limits = np.vstack([terms, -terms]), 1.5 + np.r_[measured, -measured]
    expected = [
        [side * linprog(side * one, *limits, bounds=(None, None)).fun for side in (1, -1)]
        for one in np.eye(3)
    ]
    assert_allclose(found.ends, expected, atol=1e-5)
    assert (found.reasons, found.better) == ([("accuracy", "accuracy")] * 3, None)


def test_a_curved_valley_is_followed_to_the_bounds():
    """The product must stay within 6 +- 0.5."""
    unknowns = [Unknown("a", 1, 100), Unknown("b", 0.5, 2)]

    found = ranges_of(lambda a, b: a * b * X, 6 * X, unknowns, 1.0)

    assert_allclose(found.ends, [[5.5 / 2, 6.5 / 0.5], [0.5, 2]], rtol=1e-5)
    assert found.reasons == [("accuracy", "accuracy"), ("bound", "bound")]


def test_unknowns_that_make_up_for_each_other_have_open_ranges():
    unknowns = [Unknown("a"), Unknown("b"), Unknown("c")]

    found = ranges_of(lambda a, b, c: a + b + c * X, X, unknowns, 0.1)

    assert_allclose(found.ends, [[-np.inf, np.inf], [-np.inf, np.inf], [0.9, 1.1]], rtol=1e-6)


def test_a_range_that_a_failure_ends_says_so():
    found = ranges_of(lambda a: np.where(a > 1.2, np.nan, a * X), X, [Unknown("a", 0, 2)], 1.0)

    assert_allclose(found.ends, [[0.5, 1.2]], rtol=1e-5)
    assert found.reasons == [("accuracy", "failure")]


def test_an_accuracy_that_is_not_met_has_no_ranges():
    assert ranges_of(lambda a: a + 0 * X, X, [Unknown("a")], 0.99) is None
