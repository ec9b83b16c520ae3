"""The hyper-parameters, against published values, closed forms and a plain search."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize

from simcred.core.segments.hyper import pooled
from simcred.core.segments.hyper_likelihood import Evidence, Likelihood
from simcred.core.segments.hyper_search import _climbed
from simcred.errors import RunError

BERKEY = Path(__file__).parents[4] / "shared/data/berkey/berkey98.csv"

pytestmark = pytest.mark.filterwarnings("error")


def objective(estimates, covariances, covariance, mean=None):
    """Equation 22 as it is written, by default at the mean of equation 25."""
    weights = np.linalg.inv(covariance + covariances)
    if mean is None:
        mean = np.linalg.solve(weights.sum(0), np.einsum("nij,nj->i", weights, estimates))
    squares = np.einsum("ni,nij,nj", estimates - mean, weights, estimates - mean)
    return (squares - np.linalg.slogdet(weights)[1].sum()) / 2


def plain_search(estimates, covariances, random, starts):
    size = estimates.shape[1]

    def value(entries):
        factor = entries.reshape(size, size)
        return objective(estimates, covariances, factor @ factor.T)

    guesses = random.normal(size=(starts, size**2)) * 10 ** random.uniform(-1.5, 0.7, (starts, 1))
    return min(optimize.minimize(value, guess).fun for guess in guesses)


def drawn(random, count, size, rank=None, unequal=0.5):
    factor = random.normal(size=(size, size if rank is None else rank))
    roots = random.normal(size=(count, size, size + 2)) / np.sqrt(size + 2)
    roots *= 10 ** random.uniform(-unequal, unequal, (count, 1, 1))
    noise = np.einsum("nij,nj->ni", roots, random.normal(size=(count, size + 2)))
    return random.normal(size=(count, factor.shape[1])) @ factor.T + noise, roots @ roots.mT


@pytest.mark.skipif(not BERKEY.exists(), reason="the public data are not beside the repository")
def test_berkeys_trials_give_the_published_answer():
    table = np.loadtxt(BERKEY, delimiter=",", skiprows=1, usecols=range(3, 8))
    hyper = pooled(table[:, :2], table[:, [2, 3, 3, 4]].reshape(-1, 2, 2))
    found = [*hyper.mean, *hyper.std**2, hyper.correlation[0, 1]]
    np.testing.assert_allclose(found, [0.3448, -0.3379, 0.0070, 0.0261, 0.6992], atol=5e-5)
    assert hyper.converged


def test_the_derivatives_agree_with_differences_of_equation_22():
    random = np.random.default_rng(1)
    estimates, covariances = drawn(random, 7, 3)
    evidence = Evidence(estimates, np.linalg.cholesky(covariances), np.ones((7, 3), bool))
    factor = np.tril(random.normal(size=(3, 3)))
    moves = 1e-4 * np.eye(9).reshape(9, 3, 3)[np.tri(3, dtype=bool).ravel()]

    def value(move):
        return objective(estimates, covariances, (factor + move) @ (factor + move).T)

    def slopes(at):
        return np.array([value(at + move) - value(at - move) for move in moves]) / 2e-4

    likelihood = Likelihood(evidence, factor)
    assert likelihood.value == pytest.approx(value(0))
    np.testing.assert_allclose(likelihood.gradient(), slopes(0), atol=1e-5)
    bends = [(slopes(move) - slopes(-move)) / 2e-4 for move in moves]
    np.testing.assert_allclose(likelihood.hessian(), bends, atol=1e-4)


@pytest.mark.parametrize(
    ("count", "size", "rank"), [(2, 1, 1), (2, 3, 3), (3, 3, 1), (6, 2, 0), (8, 3, 2), (30, 2, 2)]
)
def test_no_plain_search_finds_a_higher_likelihood(count, size, rank):
    random = np.random.default_rng([count, size])
    estimates, covariances = drawn(random, count, size, rank, unequal=1)
    hyper = pooled(estimates, covariances)
    reached = objective(estimates, covariances, hyper.covariance, hyper.mean)
    assert reached == pytest.approx(plain_search(estimates, covariances, random, 6), abs=1e-6)
    assert hyper.converged


@pytest.mark.parametrize("copies", [1, 60])
@pytest.mark.parametrize("far", [4.0, 12.0])
def test_the_higher_of_two_maxima_is_found(far, copies):
    estimates = np.tile([-0.02, 0.02, 0.0, far, -far], copies)[:, None]
    covariances = np.tile([1e-4, 1e-4, 1e-4, 4, 4], copies)[:, None, None]
    spreads = np.geomspace(1e-3, 30, 2000)
    values = np.array([objective(estimates, covariances, spread**2) for spread in spreads])
    assert ((values[1:-1] < values[2:]) & (values[1:-1] < values[:-2])).sum() == 1 + (far > 5)
    assert pooled(estimates, covariances).std == pytest.approx(spreads[values.argmin()], rel=0.01)


def test_a_start_at_zero_is_not_trapped_there():
    estimates = 3 * np.random.default_rng(2).normal(size=(20, 3))
    evidence = Evidence(estimates, np.tile(np.eye(3), (20, 1, 1)), np.ones((20, 3), bool))
    factor = _climbed(evidence, np.zeros((3, 3))).factor
    np.testing.assert_allclose(
        factor @ factor.T, np.cov(estimates.T, ddof=0) - np.eye(3), atol=1e-3
    )


def test_equal_covariances_give_the_first_estimates_and_a_singular_result():
    estimates, covariances = drawn(np.random.default_rng(3), 12, 4, rank=1)
    within = 2 * covariances.mean(axis=0)
    values, axes = linalg.eigh(np.cov(estimates.T, ddof=0), within)
    expected = within @ axes * np.maximum(values - 1, 0) @ axes.T @ within
    hyper = pooled(estimates, np.tile(within, (12, 1, 1)))
    np.testing.assert_allclose(
        [hyper.covariance, hyper.first_covariance], [expected] * 2, atol=1e-5
    )
    np.testing.assert_allclose([hyper.mean, hyper.first_mean], [estimates.mean(axis=0)] * 2)
    assert hyper.converged
    assert hyper.rank == (values > 1).sum() < 4


def test_units_and_offsets_change_nothing():
    estimates, covariances = drawn(np.random.default_rng(4), 15, 3)
    units, offsets = np.array([1e-30, 1, 2e11]), np.array([0, 1e8, -1e8])
    plain = pooled(estimates, covariances)
    scaled = pooled((estimates + offsets) * units, covariances * np.outer(units, units))
    np.testing.assert_allclose(scaled.mean / units - offsets, plain.mean, atol=1e-4)
    np.testing.assert_allclose(scaled.std / units, plain.std, rtol=1e-4)
    np.testing.assert_allclose(scaled.correlation, plain.correlation, atol=1e-4)
    np.testing.assert_allclose(scaled.std_interval / units[:, None], plain.std_interval, rtol=1e-4)
    np.testing.assert_allclose(scaled.correlation_interval, plain.correlation_interval, atol=1e-4)


@pytest.mark.parametrize("noise", [0, 1e-300, 1e-24, 1e-12])
@pytest.mark.parametrize(("count", "size"), [(2, 1), (2, 3), (4, 4), (12, 3)])
def test_noise_free_estimates_give_their_own_covariance(count, size, noise):
    estimates, covariances = drawn(np.random.default_rng(5), count, size)
    hyper = pooled(estimates, noise * covariances)
    np.testing.assert_allclose(hyper.mean, estimates.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(hyper.covariance, np.cov(estimates.T, ddof=0), rtol=1e-4, atol=1e-4)
    assert hyper.converged
    assert hyper.rank == min(size, count - 1)


def test_identical_noise_free_estimates_have_no_spread():
    estimates = np.column_stack([np.full(5, 0.1), np.zeros(5), np.arange(5.0)])
    hyper = pooled(estimates, np.zeros((5, 3, 3)))
    assert hyper.converged
    assert hyper.mean_interval[:2].tolist() == [[0.1, 0.1], [0, 0]]
    np.testing.assert_allclose(hyper.covariance, np.diag([0, 0, 2]), rtol=1e-5)
    assert np.isnan(hyper.correlation[0, 2])


def test_a_segment_that_knows_nothing_changes_nothing():
    estimates, covariances = drawn(np.random.default_rng(6), 10, 2)
    without = pooled(estimates, covariances)
    hyper = pooled(np.r_[estimates, [[1e9, -1e9]]], np.r_[covariances, [1e20 * np.eye(2)]])
    np.testing.assert_allclose(hyper.mean, without.mean, atol=1e-4)
    np.testing.assert_allclose(hyper.covariance, without.covariance, atol=1e-4)


def test_twenty_parameters_meet_the_conditions_for_a_maximum():
    estimates, covariances = drawn(np.random.default_rng(7), 60, 20, rank=12)
    hyper = pooled(estimates, covariances)
    weights = np.linalg.inv(hyper.covariance + covariances)
    pulls = np.einsum("nij,nj->ni", weights, estimates - hyper.mean)
    gradient = weights.sum(axis=0) - pulls.T @ pulls
    assert np.linalg.eigvalsh(gradient)[0] > -1e-3
    np.testing.assert_allclose(gradient @ hyper.covariance, 0, atol=1e-2)
    np.testing.assert_allclose(pulls.sum(axis=0), 0, atol=1e-6)


def test_parameters_that_some_segments_lack_follow_their_regressions_on_the_shared_one():
    random = np.random.default_rng(8)
    estimates = random.normal(size=(30, 1)) + random.normal(size=(30, 3)) * [0, 0.5, 1]
    shared, slopes, means = estimates[:, 0], [1], [estimates[:, 0].mean()]
    rests = [0]
    for column, rows in (1, np.arange(30) < 12), (2, np.arange(30) >= 12):
        line = np.polyfit(shared[rows], estimates[rows, column], 1)
        slopes.append(line[0])
        means.append(np.polyval(line, shared.mean()))
        rests.append(np.var(estimates[rows, column] - np.polyval(line, shared[rows])))
        estimates[~rows, column] = np.nan
    hyper = pooled(estimates, 0 * estimates[:, :, None] * estimates[:, None, :])
    expected = shared.var() * np.outer(slopes, slopes) + np.diag(rests)
    np.testing.assert_allclose(hyper.covariance, expected, atol=1e-4)
    np.testing.assert_allclose(hyper.mean, means, atol=1e-4)
    assert hyper.converged
    assert hyper.correlation_interval[1, 2].tolist() == [-1, 1]


def test_one_segment_is_refused():
    with pytest.raises(RunError, match="at least two"):
        pooled(np.ones((1, 2)), np.eye(2)[None])
