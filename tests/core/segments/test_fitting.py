"""One segment's fit: its covariance, its global minimum, its flags, and second tries."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from segment_cases import (
    case,
    curve,
    duffing,
    free_decay,
    oscillator,
    single_precision,
    six_digits,
    three_storey,
)
from simcred.core.least_squares.problem import Measured, Unknown
from simcred.core.segments.fitting import refit_segment

T = np.linspace(0, 10, 200)
RATE, AMBIENT, START = Unknown("k", 1e-4, 1e3), Unknown("ambient", 0, 1000), Unknown("start")


def cooling(rate=RATE, start=START, truth=(0.4, 300, 350), count=200, **options):
    model = curve(lambda t, k, ambient, start: ambient + (start - ambient) * np.exp(-k * t), T)
    return case(model, truth, count, [rate, AMBIENT], [start], **options)


def two_channels(noise):
    def both(t, a, k, w, x0):
        return 1e3 * (x0 * np.exp(-k * t) + a), a * np.sin(w * t) * np.exp(-k * t)

    parameters = [Unknown("a", -10, 10), Unknown("k", 0, 5), Unknown("w", 0.1, 25)]
    return case(curve(both, T), [2, 0.2, 7, 1], 200, parameters, [Unknown("x0")], noise)


def squared_rate(low, high, **options):
    model = curve(lambda t, k, a: a * np.exp(-k * k * t), T)
    return case(model, [0.6, 1], 200, [Unknown("k", low, high)], [Unknown("a")], **options)


def with_gaps(whole):
    """Each channel loses a different stretch, the first its start, and a fifth of the rest."""
    random, measured = np.random.default_rng(0), []
    for index, one in enumerate(whole.measured):
        kept = (random.random(len(one.values)) > 0.2) & (one.instants // 30 != 2 * index)
        measured.append(Measured(one.values[kept], one.instants[kept]))
    return replace(whole, measured=measured)


def failing(sound, where):
    def model(points, instants):
        failed = where(points)[:, None]
        return [np.where(failed, np.nan, one) for one in sound.model(points, instants)]

    return replace(sound, model=model)


def point_of(fit):
    return np.concatenate([fit.estimate, fit.initial_conditions])


def hessian_of(function, point, steps):
    def mixed(a, b):
        return sum(i * j * function(point + i * a + j * b) for i in (1, -1) for j in (1, -1))

    moves = np.diag(steps)
    return np.array([[mixed(a, b) for a in moves] for b in moves]) / 4 / np.outer(steps, steps)


def assert_same_covariance(found, expected, tolerance):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance, rtol=0)


def refitted(segment, fit, guesses):
    guesses = np.array(guesses, dtype=float)
    return refit_segment(segment.predict, segment.measured, segment.unknowns, fit, guesses)


@pytest.mark.parametrize("change", [lambda whole: whole, with_gaps], ids=["whole", "gaps"])
def test_a_linear_model_gives_the_regression_formulas(change):
    model = curve(lambda t, a, b, c: a * t + b * t**2 + c, T)
    line = change(case(model, [1, -0.2, 3], 200, [Unknown("a"), Unknown("b")], [START], 0.3))
    (measured,) = line.measured
    design = T[measured.instants, None] ** [1, 2, 0]
    point, (squares,), *_ = np.linalg.lstsq(design, measured.values)
    variance = squares / len(design)

    fit = line.fit()

    assert fit.converged
    np.testing.assert_allclose(point_of(fit), point, rtol=1e-7)
    np.testing.assert_allclose(fit.noise, np.sqrt(variance), rtol=1e-9)
    expected = variance * np.linalg.inv(design.T @ design)[:2, :2]
    assert_same_covariance(fit.covariance, expected, 1e-5)


CURVED = {
    "oscillator": lambda: oscillator(0, 3000),
    # Gauss-Newton's Hessian would not pass for a model as wrong as this.
    "wrong model": lambda: cooling(real=curve(lambda t, *_: 300 + 50 / (1 + 3 * t), T)),
    "two channels": lambda: two_channels([0.05, 0.5]),
    "two channels with gaps": lambda: with_gaps(two_channels([0.3, 0.5])),
    "nonlinear in its initial conditions": lambda: duffing(0),
    "three storeys": lambda: three_storey(0),
}


@pytest.mark.parametrize("name", CURVED)
def test_the_covariance_is_that_of_a_brute_force_hessian(name):
    segment = CURVED[name]()
    fit = segment.fit()
    point, count = point_of(fit), len(fit.estimate)
    rough = hessian_of(segment.objective, point, 1e-5 * np.abs(point))
    hessian = hessian_of(segment.objective, point, 0.02 / np.sqrt(np.diag(rough)))
    own, cross, rest = hessian[:count, :count], hessian[:count, count:], hessian[count:, count:]

    assert fit.converged
    assert fit.objective == pytest.approx(segment.objective(point), abs=1e-6)
    expected = np.linalg.inv(own - cross @ np.linalg.solve(rest, cross.T))
    assert_same_covariance(fit.covariance, expected, 1e-3)


def test_each_channel_is_weighed_by_its_own_noise():
    segment = with_gaps(two_channels([0.01, 0.5]))
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000}
    expected = minimize(segment.objective, segment.truth, method="Nelder-Mead", options=options).x

    fit = segment.fit()

    np.testing.assert_allclose(point_of(fit), expected, rtol=1e-5)
    outputs = zip(segment.predict(expected[None], 200), segment.measured, strict=True)
    noises = [np.sqrt(np.mean((values - one.values) ** 2)) for values, one in outputs]
    np.testing.assert_allclose(fit.noise, noises, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [oscillator, lambda seed: oscillator(seed, 3000, 2, start=2.5), free_decay, duffing],
    ids=["oscillator", "noisy with a bad guess", "hundreds of cycles", "duffing"],
)
def test_the_global_minimum_is_found_from_wide_bounds(make, seed):
    segment = make(seed)
    fit = segment.fit(seed)
    assert fit.converged
    assert segment.objective(point_of(fit)) <= segment.objective(segment.truth)


@pytest.mark.parametrize(
    ("segment", "tolerance"),
    [
        (oscillator(0, 3000, 0, 0.05), 1e-9),
        (two_channels(0), 1e-7),
        (two_channels([0, 0.1]), 1e-2),
        (cooling(noise=0).seen_through(six_digits), 1e-4),
        (cooling(noise=0).seen_through(single_precision), 1e-5),
    ],
    ids=["one channel", "two", "one of two", "six digits", "single precision"],
)
def test_noise_free_data_give_the_truth_and_a_usable_covariance(segment, tolerance):
    fit = segment.fit()
    assert fit.converged
    np.testing.assert_allclose(point_of(fit), segment.truth, rtol=tolerance)
    assert np.isfinite(np.linalg.cholesky(fit.covariance)).all()


def product():
    model = curve(lambda t, k, gain, a: gain * a * np.exp(-k * t), T)
    return case(model, [0.6, 1, 2], 200, [RATE, Unknown("gain", 0.1, 9)], [Unknown("a")])


def idle():
    return case(curve(lambda t, k: t + 0 * k, T), [1], 200, [Unknown("k")])


@pytest.mark.parametrize(
    ("segment", "flag", "reason"),
    [
        (failing(cooling(), lambda p: p[:, 0] > 0), "failed", "failed at every point"),
        (failing(cooling(), lambda p: p[:, 0] > 0.35), "not_converged", "fails right beside"),
        (cooling(rate=Unknown("k", 0.5, 3)), "on_bound", "k is on its lower bound, 0.5"),
        (cooling(start=Unknown("start", 0, 345)), "on_bound", "start is on its upper bound, 345"),
        (squared_rate(-2, 3), "rival_minima", "k = -0."),
        (free_decay(0, high=99), "rival_minima", "narrow the bounds"),
        (product(), "not_identifiable", "gain and a make up for each other"),
        (idle(), "not_identifiable", "does not depend on k"),
        (cooling(truth=(0.4, 0, 0)), "not_identifiable", "never change"),
        (cooling(count=3, noise=0.001), "not_identifiable", "too few values (3)"),
    ],
)
def test_a_fit_that_must_not_be_pooled_is_flagged_with_its_reason(segment, flag, reason):
    fit = segment.fit()
    assert not fit.converged
    assert reason in fit.flags[flag]


@pytest.mark.parametrize("seed", range(6))
def test_a_rival_of_the_other_sign_is_found_in_a_thin_part_of_the_bounds(seed):
    fit = squared_rate(-1, 30, noise=0).fit(seed)
    assert list(fit.flags) == ["rival_minima"]
    np.testing.assert_allclose(sorted([*fit.estimate, *fit.rivals[:, 0]]), [-0.6, 0.6], rtol=1e-4)


def needle():
    """A wide false minimum at 2, and the true one at 7.3, too narrow for any sample."""

    def hidden(t, k):
        return np.where(
            np.abs(k - 7.3) < 1e-4, np.sin(t) + (k - 7.3) * 1e4 * t, np.arctan(k - 2) * t
        )

    return case(curve(hidden, T), [7.3], 200, [Unknown("k", 0, 10)])


def test_guesses_lead_to_a_minimum_that_the_sample_misses():
    segment, guesses = needle(), np.array([[7.30005], [np.nan], [50]])
    missed = segment.fit()
    assert abs(missed.estimate[0] - 2) < 0.1

    for fit in (segment.fit(0, guesses), refitted(segment, missed, guesses)):
        assert fit.converged
        np.testing.assert_allclose(fit.estimate, 7.3, atol=1e-6)


def test_a_sound_fit_among_the_others_is_kept_for_a_few_runs():
    segment = oscillator(0, 3000)
    fit = segment.fit()
    again = refitted(segment, fit, fit.estimate * np.linspace(0.98, 1.02, 20)[:, None])
    assert again.estimate == fit.estimate
    assert 0 < again.model_runs - fit.model_runs <= 5


def test_a_second_try_keeps_a_rival():
    segment = squared_rate(-2, 3)
    assert "rival_minima" in refitted(segment, segment.fit(), [[0.59], [0.61]]).flags


def test_a_second_try_finds_where_a_model_that_seemed_always_to_fail_works():
    segment = failing(cooling(), lambda p: np.abs(p[:, :2] / [0.4, 300] - 1).max(axis=1) > 0.01)
    lost = segment.fit()
    assert list(lost.flags) == ["failed"]

    fit = refitted(segment, lost, [[0.401, 301]])

    assert fit.converged
    np.testing.assert_allclose(fit.estimate, cooling().fit().estimate, rtol=1e-6)
