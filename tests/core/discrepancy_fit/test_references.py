"""Published and independently computed optima."""

import numpy as np
import pytest

from discrepancy_cases import (
    NIST,
    NIST_MODELS,
    Runner,
    certified,
    fit_curve,
    springs,
    springs_problem,
)
from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.least_squares.problem import Unknown

SCENARIOS = [
    (False, False, [79.621, 76.295, 77.178, 67.328], 0.59861),
    (True, False, [66.703, 76.897, 74.633, 70.918], 0.45566),
    (False, True, [78.688, 76.351, 68.271, 63.007], 0.19401),
]


@pytest.mark.parametrize(("exact_a", "exact_b", "stiffnesses", "objective"), SCENARIOS)
def test_the_springs_reach_their_reference_optima(exact_a, exact_b, stiffnesses, objective):
    found = fit(springs_problem(), Runner(springs(exact_a, exact_b)))

    np.testing.assert_allclose(found.parameters, stiffnesses, atol=0.002)
    assert found.objective == pytest.approx(objective, abs=1e-5)
    assert found.converged
    assert found.degrees_of_freedom == 8 * 51 - 52


def test_the_swarm_reaches_the_same_optimum():
    found = fit(springs_problem(optimizer="swarm"), Runner(springs(False, False)))

    np.testing.assert_allclose(found.parameters, SCENARIOS[0][2], atol=0.002)


@pytest.mark.skipif(not NIST.exists(), reason="NIST's files are not in ../shared/data")
@pytest.mark.parametrize("given", ["first start", "second start", "wide bounds", "nothing"])
@pytest.mark.parametrize("name", NIST_MODELS)
def test_nists_values_are_found_to_six_digits_and_their_errors_to_four(name, given):
    x, y, table = certified(name)
    unknowns = [
        {
            "first start": Unknown("b", start=first),
            "second start": Unknown("b", start=second),
            "wide bounds": Unknown("b", -1000 * abs(value), 1000 * abs(value)),
            "nothing": Unknown("b"),
        }[given]
        for first, second, value, _ in table
    ]

    found = fit_curve(NIST_MODELS[name], x, y, unknowns)

    np.testing.assert_allclose(found.parameters, table[:, 2], rtol=5e-7)
    np.testing.assert_allclose(found.standard_errors, table[:, 3], rtol=5e-5)
    assert found.converged
    assert not found.rivals
