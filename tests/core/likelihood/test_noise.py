"""The integral over the noise, where it is hard: long records, bounds, conflict and two peaks."""

import numpy as np
import pytest
from scipy import special, stats

from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import Constant, SharedError
from simcred.core.likelihood.noise import noise_of
from simcred.core.likelihood.spectrum import Spectrum, plain
from simcred.core.scalars import Distribution
from simcred.errors import StudyError

pytestmark = pytest.mark.filterwarnings("error")

PRIORS = {
    "lognormal": Distribution("lognorm", {"s": 1.0, "scale": 0.4}),
    "narrow": Distribution("norm", {"loc": 1.0, "scale": 0.002}),
    "partly negative": Distribution("norm", {"loc": 0.2, "scale": 0.5}),
    "half Cauchy": Distribution("halfcauchy", {"scale": 2.0}),
    "uniform from zero": Distribution("uniform", {"loc": 0.0, "scale": 2.0}),
    "uniform": Distribution("uniform", {"loc": 0.5, "scale": 1.5}),
    "truncated": Distribution("expon", {"scale": 0.3}, low=0.9),
    "log-uniform": Distribution("loguniform", {"a": 1e-6, "b": 1e3}),
    "kinked": Distribution("triang", {"c": 0.4, "loc": 0.2, "scale": 2.0}),
}


def integrated(prior, count, sums):
    sums = np.asarray(sums, float)
    uniforms = np.column_stack([np.random.default_rng(0).random(len(sums))] * 2)
    return noise_of(prior, count, 1e-16).integrated(plain(sums), uniforms)


def brute_force(log_integrand, low, high):
    """By the midpoint rule, on a grid that closes in on where the integrand matters."""
    for _ in range(5):
        edges = np.linspace(low, high, 4001)
        with np.errstate(all="ignore"):
            values = log_integrand((edges[1:] + edges[:-1]) / 2)
        kept = np.flatnonzero(values > values.max() - 25)
        low, high = edges[max(kept[0] - 1, 0)], edges[min(kept[-1] + 2, 4000)]
    return special.logsumexp(values) + np.log((edges[-1] - edges[0]) / 4000)


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_any_prior_is_integrated_from_one_value_to_a_million(prior):
    whole = getattr(stats, prior.family)(**prior.arguments)
    low, high = max(prior.low, whole.support()[0], 1e-12), min(whole.support()[1], 1e15)
    for count in (1, 2, 30, 10**6):
        sums = count * np.array([0.01, 0.5, 1.0, 2.0005, 50.0]) ** 2
        for found, total in zip(integrated(prior, count, sums)[0], sums, strict=True):

            def log_integrand(u, count=count, total=total):
                density = whole.logpdf(np.exp(u)) + u - whole.logsf(low)
                return density - count * (u + np.log(2 * np.pi) / 2) - total * np.exp(-2 * u) / 2

            expected = brute_force(log_integrand, np.log(low), np.log(high))
            assert found == pytest.approx(
                expected, abs=5e-3 if prior.family == "triang" else 1e-4, rel=1e-9
            )


@pytest.mark.parametrize("count", [1, 5, 10**6])
def test_a_conjugate_prior_gives_its_closed_form_and_its_draws(count):
    # The deviation's inverse square is gamma(3, rate 4).
    prior = Distribution("gengamma", {"a": 3.0, "c": -2.0, "scale": 2.0})
    sums, shape = count * np.geomspace(1e-12, 1e24, 50), 3 + count / 2
    scale = special.gammaln(shape) - special.gammaln(3) + 3 * np.log(4)
    expected = scale - count / 2 * np.log(2 * np.pi) - shape * np.log(4 + sums / 2)
    np.testing.assert_allclose(integrated(prior, count, sums)[0], expected, atol=1e-6, rtol=1e-10)
    drawn = integrated(prior, count, np.full(20_000, 7.0 * count))[1]
    assert (
        stats.kstest(drawn**-2, stats.gamma(shape, scale=1 / (4 + 3.5 * count)).cdf).pvalue > 0.01
    )


