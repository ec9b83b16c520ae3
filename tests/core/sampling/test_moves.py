"""The proposal and the moves, each against what it must leave unchanged."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from simcred.core.sampling import chains
from simcred.core.sampling.fitting import fit_mixture
from simcred.core.sampling.mixture import Mixture
from simcred.core.sampling.walkers import Points


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def mixture(random):
    """Fitted to a parabola, and to a band that is straight between uniform priors."""
    x, noise = random.normal(size=(2, 1500))
    share = random.uniform(0.02, 0.98, 1500)
    parabola = np.column_stack([0.3 * x - 1, 0.2 * x**2 + 0.05 * noise])
    band = ndtri(np.column_stack([share, 0.2 - 0.15 * share + 0.005 * noise]))
    fit = fit_mixture(np.concatenate([parabola, band]), np.ones(3000), 2)
    assert any(one.bend.any() for one in fit.components)
    assert any(one.in_probabilities for one in fit.components)
    return Mixture.blend((0.7, fit), (0.3, Mixture.prior(2)))


def test_draws_weighted_by_their_density_integrate_a_normal(mixture, random):
    draws = mixture.draw(200_000, random)
    draws = draws[np.isfinite(draws).all(axis=1)]
    weights = np.exp(stats.norm.logpdf(draws, -0.7, 0.5).sum(axis=1) - mixture.log_density(draws))

    assert weights.sum() / 200_000 == pytest.approx(1, abs=0.015)
    np.testing.assert_allclose(weights @ draws / 200_000, -0.7, atol=0.015)


@pytest.mark.parametrize("leaps", [0, 1])
def test_steps_and_leaps_keep_a_posterior_that_the_proposal_does_not_resemble(
    mixture, random, leaps
):
    def evaluated(scores):
        logs = np.where(abs(scores).max(axis=1) < 9, -1.5 * (scores**2).sum(axis=1), -np.inf)
        return Points(scores, logs, scores)

    first = evaluated(random.normal(0, 0.5, (10_000, 2)))
    walk = chains.Walk(mixture, first, np.full(10_000, 0.6), leaps, False, 10_000, first[:0])
    for _ in range(10):
        walk = chains.moved(walk, evaluated(chains.offers(walk, 0, random)), random)

    assert np.mean(walk.walkers.scores != first.scores) > 0.9
    for scores in walk.walkers.scores.T:
        assert stats.kstest(scores, stats.norm(0, 0.5).cdf).pvalue > 0.001


def test_a_long_walk_keeps_a_bounded_number_of_evenly_spaced_turns(random):
    """Each offer is far likelier than the one before, and carries the number of its turn."""
    first = Points(np.zeros((4, 1)), np.zeros(4), np.zeros((4, 1)))
    walk = chains.Walk(Mixture.prior(1), first, np.empty(0), 0, False, 100, first[:0])
    for count in (7, 30, 1, 150, 13):
        turns = np.repeat(walk.turns + 1.0 + np.arange(count), 4)
        offered = Points(np.zeros((len(turns), 1)), 100 * turns, turns[:, None])
        walk = chains.moved(walk, offered, random)

    np.testing.assert_array_equal(walk.draws().carried.reshape(4, -1), [np.arange(8, 202, 8)] * 4)


def test_a_fit_finds_weighted_clusters_of_very_different_size(random):
    points = np.concatenate([random.normal(-1, 0.2, (400, 3)), random.normal(1, 1e-7, (400, 3))])

    fit = fit_mixture(points, np.repeat([1.0, 3.0], 400), 10)

    order = np.argsort(fit.shares)
    np.testing.assert_allclose(fit.shares[order], [0.25, 0.75], atol=0.01)
    for index, width in zip(order, (0.2, 1e-7), strict=True):
        np.testing.assert_allclose(fit.components[index].lengths, width, rtol=0.2)
