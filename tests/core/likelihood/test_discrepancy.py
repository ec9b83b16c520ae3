"""Polynomials and Gaussian processes on several axes, on long records, and at new points."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import special, stats

from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import Constant, GaussianProcess, Polynomial
from simcred.errors import StudyError

pytestmark = pytest.mark.filterwarnings("error")

RATIOS = 2 ** np.linspace(-4, 17, 43)


def fitted(measured, where, noise, form, count=1):
    """The log-likelihood of a model that predicts zero, and draws of the discrepancy."""
    channel = Channel(measured, np.zeros(len(measured), int), where, False, noise, False, form)
    found, nuisance = channel.evaluate(np.zeros((count, len(measured))), 2, np.arange(count))
    return found[0], channel.discrepancy_of(nuisance)


def monomials(where, degree):
    powers = itertools.product(range(degree + 1), repeat=where.shape[1])
    return np.column_stack([(where**one).prod(axis=1) for one in powers if sum(one) <= degree])


RANDOM = np.random.default_rng(4).uniform(size=(40, 3))
LAYOUTS = {
    "three axes": RANDOM,
    "two levels of one axis": np.column_stack([RANDOM[:, 0], RANDOM[:, 1] > 0.5]),
    "axes that move together": RANDOM[:, :1] * [1, -2],
    "an axis that is fixed": np.column_stack([np.full(40, 3.0), RANDOM[:, 0]]),
    "two instants": np.resize([0.0, 1.0], (40, 1)),
    "no axis": RANDOM[:, :0],
}


@pytest.mark.parametrize("where", LAYOUTS.values(), ids=LAYOUTS)
def test_a_polynomial_takes_out_what_least_squares_does(where):
    measured, terms = np.random.default_rng(5).normal(size=40), monomials(where, 3)
    solution, _, rank, _ = np.linalg.lstsq(terms, measured, rcond=1e-10)
    left = measured - terms @ solution
    found, draws = fitted(measured, where, 0.5, Polynomial(3), 4000)
    assert found == pytest.approx(-(40 - rank) / 2 * np.log(np.pi / 2) - 2 * left @ left)
    values = draws.at(np.arange(4000), where)
    np.testing.assert_allclose(values.mean(axis=0), terms @ solution, atol=0.03)
    assert values.var(axis=0).sum() == pytest.approx(0.25 * rank, rel=0.06)


def test_a_high_degree_on_clock_time_stays_exact():
    seconds = 1.7e9 + np.linspace(0, 600, 200)[:, None]
    curve = np.polynomial.Chebyshev.basis(25, [1.7e9, 1.7e9 + 600])
    _, draws = fitted(curve(seconds[:, 0]), seconds, 1e-9, Polynomial(25))
    between = seconds[:-1] + 1
    np.testing.assert_allclose(draws.at(np.arange(1), between)[0], curve(between[:, 0]), atol=1e-5)


def test_a_polynomial_with_too_many_terms_is_refused():
    where = np.random.default_rng(6).uniform(size=(400, 30))
    with pytest.raises(StudyError, match="Lower the degree"):
        fitted(where[:, 0], where, 1.0, Polynomial(10**9))


def dense_process(measured, where, noise, lengths, new):
    """The log-likelihood, and the discrepancy's mixture at new points: weights, means, stds."""
    scale = np.ptp(where, axis=0) * np.sqrt(where.shape[1])
    logarithms, means, stds = [], [], []
    for length in lengths:
        lags = (np.vstack([where, new])[:, None] - where) / scale / length
        correlation = np.exp(-(lags**2).sum(axis=-1))
        values, vectors = np.linalg.eigh(correlation[: len(where)])
        along, across = measured @ vectors, correlation[len(where) :] @ vectors
        for amplitude in noise * RATIOS:
            total = noise**2 + amplitude**2 * np.maximum(values, 0)
            logarithms.append(stats.norm.logpdf(along, scale=np.sqrt(total)).sum())
            means.append(amplitude**2 * across @ (along / total))
            left = 1 - amplitude**2 * across**2 @ (1 / total)
            stds.append(amplitude * np.sqrt(np.maximum(left, 1e-16)))
    found = special.logsumexp(logarithms) - np.log(len(logarithms))
    return found, special.softmax(logarithms), np.array(means), np.array(stds)


