"""Truncated draws, against the truncated normal distribution."""

import numpy as np
import pytest
from scipy import stats

from simcred.core.segments.hyper import Hyper
from simcred.core.segments.hyper_draws import hyper_draws
from simcred.errors import RunError

pytestmark = pytest.mark.filterwarnings("error")
FREE = np.full(3, np.inf)


def normal(mean, covariance):
    return Hyper(np.array(mean, float), np.array(covariance, float), *[None] * 8)


def test_draws_have_a_singular_covariance_of_any_scale():
    units = np.array([1e-12, 1, 1e9])
    factor = np.array([[1, 0], [0.6, 0.8], [1.6, 0.8]])
    hyper = normal(5 * units, factor @ factor.T * np.outer(units, units))
    draws = hyper_draws(hyper, -FREE, FREE, 50_000, 1)
    scores = draws.values / units - 5
    np.testing.assert_allclose(np.cov(scores.T), factor @ factor.T, atol=0.04)
    np.testing.assert_allclose(scores @ [1, 1, -1], 0, atol=1e-9)
    assert draws.cut_off == 0
    assert (hyper_draws(hyper, -FREE, FREE, 10, 1).values == draws.values[:10]).all()
    assert (hyper_draws(hyper, -FREE, FREE, 10, 2).values != draws.values[:10]).all()


@pytest.mark.parametrize(
    ("low", "high"), [(-0.5, np.inf), (2, 3), (0.3, 0.300001), (40, np.inf), (-np.inf, -9)]
)
def test_draws_are_truncated_however_little_lies_inside(low, high):
    hyper = normal([0, 0, 7], [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 0]])
    draws = hyper_draws(hyper, [low, -np.inf, 7], [high, np.inf, 8], 5000, 3)
    bounded, free, fixed = draws.values.T
    assert ((low < bounded) & (bounded < high) & (fixed == 7)).all()
    assert stats.kstest(bounded, stats.truncnorm(low, high).cdf).pvalue > 1e-3
    assert stats.kstest((free - 0.9 * bounded) / np.sqrt(0.19), "norm").pvalue > 1e-3
    assert draws.cut_off == pytest.approx(stats.norm.cdf(low) + stats.norm.sf(high), abs=0.015)


def test_a_corner_of_a_box_agrees_with_plain_rejection():
    covariance = [[1, -0.7, 0.3], [-0.7, 1, 0], [0.3, 0, 1]]
    low, high = np.array([0.5, 0.5, -1]), np.array([np.inf, 2, 0.5])
    plain = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 600_000)
    plain = plain[((plain > low) & (plain < high)).all(axis=1)]
    values = hyper_draws(normal(np.zeros(3), covariance), low, high, 5000, 4).values
    assert stats.ks_2samp(values, plain).pvalue.min() > 1e-3


@pytest.mark.parametrize("covariance", [np.zeros((2, 2)), np.ones((2, 2))])
def test_bounds_that_hold_nothing_are_refused(covariance):
    with pytest.raises(RunError, match="Widen the bounds"):
        hyper_draws(normal([0, 0], covariance), [1, -2], [2, -1], 100, 5)