def test_a_density_that_is_infinite_at_its_bounds_is_integrated():
    prior = Distribution("beta", {"a": 0.5, "b": 0.5, "loc": 0.5, "scale": 1.0})
    deviations = 1 + np.polynomial.chebyshev.chebpts1(400) / 2  # equally likely under that prior
    for size in (0.1, 1.0, 5.0):
        expected = special.logsumexp(4 * stats.norm(0, deviations).logpdf(size)) - np.log(400)
        assert integrated(prior, 4, [4 * size**2])[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize("count", [1, 40, 10**6])
def test_the_tabulated_integral_is_the_direct_one_and_never_rises(prior, count):
    sums = count * np.r_[np.geomspace(1e-6, 1e4, 700), np.geomspace(2e4, 1e60, 300)]
    direct, tabulated = (
        integrated(prior, count, sums)[0],
        noise_of(prior, count, 1e-16).marginal(sums),
    )
    assert np.isfinite(direct).all()
    accuracy = 5e-3 if prior.family == "triang" else 1e-4
    assert (np.diff(direct) < accuracy).all()
    np.testing.assert_allclose(tabulated, direct, atol=accuracy, rtol=1e-8)


def test_a_prior_without_positive_values_is_refused():
    with pytest.raises(StudyError, match="no probability to positive values"):
        noise_of(Distribution("uniform", {"loc": -2.0, "scale": 1.0}), 3, 1e-16)


def static(measured, noise, form=None):
    count = len(measured)
    return Channel(measured, np.arange(count), np.empty((count, 0)), False, noise, False, form)


@pytest.mark.parametrize("count", [2, 9, 100_000])
def test_a_bounded_constant_under_unknown_noise_is_students_integral(count):
    measured = np.random.default_rng(2).normal(size=count)
    scatter, half = count * measured.var(), count / 2
    shifts = np.array([0.0, 0.499, 0.52, -3.0, 1e6])
    predicted = np.tile(measured.mean() - shifts[:, None], count)
    found, nuisance = static(measured, None, Constant(-0.5, 0.5)).evaluate(
        predicted, 1, np.arange(5)
    )
    for value, shift in zip(found, shifts, strict=True):
        expected = brute_force(
            lambda c, shift=shift: -half * np.log(np.pi * (scatter + count * (shift - c) ** 2)),
            -0.5,
            0.5,
        )
        assert value == pytest.approx(expected + special.gammaln(half) - np.log(2), abs=1e-4)
    assert (np.abs(nuisance[:, 1]) <= 0.5).all()


def test_a_constant_far_beyond_its_bound_is_drawn_just_inside_it():
    channel = static(np.array([1e4 + 1]), 1.0, Constant(-1.0, 1.0))
    found, nuisance = channel.evaluate(np.zeros((5000, 1)), 1, np.arange(5000))
    assert found[0] == pytest.approx(stats.norm.logsf(1e4) - np.log(2), abs=1e-6)
    assert stats.kstest(1 - nuisance[:, 1], stats.expon(scale=1e-4).cdf).pvalue > 0.01


def test_equal_bounds_are_a_known_offset():
    measured = np.array([1.0, 1.4, 0.7])
    found, nuisance = static(measured, 0.3, Constant(1.0, 1.0)).evaluate(np.zeros((1, 3)), 1, [0])
    assert found[0] == pytest.approx(stats.norm(1, 0.3).logpdf(measured).sum())
    assert nuisance.tolist() == [[0.3, 1.0]]


def test_two_peaks_share_the_integral_and_the_draws():
    # Either the surrogate is off by many of its deviations, or the noise is large.
    count, std = 200, 0.1
    measured = 1e-3 * np.resize([1.0, -1.0], count)
    logarithms = np.linspace(-8, 3, 40_001)
    variances, shifts = np.exp(2 * logarithms), np.linspace(5.5, 6.5, 201)[:, None]
    along = variances + count * std**2
    terms = -(count - 1) * logarithms - count * 1e-6 / variances / 2 - np.log(along) / 2
    terms = terms - count * shifts**2 / along / 2 - count * np.log(2 * np.pi) / 2
    expected = special.logsumexp(terms, axis=1)
    large = np.exp(special.logsumexp(terms[:, logarithms > -3], axis=1) - expected)
    even = np.abs(large - 0.5).argmin()
    assert 0.05 < large[even] < 0.95
    rows = np.r_[np.arange(201), np.full(4000, even)]
    error = SharedError(np.ones((count, 1)), np.full((len(rows), 1), std))
    found, nuisance = static(measured, None).evaluate(
        np.tile(shifts[rows], count), 1, np.arange(len(rows)), error
    )
    np.testing.assert_allclose(found[:201], expected + np.log(11 / 40_000), atol=1e-5)
    assert np.mean(nuisance[201:, 0] > 0.05) == pytest.approx(large[even], abs=0.03)


@pytest.mark.parametrize("prior", [None, PRIORS["lognormal"]], ids=["unknown", "lognormal"])
def test_errors_of_widely_different_sizes_are_integrated(prior):
    random, cases = np.random.default_rng(3), 60
    logarithms = np.arange(-40, 40, 0.01)
    noise = np.exp(2 * logarithms)
    log_prior = stats.norm(np.log(0.4), 1).logpdf(logarithms) if prior else 0
    for count, axes in [(3, 3), (6, 4), (20, 12), (300, 6)]:
        variances = np.sort(10 ** random.uniform(-8, 6, (cases, axes)), axis=1)
        values = np.sqrt(variances) * random.normal(size=variances.shape)
        values *= 10 ** random.uniform(0, 2, (cases, 1))
        rest = (count - axes) * 10 ** random.uniform(-10, 2, cases)
        spectrum = Spectrum(rest, values, variances, np.empty((cases, 0)), 0.0, 0.0)
        found = noise_of(prior, count, 1e-16).integrated(spectrum, np.full((cases, 2), 0.5))[0]
        for case in range(cases):
            total = noise + variances[case, :, None]
            terms = (np.log(total) + values[case, :, None] ** 2 / total).sum(axis=0)
            terms += (count - axes) * np.log(noise) + (rest[case] + count * 1e-32) / noise
            expected = special.logsumexp(log_prior - terms / 2, b=0.01)
            assert found[case] == pytest.approx(expected - count * np.log(2 * np.pi) / 2, abs=2e-4)
