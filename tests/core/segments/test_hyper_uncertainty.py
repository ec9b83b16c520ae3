"""Intervals and tests of the segments, against closed forms and seeded simulation."""

import numpy as np
import pytest
from scipy import stats

from simcred.core.segments.drift import drift, outliers
from simcred.core.segments.hyper import pooled
from simcred.core.segments.hyper_correlation import correlation_intervals
from simcred.core.segments.hyper_marginal import Marginal


def simulated(random, count, spread):
    """Two parameters of correlation 0.6, whose own deviations range from 0.3 to 3."""
    within = 10 ** random.uniform(-0.5, 0.5, (count, 1))
    between = random.normal(size=(count, 2)) @ [[1, 0.6], [0, 0.8]]
    estimates = spread * between + within * random.normal(size=(count, 2))
    return estimates, within[..., None] ** 2 * np.eye(2)


def coverage(count, spread, trials):
    """Of the mean, the spread and the correlation."""
    random, held = np.random.default_rng([count, spread]), []
    for _ in range(trials):
        estimates, covariances = simulated(random, count, spread)
        one = Marginal(estimates[:, 0], covariances[:, 0, 0])
        correlation = correlation_intervals(estimates, covariances)[0, 1]
        ends = np.array(
            [one.centre + one.coefficient_interval(), one.spread_interval(), correlation]
        )
        held.append((ends[:, 0] <= [0, spread, 0.6]) & (ends[:, 1] >= [0, spread, 0.6]))
    return np.mean(held, axis=0)


def alarms(count, rise, trials):
    """How often either parameter is said to drift, if the first rises by so many spreads."""
    random, times, raised = np.random.default_rng([count, rise]), np.linspace(0, 1, count), []
    for _ in range(trials):
        estimates, covariances = simulated(random, count, 3)
        estimates[:, 0] += 3 * rise * times
        raised.append(any(one.drifting for one in drift(times, estimates, covariances)))
    return np.mean(raised)


@pytest.mark.parametrize(("count", "spread"), [(3, 3), (5, 0), (10, 1)])
def test_intervals_keep_their_coverage(count, spread):
    assert coverage(count, spread, 150).min() > 0.9


def test_drift_is_rarely_seen_where_there_is_none():
    assert alarms(10, 0, 150) < 0.1


def test_noise_free_segments_give_the_textbook_intervals():
    values, exact = np.random.default_rng(1).normal(size=(6, 1)), np.zeros((6, 1, 1))
    hyper, (trend,) = pooled(values, exact), drift(1e9 + np.arange(6.0), values, exact)
    student = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    np.testing.assert_allclose(hyper.mean_interval[0], student, rtol=1e-5)
    variances = 6 * values.var() / stats.chi2.isf([0.025, 0.975], 5)
    np.testing.assert_allclose(hyper.std_interval[0] ** 2, variances, rtol=1e-5)
    line = stats.linregress(np.arange(6), values[:, 0])
    ends = stats.t.interval(0.95, 4, line.slope, line.stderr)
    expected = [line.slope, line.pvalue, *ends]
    np.testing.assert_allclose([trend.slope, trend.p, *trend.interval], expected, rtol=1e-5)


def test_records_are_tested_on_their_own_clocks():
    times, records = np.tile(np.arange(15.0), 2), np.arange(30) // 15
    noise, exact = np.random.default_rng(2).normal(size=30), np.zeros((30, 1, 1))
    (apart,) = drift(times + 100 * records, (noise + 9 * records)[:, None], exact, records)
    assert (apart.drifting, apart.records_differ) == (False, True)
    (opposed,) = drift(times, (noise + times * (1 - 2 * records))[:, None], exact, records)
    assert opposed.drifting
    assert opposed.record_slopes == pytest.approx({0: 1, 1: -1}, abs=0.2)


def test_slow_wandering_is_serial_correlation():
    times = np.arange(60.0)
    values = np.random.default_rng(3).normal(size=(60, 2)) + np.outer(np.cos(times / 3), [3, 0])
    assert [one.correlated for one in drift(times, values, np.zeros((60, 2, 2)))] == [True, False]


def test_outliers_do_not_hide_each_other_and_an_imprecise_segment_is_none():
    values, covariances = np.random.default_rng(4).normal(size=(20, 1)), np.full((20, 1, 1), 0.01)
    values[[3, 8, 11]], covariances[11] = 15, 200
    assert [one.segment for one in outliers(values, covariances)] == [3, 8]
