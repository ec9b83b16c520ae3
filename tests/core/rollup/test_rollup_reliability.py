import numpy as np
import pytest
from scipy import stats

from simcred import StudyError
from simcred.core.rollup.reliability import Predictive, Reliability, agreement, disagree

DRAWS = 100_000
TABLE_1 = [[0.9702, 0.9580, 0.9398, 0.9828, 0.9800], [0.9616, 0.8564, 0.9208, 0.9796, 0.7904]]


def predictive(model, noise, discrepancy=0.0, lognormal=False):
    scores = np.random.default_rng(1).normal(size=model.shape)
    discrepancy, noise = (np.broadcast_to(own, model.shape) for own in (discrepancy, noise))
    return Predictive.of(model, discrepancy, noise, np.full(model.shape[1], lognormal), scores)


def test_the_papers_reliabilities_give_the_reference_betas():
    first, second = (Reliability.of(np.array(own)) for own in TABLE_1)
    assert first.beta == pytest.approx((100.426, 3.5174), rel=2e-5)
    assert second.beta == pytest.approx((12.1616, 1.3249), rel=4e-5)


@pytest.mark.parametrize("each", [[0.7], [0.1] * 3, [1.0, 1.0], [0.0, 1.0], [0.02, 0.99]])
def test_moments_that_admit_no_beta_leave_the_mean(each):
    found = Reliability.of(np.array(each))
    assert found.beta is None
    assert found.quantiles(np.array([0.01, 0.99])) == pytest.approx([np.mean(each)] * 2)


def test_a_normal_predictive_has_a_noncentral_chi_squared_reliability():
    mean, spread = np.array([3.0, -200.0]), np.array([[1.0, 80.0], [80.0, 10_000.0]])
    noise, measured = np.array([0.5, 30.0]), np.array([4.0, -250.0])
    tolerances = np.array([[2.0, 150.0], [3.0, 100.0]])
    model = np.random.default_rng(0).multivariate_normal(mean - 7, spread, DRAWS)
    reliability, within = agreement(predictive(model, noise, 7.0), measured, tolerances, "uv")

    covariance = spread + np.diag(noise**2)
    inverse, offset = np.linalg.inv(covariance), mean - measured
    limits = [own @ inverse @ own for own in tolerances]
    assert reliability == pytest.approx(
        stats.ncx2(2, offset @ inverse @ offset).cdf(limits), abs=0.006
    )
    normal = stats.multivariate_normal(offset, covariance, seed=0)
    assert within == pytest.approx([normal.cdf(t, lower_limit=-t) for t in tolerances], abs=0.006)


def test_lognormal_noise_and_its_discrepancy_multiply_the_model():
    drawn = predictive(np.full((DRAWS, 2), 10.0), 0.4, discrepancy=0.2, lognormal=True)
    exact = stats.lognorm(0.4, scale=10 * np.exp(0.2))
    assert drawn.covariance() == pytest.approx(exact.var() * np.eye(2), rel=0.03, abs=1e-9)
    _, within = agreement(drawn, np.full(2, 11.0), np.full((1, 2), 4.0), "uv")
    assert within == pytest.approx((exact.cdf(15) - exact.cdf(7)) ** 2, abs=0.006)


def test_one_distance_hides_a_gross_error_that_the_separate_tolerances_show():
    """Deviations of 0.5% and 5%, a tolerance of 15%, and an error of 100% in the second."""
    drawn = predictive(np.tile([1.0, 2.0], (DRAWS, 1)), [0.005, 0.05])
    found = agreement(drawn, np.ones(2), np.full((1, 2), 0.15), "uv")
    assert found.ravel().tolist() == [1.0, 0.0]
    reliability, within = np.array([[1.0, 0.0], [0.4, 0.01], [0.99, 0.7], [0.1, 0.0]]).T
    assert disagree(reliability, within).tolist() == [True, True, False, False]


def test_a_singular_covariance_names_the_outputs_that_follow_from_each_other():
    u, w = np.random.default_rng(0).normal(size=(2, 1000))
    with pytest.raises(StudyError, match=r"singular, as some of 'u', 'v' follow from the others"):
        agreement(predictive(np.c_[u, 1e6 * u, w], 1e-9), np.zeros(3), np.ones((1, 3)), "uvw")
    with pytest.raises(StudyError, match=r"singular, as 'v' does not vary"):
        agreement(predictive(np.c_[u, 0 * u + 5], 1e-20), np.zeros(2), np.ones((1, 2)), "uv")


def test_a_variance_that_rests_on_one_draw_is_noticed():
    noise = np.c_[np.ones(10_000), 1 / np.random.default_rng(0).uniform(size=10_000) ** 2]
    assert predictive(np.zeros((10_000, 2)), noise).heavy_tailed().tolist() == [False, True]
