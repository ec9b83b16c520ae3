"""Every kind of channel against dense matrices and brute-force sums."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import Constant, GaussianProcess, Polynomial, SharedError
from simcred.core.scalars import Distribution
from simcred.errors import StudyError

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0.0, 1.0, 2.5, 4.0, 0.0, 1.5, 2.5])
EXPERIMENT = np.array([0, 0, 0, 0, 1, 1, 1])
MEASURED = np.array([2.1, 2.9, 3.2, 2.6, 1.9, 3.3, 3.0])
PREDICTED = np.array([2.0, 2.3, 2.7, 3.1, 2.0, 2.4, 2.7])
NEW_TIMES = np.array([0.0, 3.2, 5.0, 9.0, 100.0])
ERROR_SHAPES = np.column_stack([1 + TIMES, np.sin(2 * TIMES)])
ERROR_STD = np.array([0.06, 0.2])

NOISES = {
    "known": 0.15,
    "unknown": None,
    "prior": Distribution("gamma", {"a": 2.0, "scale": 0.1}, high=0.4),
}
FORMS = {
    "none": None,
    "constant": Constant(-0.1, 0.25),
    "polynomial": Polynomial(2),
    "gp": GaussianProcess(),
}


def every_channel(test):
    test = pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)(test)
    test = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)(test)
    return pytest.mark.parametrize("with_error", [False, True], ids=["model", "surrogate"])(test)


def channel_of(noise, form, lognormal=False):
    return Channel(MEASURED, EXPERIMENT, TIMES[:, None], True, noise, lognormal, form)


def error_of(with_error, count):
    return SharedError(ERROR_SHAPES, np.tile(ERROR_STD, (count, 1))) if with_error else None


def gauss(low, high, count):
    nodes, weights = special.roots_legendre(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


@dataclass
class Mixture:
    """The joint posterior on a grid, with the discrepancy at new times normal in each cell."""

    log_likelihood: float
    weights: np.ndarray  # (deviation, cell)
    deviations: np.ndarray
    mean: np.ndarray  # (deviation, cell, new time)
    variance: np.ndarray


def dense(residuals, noise, form, with_error):
    if isinstance(noise, float):
        deviations, prior = np.array([noise]), np.ones(1)
    elif noise is None:
        deviations, prior = np.exp(np.arange(-6, 5, 0.08)), np.full(138, 0.08)
    else:
        deviations, prior = gauss(0, noise.high, 90)
        prior = prior * stats.gamma(2, scale=0.1).pdf(deviations) / noise.mass()
    count, variances = len(residuals), deviations[:, None, None, None] ** 2
    shared = (ERROR_SHAPES * ERROR_STD**2) @ ERROR_SHAPES.T * with_error
    covariance = variances * np.eye(count) + shared  # over (deviation, cell, n, n)
    offsets, cells, contrasts = np.zeros(1), np.ones(1), np.eye(count)
    mean = variance = np.zeros((len(deviations), 1, 1))
    if isinstance(form, Constant):
        offsets, cells = gauss(form.low, form.high, 300)
        cells, mean = cells / (form.high - form.low), offsets[None, :, None]
    elif isinstance(form, Polynomial):
        terms, new = np.vander(TIMES, form.degree + 1), np.vander(NEW_TIMES, form.degree + 1)
        contrasts, weighted = linalg.null_space(terms.T), terms.T @ np.linalg.inv(covariance)
        spread = np.linalg.inv(weighted @ terms)
        mean = new @ spread @ weighted @ residuals
        variance = np.einsum("ti,dcij,tj->dct", new, spread, new)
    elif form:
        # Of a span of 4, down to the spacing of five different instants.
        lengths, ratios = np.meshgrid([8.0, 4.0, 2.0, 1.0], 2 ** np.linspace(-4, 17, 43))
        lengths, ratios = lengths.reshape(-1, 1, 1), ratios.reshape(-1, 1, 1)
        cells, squared = np.full(len(ratios), 1 / len(ratios)), variances * ratios**2
        covariance = covariance + squared * np.exp(-(((TIMES[:, None] - TIMES) / lengths) ** 2))
        across = squared * np.exp(-(((NEW_TIMES[:, None] - TIMES) / lengths) ** 2))
        gain = np.linalg.solve(covariance, across.swapaxes(2, 3)).swapaxes(2, 3)
        mean, variance = gain @ residuals, squared[..., 0] - (gain * across).sum(axis=-1)
    values = (residuals - offsets[:, None]) @ contrasts
    covariance = contrasts.T @ covariance @ contrasts
    misfit = (np.linalg.solve(covariance, values[..., None])[..., 0] * values).sum(axis=-1)
    density = np.exp(-(misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)
    weights = density * prior[:, None] * cells
    return Mixture(np.log(weights.sum()), weights / weights.sum(), deviations, mean, variance)


@every_channel
@pytest.mark.parametrize("lognormal", [False, True], ids=["normal", "lognormal"])
def test_the_likelihood_is_the_dense_integral(noise, form, with_error, lognormal):
    residuals = np.log(MEASURED / PREDICTED) if lognormal else MEASURED - PREDICTED
    expected = dense(residuals, noise, form, with_error).log_likelihood
    channel = channel_of(noise, form, lognormal)
    found, _ = channel.evaluate(PREDICTED[None], 1, np.arange(1), error_of(with_error, 1))
    assert found[0] == pytest.approx(expected - lognormal * np.log(MEASURED).sum(), abs=3e-5)


def test_known_noise_has_scipys_densities():
    covariance = 0.15**2 * np.eye(7) + ERROR_SHAPES @ np.diag(ERROR_STD**2) @ ERROR_SHAPES.T
    found, _ = channel_of(0.15, None).evaluate(PREDICTED[None], 1, np.arange(1), error_of(True, 1))
    assert found[0] == pytest.approx(
        stats.multivariate_normal(PREDICTED, covariance).logpdf(MEASURED)
    )
    found, _ = channel_of(0.15, None, True).evaluate(PREDICTED[None], 1, np.arange(1))
    assert found[0] == pytest.approx(stats.lognorm(0.15, scale=PREDICTED).logpdf(MEASURED).sum())


def distance_of_draws(channel, exact, with_error, count):
    """The largest gap between a drawn and an exact distribution, in Kolmogorov's units."""
    predicted = np.tile(PREDICTED, (count, 1))
    _, nuisance = channel.evaluate(predicted, 5, np.arange(count), error_of(with_error, count))
    shares, gaps = np.linspace(0.02, 0.98, 25), [0.0]

    def on_grid(nodes, weights, draws):
        return np.interp(np.quantile(draws, shares), nodes, weights.cumsum() - weights / 2) - shares

    if len(exact.deviations) > 1:
        gaps.extend(on_grid(exact.deviations, exact.weights.sum(axis=1), nuisance[:, 0]))
    else:
        assert (nuisance[:, 0] == exact.deviations).all()
    if discrepancy := channel.discrepancy_of(nuisance):
        drawn = discrepancy.at(np.arange(count), NEW_TIMES[:, None])
        if isinstance(channel.discrepancy, Constant):
            gaps.extend(on_grid(exact.mean.ravel(), exact.weights.sum(axis=0), drawn[:, -1]))
        else:
            cells = exact.weights > 1e-8
            mean, std = exact.mean[cells], np.sqrt(exact.variance[cells])
            for share, values in zip(shares, np.quantile(drawn, shares, axis=0), strict=True):
                gaps.extend(exact.weights[cells] @ special.ndtr((values - mean) / std) - share)
    return np.abs(gaps).max() * np.sqrt(count)