@pytest.mark.parametrize(
    ("count", "axes", "shortest", "wiggle"),
    [(600, 1, 5, 4), (600, 1, 5, 70), (90, 2, 3, 4), (60, 5, 2, 2)],
    ids=["smooth in time", "rough in time", "two axes", "five axes"],
)
def test_a_process_has_the_dense_likelihood_and_draws(count, axes, shortest, wiggle):
    random = np.random.default_rng(7)
    where = random.uniform(size=(count, axes))
    measured = np.sin(wiggle * where.sum(axis=1)) + 0.05 * random.normal(size=count)
    new = np.array([0.37, 1.03, 1.3, -1.0, 40.0])[:, None] * np.ones(axes)
    lengths = 2.0 ** -np.arange(-1, shortest + 1)
    expected, weights, means, stds = dense_process(measured, where, 0.05, lengths, new)
    found, draws = fitted(measured, where, 0.05, GaussianProcess(), 6000)
    assert found == pytest.approx(expected, abs=1e-3)
    values, shares = draws.at(np.arange(6000), new), np.linspace(0.05, 0.95, 10)
    for share, quantiles in zip(shares, np.quantile(values, shares, axis=0), strict=True):
        below = weights @ special.ndtr((quantiles - means) / stds)
        np.testing.assert_allclose(below, share, atol=0.035)
    assert values[:, 0].std() < values[:, 2].std() / 2


def test_a_process_follows_a_long_record_with_replicates_on_unequal_instants():
    random = np.random.default_rng(8)
    times = np.concatenate([np.sort(random.uniform(0, end, 25_000)) for end in (7, 9, 10, 10)])
    measured = np.sin(2 * times) + 0.1 * random.normal(size=len(times))
    experiment = np.repeat(np.arange(4), 25_000)
    channel = Channel(measured, experiment, times[:, None], True, None, False, GaussianProcess())
    assert len(pickle.dumps(channel)) < 200 * len(times)
    predicted = np.zeros((50, len(times)))
    _, nuisance = channel.evaluate(predicted, 1, np.arange(50))
    assert nuisance[:, 0] == pytest.approx(0.1, rel=0.015)
    new = np.r_[np.linspace(0, 10, 30), 20.0]
    values = channel.discrepancy_of(nuisance).at(np.arange(50), new[:, None])
    assert (np.abs(values.mean(axis=0) - np.sin(2 * new)) < 4 * values.std(axis=0)).all()
    assert values[:, :-1].std(axis=0).max() < 0.01
    assert values[:, -1].std() > 0.5
    assert channel.doubts(predicted, nuisance) == []


@pytest.mark.parametrize("form", [Constant(-1, 1), Polynomial(4), GaussianProcess()], ids=str)
@pytest.mark.parametrize("where", LAYOUTS.values(), ids=LAYOUTS)
def test_a_draw_is_one_function_whatever_blocks_it_is_asked_in(form, where):
    random = np.random.default_rng(9)
    _, draws = fitted(random.normal(size=40), where, None, form, 30)
    new, rows = random.uniform(-1, 3, (50, where.shape[1])), random.integers(30, size=20)
    whole = draws.at(rows, new)
    assert whole.shape == (20, 50)
    assert np.isfinite(whole).all()
    draws = pickle.loads(pickle.dumps(draws))
    for some, block in [(slice(3, 4), slice(7, 8)), (slice(5, 18), slice(11, 44))]:
        np.testing.assert_array_equal(draws.at(rows[some], new[block]), whole[some, block])
    if isinstance(form, Constant) or not where.shape[1]:
        assert draws.span is None
    else:
        np.testing.assert_array_equal(draws.span, [where.min(axis=0), where.max(axis=0)])
