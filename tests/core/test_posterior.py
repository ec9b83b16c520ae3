"""What is read from a posterior's draws, on normal ones whose answers are known."""

import numpy as np
import pytest

from simcred.core.posterior import bordering, ridges, trades


def normal(covariance):
    return np.random.default_rng(0).multivariate_normal(np.zeros(len(covariance)), covariance, 4000)


def test_a_measured_combination_leaves_the_direction_across_it_unidentified():
    measured = np.array([[1.0, 2, 0, 0], [0, 0, 1, 0]]) / 0.01
    draws = normal(np.linalg.inv(np.eye(4) + measured.T @ measured))
    (ridge,) = ridges(draws, np.eye(4))
    assert ridge.parameters.tolist() == [0, 1]
    np.testing.assert_allclose(ridge.weights, [1, -0.5], atol=0.01)
    assert ridge.narrowing == pytest.approx(0, abs=0.05)
    assert [pair[:2] for pair in trades(draws)] == [(0, 1)]


def test_neither_a_short_ridge_nor_the_priors_own_is_unidentified():
    slanted = np.array([[1, 0.99], [0.99, 1]])
    assert ridges(0.1 * normal(slanted), np.eye(2)) == []
    assert ridges(normal(slanted), slanted) == []


def test_a_point_between_two_modes_does_not_border_the_posterior():
    draws = normal(np.diag([1e-6, 1]))
    draws[: len(draws) // 2, 0] += 0.05
    assert bordering(draws, np.array([[0.05, 1], [0.025, 0], [0, 9]])).tolist() == [
        True,
        False,
        False,
    ]