@every_channel
def test_noise_and_discrepancy_are_drawn_from_their_exact_posterior(noise, form, with_error):
    exact = dense(MEASURED - PREDICTED, noise, form, with_error)
    count = 1000 if with_error and form == GaussianProcess() else 10_000
    assert distance_of_draws(channel_of(noise, form), exact, with_error, count) < 2


@pytest.mark.parametrize("form", [Constant(-0.1, 0.25), Polynomial(2), GaussianProcess()], ids=str)
def test_draws_that_ignore_the_surrogates_error_fail_that_check(form):
    exact = dense(MEASURED - PREDICTED, 0.15, form, with_error=True)
    assert distance_of_draws(channel_of(0.15, form), exact, False, 10_000) > 3


@every_channel
def test_a_row_gives_the_same_bits_in_any_batch(noise, form, with_error):
    random = np.random.default_rng(1)
    predicted = PREDICTED + random.normal(size=(23, 7)) * np.logspace(-2, 3, 23)[:, None]
    std, numbers = random.uniform(size=(23, 2)), np.arange(100, 123)
    channel = channel_of(noise, form)

    def evaluated(channel, rows, layout):
        error = SharedError(ERROR_SHAPES, std[rows]) if with_error else None
        return np.column_stack(channel.evaluate(layout(predicted[rows]), 3, numbers[rows], error))

    whole = evaluated(channel, slice(None), np.asfortranarray)
    for rows in ([4], [22, 0, 9], slice(5, 21)):
        part = evaluated(pickle.loads(pickle.dumps(channel)), rows, np.ascontiguousarray)
        np.testing.assert_array_equal(part, whole[rows])


