"""The intervals' closed forms and coverage, and the rank of a perfect model."""

import numpy as np
import pytest
from scipy.stats import binomtest, kstest, norm

from simcred.core.decision import perfect
from simcred.core.decision.intervals import (
    experiment_interval,
    experiments_to_settle,
    most_realizations,
    sampling_interval,
)
from simcred.core.decision.ordered import Ordered
from simcred.core.tolerance import Tolerance


def within(y, width):
    return norm.cdf(y + width) - norm.cdf(y - width)


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 50), (50, 50), (1, 50), (700, 1000)])
def test_the_sampling_interval_of_a_count_is_clopper_and_pearsons(hits, count):
    share, expected = hits / count, binomtest(hits, count).proportion_ci()
    assert sampling_interval(share, share * (1 - share), count) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("width", [0.5, 2, 3.5])
@pytest.mark.parametrize("count", [20, 2000])
def test_the_sampling_interval_covers(width, count):
    scores = within(np.random.default_rng(count).normal(size=(1000, count)), width)
    low, high = np.transpose([sampling_interval(k.mean(), k.var(), count) for k in scores])
    truth = within(0, width / 2**0.5)
    assert np.mean((low <= truth) & (truth <= high)) > 0.935
    if count > 100 and width < 3:
        assert np.mean(high - low) == pytest.approx(3.92 * scores.std() / count**0.5, rel=0.1)


@pytest.mark.parametrize("half_width", [0.2, 0.05, 0.005, 0.0001])
def test_the_most_realizations_are_just_enough_for_a_coin(half_width):
    low, high = sampling_interval(0.5, 0.25, most_realizations(half_width))
    assert 0.7 * half_width < (high - low) / 2 <= half_width


def test_the_experiment_interval_of_a_coin_is_wilsons():
    expected = binomtest(2, 3).proportion_ci(method="wilson")
    assert experiment_interval(np.array([1.0, 0, 1])) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("width", "bias"), [(1, 0), (3, 0), (1, 3)])
@pytest.mark.parametrize("count", [3, 10])
def test_the_experiment_interval_covers_where_students_does_not(width, bias, count):
    scores = within(np.random.default_rng(0).normal(bias, 1, (1000, count)), width)
    low, high = np.transpose([experiment_interval(own) for own in scores])
    truth = within(bias / 2**0.5, width / 2**0.5)
    assert np.mean((low <= truth) & (truth <= high)) > 0.92
    assert np.mean(high - low) < 1.1 / count**0.5


def test_so_many_experiments_settle_a_requirement():
    """With every score 1, Wilson's low end is n / (n + 3.84)."""
    assert experiments_to_settle(np.ones(3), 0.9) == 35
    assert experiments_to_settle(np.array([0.4, 0.6]), 0.5) is None


@pytest.mark.parametrize(
    ("size", "experiments", "share"), [(150, 3, 0.1), (30, 1, 0.1), (40, 2, 5)]
)
def test_a_perfect_models_rank_is_uniform_with_gaps_ties_or_a_small_sample(
    size, experiments, share
):
    random, rule, ranks = np.random.default_rng(size), Tolerance(of_value=share), []
    for repeat in range(300):
        count = size + experiments
        values = 10 + random.normal(0, 0.5, count) + random.normal(0, 0.3, (6, count))
        model, measured = values[:, :size].copy(), values[:, size:].T.copy()
        measured[0, :2] = np.nan
        tests = perfect.Tests(measured, rule.widths(measured)[:, None], [[rule]] * experiments)
        pools = list(perfect.pools(model, Ordered.of(model), tests, None, False, 1, 0))
        ranks.append(perfect.standing(pools, repeat).rank[:, 0])
    assert min(kstest(own, "uniform").pvalue for own in np.transpose(ranks)) > 0.005
