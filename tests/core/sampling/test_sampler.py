"""Posteriors whose answers are known. Scores are the parameters, unless a test says otherwise."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp, ndtr

from simcred.core.sampling import review
from simcred.core.sampling.mixture import Mixture
from simcred.core.sampling.sampler import sample


def drawn(log_likelihood, dimensions, seed=0, ess=1000, most_runs=None):
    def evaluate(scores):
        return log_likelihood(scores), scores

    return sample(evaluate, dimensions, seed, ess, dimensions, most_runs)


def pooled(chains):
    assert chains.converged, chains.reasons(list(map(str, range(len(chains.rhat)))))
    assert min(*chains.ess_bulk, *chains.ess_tail) >= chains.ess
    assert max(chains.rhat) < 1.01
    return chains.scores.reshape(-1, chains.scores.shape[2])


def assert_follows(values, cdf):
    """A thousand independent draws would pass 999 times in 1,000."""
    assert stats.kstest(values, cdf).statistic < 1.95 / 1000**0.5


@pytest.mark.parametrize(
    ("dimensions", "widest", "narrowest", "offset"),
    [
        pytest.param(1, 0.5, 0.5, 1, id="broad"),
        pytest.param(3, 1, 1e-4, 0.5, id="strongly correlated"),
        pytest.param(2, 1e-6, 1e-7, 0.5, id="a millionth of the prior"),
        pytest.param(1, 0.05, 0.05, 15, id="far in the prior's tail"),
        pytest.param(20, 2, 0.1, 0.3, id="twenty parameters"),
    ],
)
def test_a_linear_model_has_its_normal_posterior_and_evidence(
    dimensions, widest, narrowest, offset
):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dimensions, dimensions)))[0]
    noise, measured = np.geomspace(widest, narrowest, dimensions), np.full(dimensions, offset)

    chains = drawn(lambda z: stats.norm.logpdf(z @ turn, measured, noise).sum(axis=1), dimensions)

    mean, deviation = measured / (1 + noise**2), noise / np.hypot(1, noise)
    for standardised in ((pooled(chains) @ turn - mean) / deviation).T:
        assert_follows(standardised, ndtr)
    evidence = stats.norm.logpdf(measured, 0, np.hypot(1, noise)).sum()
    assert chains.log_evidence == pytest.approx(evidence, abs=0.05)


def test_no_successes_in_many_trials_pile_a_uniform_chance_on_its_bound():
    chains = drawn(lambda z: stats.binom.logpmf(0, 10_000, ndtr(z[:, 0])), 1)

    assert_follows(ndtr(pooled(chains)[:, 0]), stats.beta(1, 10_001).cdf)
    assert chains.log_evidence == pytest.approx(-np.log(10_001), abs=0.05)


@pytest.mark.parametrize("nothing", [-np.inf, np.nan])
def test_a_flat_top_is_uniform_and_the_impossible_points_around_it_are_counted(nothing):
    outside = []

    def log_likelihood(scores):
        outside.append((abs(ndtr(scores) - 0.7) > 0.04).any(axis=1))
        return np.where(outside[-1], nothing, 0.0)

    chains = drawn(log_likelihood, 2)

    for values in ndtr(pooled(chains)).T:
        assert_follows(values, stats.uniform(0.66, 0.08).cdf)
    assert chains.log_evidence == pytest.approx(np.log(0.08**2), abs=0.05)
    assert (chains.runs, chains.impossible) == (sum(map(len, outside)), sum(map(sum, outside)))


def assert_on_parabola(chains, width):
    x, y = pooled(chains).T
    grid = np.linspace(-4, 4, 2001)
    mass = integrate.cumulative_trapezoid(np.exp(-(grid**2 + (grid**2 - 1) ** 2) / 2), initial=0)
    assert_follows(x, lambda at: np.interp(at, grid, mass / mass[-1]))
    assert_follows((y - x**2 + 1) / width, ndtr)


def parabola(width):
    return lambda z: -(((z[:, 1] - z[:, 0] ** 2 + 1) / width) ** 2) / 2


def test_a_thin_curved_ridge_is_followed_to_its_ends():
    assert_on_parabola(drawn(parabola(1e-3), 2), 1e-3)


def test_walkers_that_take_steps_give_the_same_posterior(monkeypatch):
    monkeypatch.setattr(review, "_STEPPING_COST", 0)

    assert_on_parabola(drawn(parabola(1e-2), 2), 1e-2)


def test_a_known_product_of_uniform_factors_leaves_each_log_uniform():
    chains = drawn(lambda z: -(((ndtr(z).prod(axis=1) - 0.3) / 1e-3) ** 2) / 2, 2)

    assert_follows(ndtr(pooled(chains)[:, 0]), stats.loguniform(0.3, 1).cdf)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("dimensions", "narrow"), [(1, 0.002), (2, 0.01), (5, 0.03)])
def test_two_modes_of_unequal_width_have_their_weights(dimensions, narrow, seed):
    centres, widths, heights = np.array([-0.6, 0.9]), np.array([0.1, narrow]), np.array([1, 2])

    def log_likelihood(scores):
        each = stats.norm.logpdf(scores[:, :, None], centres, widths).sum(axis=1)
        return logsumexp(each, b=heights, axis=1)

    chains = drawn(log_likelihood, dimensions, seed, ess=2000)

    masses = heights * stats.norm.pdf(centres, 0, np.hypot(1, widths)) ** dimensions
    assert np.mean(pooled(chains)[:, 0] > 0) == pytest.approx(masses[1] / masses.sum(), abs=0.035)
    assert chains.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.07)


def chance_of_uniform_ranks(replicates):
    """Simulation-based calibration (Talts and others 2018), of the parameter and the fit."""
    random, ranks = np.random.default_rng(0), []

    def model(scores):
        """The second output tells the sign only weakly, so many posteriors have two modes."""
        return np.column_stack([scores**2, 0.2 * scores])

    for seed in range(replicates):
        truth = random.normal(size=(1, 1))
        measured = model(truth) + random.normal(0, 0.3, 2)

        def log_likelihood(scores, measured=measured):
            return -(((model(scores) - measured) / 0.3) ** 2).sum(axis=1) / 2

        chains = drawn(log_likelihood, 1, seed, ess=100, most_runs=7000)
        below = np.mean(chains.scores < truth, axis=(0, 1))
        worse = chains.log_likelihood < log_likelihood(truth)
        ranks.append([*below, (worse.sum() + 0.5) / (worse.size + 1)])
    ranks = np.transpose(ranks)
    # Kolmogorov's test is weak in the tails, where draws that are too sure show. Fisher's is not.
    tails = stats.combine_pvalues(ranks[-1]).pvalue
    chances = [stats.kstest(column, "uniform").pvalue for column in ranks]
    return min(*chances, 2 * min(tails, 1 - tails))


def test_the_truth_has_a_uniform_rank_among_the_draws():
    assert chance_of_uniform_ranks(100) > 0.003


def test_the_ranks_expose_a_sampler_that_ignores_its_proposals_density(monkeypatch):
    monkeypatch.setattr(Mixture, "log_density", lambda _, points: np.zeros(len(points)))

    assert chance_of_uniform_ranks(100) < 0.003
