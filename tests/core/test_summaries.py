"""The moments, quantiles and exceedances of a prediction."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import stats

from simcred.core.covariance import Products
from simcred.core.exceedance import Exceedances, probability_interval
from simcred.core.moments import Moments
from simcred.core.quantiles import (
    LEVELS,
    OUTER_LEVELS,
    Bands,
    Histogram,
    edges_from,
    outer_edges_from,
)


def awkward(count, seed=1):
    """Normal, heavy-tailed, far from zero, of few values, in two clumps, and constant."""
    rng = np.random.default_rng(seed)
    z, few = rng.standard_normal(count), rng.integers(7, size=count)
    return np.column_stack([z, np.exp(4 * z), 1e9 + z, few, z + 1e3 * (few > 2), 0 * z + 0.1])


def test_moments_merge_to_those_of_the_whole_however_large_the_mean():
    values = awkward(5000)
    merged = reduce(add, map(Moments.of, np.split(values, [0, 1, 17, 17, 3000])))
    exact = values.astype(np.longdouble)
    assert merged.mean == pytest.approx(exact.mean(axis=0).astype(float), rel=1e-12)
    for power, sums in enumerate(merged.powers, 2):
        expected = ((exact - exact.mean(axis=0)) ** power).sum(axis=0).astype(float)
        assert sums == pytest.approx(expected, rel=1e-4)
    assert merged.std[-1] == 0


def test_the_intervals_of_the_mean_and_deviation_hold_the_truth():
    moments = Moments.of(np.random.default_rng(2).exponential(size=(2000, 1000)))
    for low, high in (moments.mean_interval(2000), moments.std_interval(2000)):
        assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("count", [1, 2, 1001])
def test_a_samples_quantiles_are_numpys(count):
    values = awkward(count)
    expected = np.quantile(values, LEVELS, axis=0)
    assert Bands.of(values, count).quantiles == pytest.approx(expected, rel=1e-13)


def test_a_quantiles_interval_holds_the_truth_and_is_open_where_too_few_lie_beyond():
    values = np.random.default_rng(3).uniform(size=(1000, 2000))
    low, high = Bands.of(values, 1000).intervals
    held = ((low.T < LEVELS) & (high.T > LEVELS)).mean(axis=0)
    assert ((held > 0.94) & (held < 0.985)).all()
    low, high = Bands.of(values[:100], 100).intervals[..., 0]
    assert np.isnan([low, high]).tolist() == [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]]


@pytest.mark.parametrize(("first", "per_level"), [(8000, 51), (256, 6)])
def test_counted_quantiles_lie_within_the_sampling_error_of_the_sorted_ones(first, per_level):
    values = awkward(100_000)
    edges = edges_from(values[:first], per_level)
    parts = [Histogram.of(part, edges) for part in np.split(values, [0, 300, 70_001])]
    counted, exact = reduce(add, parts).bands(edges, len(values)), Bands.of(values, len(values))
    assert (counted.intervals[0] <= exact.intervals[0]).all()
    assert (counted.intervals[1] >= exact.intervals[1]).all()
    if first > 256:
        error = np.abs(counted.quantiles - exact.quantiles)
        assert (error <= np.ptp(exact.intervals, axis=0) / 8).all()


@pytest.mark.parametrize("count", [2000, 50_000])
@pytest.mark.parametrize("family", [stats.norm(), stats.t(4), stats.arcsine()])
def test_the_ends_of_the_99_percent_band_are_counted_well_from_a_small_first_sample(count, family):
    values = family.rvs((count, 100), random_state=4).astype(float)
    edges = outer_edges_from(values[:256])
    counted = Histogram.of(values, edges).bands(edges, count, OUTER_LEVELS)
    exact = Bands.of(values, count, OUTER_LEVELS)
    assert (counted.intervals[0] <= exact.intervals[0]).all()
    assert (counted.intervals[1] >= exact.intervals[1]).all()
    low, high = counted.quantiles
    lowest, highest = np.quantile(values, OUTER_LEVELS, axis=0)
    held, truth = (
        ((values >= a) & (values <= b)).mean() for a, b in [(low, high), (lowest, highest)]
    )
    assert held == pytest.approx(truth, abs=0.001)


def test_counted_ends_of_few_distinct_values_are_exact():
    values = awkward(20_000)[:, 3:]
    edges = outer_edges_from(values[:256])
    counted = Histogram.of(values, edges).bands(edges, len(values), OUTER_LEVELS).quantiles
    np.testing.assert_array_equal(counted[:, [0, 2]], [[0, 0.1], [6, 0.1]])


def test_covariances_merge_to_those_of_the_whole_however_large_the_mean():
    values = awkward(5000)
    parts = [list(part.T[..., None]) for part in np.split(values, [0, 1, 17, 17, 3000])]
    merged = reduce(add, (Products.of(part, np.array([0])) for part in parts)).covariance[..., 0]
    np.testing.assert_allclose(merged[:-1, :-1], np.cov(values.T[:-1]), rtol=1e-5)
    assert not merged[-1].any()


def test_a_history_is_counted_once_when_it_first_leaves_its_limits():
    values = np.array([[0, 2, 0, 2], [0, 1, -1, 0], [-2, 0, 0, 2], [0, 0, 0, -2.0]])
    found = Exceedances.of(values[:1], 1, -1) + Exceedances.of(values[1:], 1, -1)
    assert (found.firsts.tolist(), found.sides.tolist()) == ([1, 1, 0, 1], [2, 2])


def test_a_probabilitys_interval_is_clopper_and_pearsons_and_takes_in_the_failed():
    counts = np.array([0, 7, 30])
    expected = np.transpose([stats.binomtest(k, 30).proportion_ci() for k in counts.tolist()])
    assert probability_interval(counts, 0, 30, 30) == pytest.approx(expected)
    assert probability_interval(counts[:1], 7, 30, 30)[:, 0] == pytest.approx([0, expected[1, 1]])
