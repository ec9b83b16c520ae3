import numpy as np
import pytest
from scipy import optimize, stats

from simcred.core.rollup.mixture import Mixture, joint_draws, subsets, weights
from simcred.core.rollup.prediction import Trust, described
from simcred.core.rollup.reliability import Reliability

TABLE_1 = [[0.9702, 0.9580, 0.9398, 0.9828, 0.9800], [0.9616, 0.8564, 0.9208, 0.9796, 0.7904]]


def evenly(distribution, count):
    return distribution.ppf((np.arange(count) + 0.5) / count)


def test_the_papers_levels_give_the_reference_weights():
    trust = Trust([Reliability.of(np.array(own)) for own in TABLE_1], np.array([0.5790, 0.8979]))
    reference = {(0, 1): 0.452946, (0,): 0.106461, (1,): 0.356744, (): 0.083849}
    assert dict(zip(subsets(2), trust.weights, strict=True)) == pytest.approx(reference, abs=1e-6)


def test_each_level_counts_with_its_own_chance_independently():
    chances = np.array([0.9, 0.5, 0.2, 0.35])
    counts = np.array([[level in own for level in range(4)] for own in subsets(4)])
    together = np.outer(chances, chances) + np.diag(chances - chances**2)
    assert len({*subsets(4)}) == 16
    assert weights(chances).sum() == pytest.approx(1)
    assert counts.T * weights(chances) @ counts == pytest.approx(together)


def test_a_mixture_has_its_sources_weights_whatever_their_numbers_of_draws():
    wide, narrow, shares = stats.norm(0, 10), stats.norm(3, 0.5), np.array([0.15, 0.85])
    mixture = Mixture([evenly(wide, 40_000), evenly(narrow, 12_000)])
    exact = {"mean": 0.85 * 3, "std": (0.15 * 100 + 0.85 * 9.25 - (0.85 * 3) ** 2) ** 0.5} | {
        f"q{100 * p:02.0f}": optimize.brentq(
            lambda x, p=p: shares @ [wide.cdf(x), narrow.cdf(x)] - p, -50, 50
        )
        for p in (0.05, 0.5, 0.95)
    }
    assert described(mixture, shares) == pytest.approx(exact, abs=0.005)


def test_a_source_with_no_weight_gives_no_quantile():
    mixture = Mixture([np.array([-9.0, 9.0]), np.array([1.0, 2.0])])
    assert mixture.quantiles(np.array([0.0, 1.0]), np.array([0.0, 1.0])).tolist() == [1.0, 2.0]


def test_failed_runs_take_their_probability_from_their_own_source():
    mixture, halves = Mixture([np.array([0.0, np.nan]), np.array([3.0])]), np.full(2, 0.5)
    assert mixture.chances(halves) == pytest.approx([1 / 3, 0, 2 / 3])
    assert mixture.moments(halves)[0] == pytest.approx(2)


def test_joint_draws_are_whole_rows_in_the_weights_proportions_from_the_first_on():
    x = np.linspace(1, 2, 500)
    rows, origins = joint_draws([np.c_[x, x], np.c_[x, -x]], np.array([0.3, 0.7]), 20_000, key=1)
    assert (rows[:, 1] == np.where(origins, -1, 1) * rows[:, 0]).all()
    assert origins.mean() == 0.7
    assert origins[:1000].mean() == pytest.approx(0.7, abs=0.05)


def test_a_quantiles_interval_follows_the_beta_of_the_reliability():
    """With the prior on (0, 1) and the posterior on (1, 2), q05 is 0.05 / (1 - r s)."""
    mixture = Mixture([evenly(stats.uniform(low, 1), 10_000) for low in (0, 1)])
    found = Trust([Reliability(0.8, (8.0, 2.0))], np.array([0.9])).intervals(mixture, key=1)
    chances = 0.9 * stats.beta(8, 2).ppf([0.025, 0.975])
    assert found["q05"] == pytest.approx(0.05 / (1 - chances), rel=0.01)
    assert found["q95"] == pytest.approx(2 - 0.05 / chances, rel=0.01)