@every_channel
def test_the_likelihood_falls_steadily_far_into_the_tails(noise, form, with_error):
    sizes = np.geomspace(3, 1e30, 120)[:, None]
    predicted = MEASURED + sizes * np.array([3, 1, 2, 0, 1, 4, 1])
    found, nuisance = channel_of(noise, form).evaluate(
        predicted, 1, np.arange(120), error_of(with_error, 120)
    )
    assert np.isfinite(found).all()
    assert np.isfinite(nuisance).all()
    assert (np.diff(found) < 0).all()


@every_channel
def test_predictions_that_are_not_numbers_are_impossible(noise, form, with_error):
    predicted = np.tile(PREDICTED, (6, 1))
    predicted[1:, 2] = [np.nan, np.inf, -np.inf, 0.0, -1.0]
    for lognormal, possible in [(False, [0, 4, 5]), (True, [0])]:
        channel = channel_of(noise, form, lognormal)
        found, _ = channel.evaluate(predicted, 1, np.arange(6), error_of(with_error, 6))
        assert np.flatnonzero(found != -np.inf).tolist() == possible
        assert np.isfinite(found[possible]).all()
        found, _ = channel.evaluate(predicted[1:3], 1, np.arange(2), error_of(with_error, 2))
        assert (found == -np.inf).all()


@every_channel
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_only_the_densitys_scale(noise, form, with_error, unit):
    channel, error = channel_of(noise, form), error_of(with_error, 1)
    if isinstance(noise, Distribution):
        noise = Distribution("gamma", {"a": 2.0, "scale": 0.1 * unit}, high=0.4 * unit)
    elif noise:
        noise *= unit
    if isinstance(form, Constant):
        form = Constant(form.low * unit, form.high * unit)
    scaled = Channel(
        MEASURED * unit, EXPERIMENT, (TIMES[:, None] + 9) / unit, True, noise, False, form
    )
    expected = channel.evaluate(PREDICTED[None], 1, np.arange(1), error)[0]
    error = error and replace(error, std=error.std * unit)
    found = scaled.evaluate(PREDICTED[None] * unit, 1, np.arange(1), error)[0]
    freedom = 4 if isinstance(form, Polynomial) else 7
    assert found + freedom * np.log(unit) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_surrogates_shapes_may_repeat_vanish_or_outnumber_the_values(noise, form):
    channel = channel_of(noise, form)
    shapes = np.hstack([*[ERROR_SHAPES] * 4, np.zeros((7, 1)), np.eye(7)[:, :1]])
    error = SharedError(shapes, np.r_[np.tile(ERROR_STD / 2, 4), 1, 0][None])
    expected = channel.evaluate(PREDICTED[None], 1, np.arange(1), error_of(True, 1))[0]
    assert channel.evaluate(PREDICTED[None], 1, np.arange(1), error)[0] == pytest.approx(expected)


def test_lognormal_noise_refuses_a_measurement_that_is_not_positive():
    with pytest.raises(StudyError, match="needs positive measurements, but 2 of 7"):
        Channel(TIMES, EXPERIMENT, TIMES[:, None], True, 0.1, True, None)


@pytest.mark.parametrize("bounds", [(1.0, 0.0), (0.0, np.inf), (np.nan, 1.0)])
def test_a_constant_needs_finite_bounds_in_order(bounds):
    with pytest.raises(StudyError, match="finite bounds"):
        Constant(*bounds)
