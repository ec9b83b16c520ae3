"""The checks on residuals, after an exact calibration of a straight line's slope."""

import numpy as np
import pytest
from scipy.signal import lfilter

from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import Constant, GaussianProcess, Polynomial, SharedError
from simcred.core.scalars import Distribution
from studies import shared

pytestmark = pytest.mark.filterwarnings("error")

PRIOR = Distribution("lognorm", {"s": 0.5, "scale": 0.1})


def doubts_after(channel, candidates, random, shapes=None):
    """By kind, from the posterior over equally likely predictions."""

    def error(count):
        return None if shapes is None else SharedError(shapes, np.ones((count, shapes.shape[1])))

    found, _ = channel.evaluate(candidates, 0, np.arange(len(candidates)), error(len(candidates)))
    weights = np.exp(found - found.max())
    predicted = random.choice(candidates, 200, p=weights / weights.sum())
    _, nuisance = channel.evaluate(
        predicted, int(random.integers(2**60)), np.arange(200), error(200)
    )
    return {doubt.kind: doubt for doubt in channel.doubts(predicted, nuisance, error(200))}


def line_doubts(errors, random, noise=None, form=None, in_time=True, times=None, shapes=None):
    """Of a line of slope 2 with these errors over (experiment, instant)."""
    if times is None:
        times = np.tile(np.linspace(-1, 1, errors.shape[1]), (len(errors), 1))
    experiment, times = np.repeat(np.arange(len(errors)), errors.shape[1]), times.ravel()
    order = random.permutation(len(times))  # The order of the rows means nothing.
    measured, times = (2 * times + errors.ravel())[order], times[order]
    channel = Channel(measured, 7 * experiment[order], times[:, None], in_time, noise, False, form)
    slopes = measured @ times / (times @ times) + np.linspace(-1, 1, 81) / np.sqrt(len(times))
    return doubts_after(channel, slopes[:, None] * times, random, shapes and shapes(times))


def sound(random, shape, noise, form, unequal=False, in_time=True):
    """The doubts about data that the statistical model made."""
    times = (
        random.uniform(-1, 1, shape) if unequal else np.linspace(-1, 1, shape[1]) * np.ones(shape)
    )
    deviation = PRIOR.from_scores(random.normal(size=1)) if noise is PRIOR else 0.1
    errors = deviation * random.normal(size=shape)
    if isinstance(form, Constant):
        errors += random.uniform(form.low, form.high)
    elif form:
        errors += random.normal() * (
            times**2 if isinstance(form, Polynomial) else np.cos(3 * times)
        )
    return line_doubts(errors, random, noise, form, in_time, times)


SOUND = {
    "short": ((1, 8), None, None),
    "replicates": ((4, 11), 0.1, None),
    "unequal instants": ((3, 30), None, Polynomial(2), True),
    "long": ((2, 300), PRIOR, None),
    "constant": ((3, 5), None, Constant(-0.3, 0.3)),
    "process": ((2, 20), None, GaussianProcess()),
}


@pytest.mark.parametrize("in_time", [True, False], ids=["in time", "static"])
def test_data_that_satisfy_the_model_are_seldom_doubted(in_time):
    random, cases = np.random.default_rng(10), SOUND.values()
    alarms = [bool(sound(random, *case, in_time=in_time)) for case in cases for _ in range(40)]
    assert sum(alarms) <= 5  # Were the rate 1%, more would come once in 30.


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_correlated_noise_is_doubted_with_the_factor_that_it_costs(correlation):
    random = np.random.default_rng(11)
    errors = 0.05 * lfilter([1], [1, -correlation], random.normal(size=(1, 10_000)))
    doubt = line_doubts(errors, random)["correlated"]
    assert doubt.statistic == pytest.approx(np.sqrt((1 + correlation) / (1 - correlation)), rel=0.2)
    assert f"{doubt.statistic:.1f}" in doubt.message
    assert "a `segments` job" in doubt.message


def test_correlated_noise_alone_does_not_make_experiments_differ():
    random = np.random.default_rng(25)
    errors = 0.05 * lfilter([1], [1, -0.8], random.normal(size=(4, 500)))
    assert set(line_doubts(errors, random)) == {"correlated"}
    assert "experiments_differ" in line_doubts(errors + 0.1 * np.arange(4)[:, None], random)


def test_a_slow_misfit_under_much_noise_is_doubted_until_a_discrepancy_takes_it():
    random = np.random.default_rng(12)
    errors = 0.1 * random.normal(size=(1, 4000)) + 0.025 * np.cos(np.linspace(-7, 7, 4000))
    assert set(line_doubts(errors, random)) == {"correlated"}
    assert not line_doubts(errors, random, form=GaussianProcess())


@pytest.mark.parametrize("shape", [(1, 50), (4, 6)], ids=["each point once", "replicates"])
def test_a_static_misfit_is_doubted_until_a_discrepancy_takes_it(shape):
    random = np.random.default_rng(13)
    errors = 0.1 * random.normal(size=shape) + 0.5 * np.linspace(-1, 1, shape[1]) ** 2
    assert set(line_doubts(errors, random, in_time=False)) == {"misfit"}
    assert not line_doubts(errors, random, form=Polynomial(2), in_time=False)


def test_sorted_replicates_are_no_misfit_but_an_offset_is_by_students_t():
    random, where = np.random.default_rng(26), np.empty((40, 0))
    noise, predicted = np.sort(random.normal(size=40)), np.zeros((2, 40))
    for offset in (0, 2):
        measured = noise - noise.mean() + offset
        channel = Channel(measured, np.zeros(40, int), where, False)
        found = doubts_after(channel, predicted, random)
        expected = {"misfit": offset * np.sqrt(40) / noise.std(ddof=1)} if offset else {}
        assert {kind: one.statistic for kind, one in found.items()} == pytest.approx(expected)


def test_a_static_sites_rows_are_tested_in_time_if_they_have_times():
    random = np.random.default_rng(27)
    load = random.uniform(-1, 1, 400)
    measured = 2 * load + 0.05 * lfilter([1], [1, -0.9], random.normal(size=400))
    candidates = np.linspace(1.9, 2.1, 81)[:, None] * load
    channel = Channel(measured, np.zeros(400, int), load[:, None], False, row_times=np.arange(400))
    assert set(doubts_after(channel, candidates, random)) == {"correlated"}


@pytest.mark.parametrize("in_time", [True, False], ids=["in time", "static"])
@pytest.mark.parametrize("unequal", [False, True], ids=["same points", "other points"])
@pytest.mark.parametrize("form", [None, GaussianProcess()], ids=["none", "gp"])
def test_specimens_with_their_own_slopes_are_told_apart(in_time, unequal, form):
    random = np.random.default_rng(14)
    times = random.uniform(-1, 1, (4, 12)) if unequal else np.tile(np.linspace(-1, 1, 12), (4, 1))
    errors = 0.1 * random.normal(size=(4, 12)) + np.array([[-0.4], [0.0], [0.1], [0.3]]) * times
    doubts = line_doubts(errors, random, None, form, in_time, times)
    assert "a `segments` job" in doubts["experiments_differ"].message


@pytest.mark.parametrize("unequal", [False, True], ids=["same instants", "other instants"])
def test_a_misfit_that_all_experiments_share_is_not_a_difference_between_them(unequal):
    random = np.random.default_rng(15)
    times = np.linspace(-1, [0.2, 0.6, 1] if unequal else [1, 1, 1], 100).T
    errors = 0.1 * random.normal(size=(3, 100)) + np.cos(4 * times)
    assert set(line_doubts(errors, random, times=times)) == {"correlated"}


def test_batches_of_a_static_site_with_no_axis_are_compared():
    random, batch = np.random.default_rng(16), np.repeat(np.arange(3), 6)
    for shift, expected in [(0.0, set()), (0.4, {"experiments_differ"})]:
        measured = 0.1 * random.normal(size=18) + shift * batch
        channel = Channel(measured, batch, np.empty((18, 0)), False)
        candidates = np.tile(np.linspace(-1, 1, 400)[:, None], 18)
        assert set(doubts_after(channel, candidates, random)) == expected


@pytest.mark.parametrize("form", [None, Constant(-5, 5), Polynomial(3), GaussianProcess()], ids=str)
def test_sandias_four_experiments_differ(form):
    table = np.loadtxt(shared("thermal/ensemble_q1000_L0254.csv"), delimiter=",", skiprows=1)
    times, measured = np.tile(table[:, 0], 4), table[:, 1:].T.ravel()
    channel = Channel(
        measured, np.repeat(np.arange(4), 11), times[:, None], True, None, False, form
    )
    # Heat has not crossed the slab yet, so the face warms as the root of time.
    candidates = 25 + np.linspace(6, 9, 300)[:, None] * np.sqrt(times)
    assert "experiments_differ" in doubts_after(channel, candidates, np.random.default_rng(17))


@pytest.mark.parametrize(
    ("noise", "ratio", "outcome"),
    [
        (0.05, 2, "understated"),
        (1.0, 0.1, "wider"),
        (Distribution("uniform", {"loc": 0.0, "scale": 0.05}), 4, "understated"),
        (Distribution("lognorm", {"s": 0.3, "scale": 0.01}), 10, "understated"),
    ],
)
def test_a_noise_that_the_residuals_contradict_is_doubted(noise, ratio, outcome):
    random = np.random.default_rng(18)
    doubts = line_doubts(0.1 * random.normal(size=(2, 200)), random, noise)
    assert set(doubts) == {"noise_contradicted"}
    assert doubts["noise_contradicted"].statistic == pytest.approx(ratio, rel=0.15)
    assert outcome in doubts["noise_contradicted"].message


@pytest.mark.parametrize("in_time", [True, False], ids=["in time", "static"])
def test_data_without_noise_are_not_said_to_have_a_pattern(in_time):
    doubts = line_doubts(np.zeros((1, 50)), np.random.default_rng(19), 0.1, in_time=in_time)
    assert set(doubts) == {"noise_contradicted"}


@pytest.mark.parametrize(
    ("offset", "side"), [(0.4, "upper bound of 0.3"), (-3, "lower bound of -0.2")]
)
@pytest.mark.parametrize("noise", [None, 0.1])
def test_a_constant_pressed_against_its_bound_is_doubted(offset, side, noise):
    random = np.random.default_rng(20)
    errors = offset + 0.1 * random.normal(size=(2, 20))
    assert (
        side
        in line_doubts(errors, random, noise, Constant(-0.2, 0.3))["discrepancy_at_bound"].message
    )


def test_a_constant_that_only_its_bounds_tell_from_a_parameter_is_not_doubted():
    random = np.random.default_rng(21)
    measured, where = 0.01 * random.normal(size=10), np.empty((10, 0))
    channel = Channel(measured, np.arange(10), where, False, None, False, Constant(-0.3, 0.3))
    assert not doubts_after(channel, np.tile(np.linspace(-1, 1, 2000)[:, None], 10), random)


def test_a_surrogates_own_error_is_not_held_against_the_model():
    random = np.random.default_rng(22)
    errors = 0.1 * random.normal(size=(1, 100)) + np.cos(3 * np.linspace(-1, 1, 100))
    assert "correlated" in line_doubts(errors, random, 0.1)
    assert not line_doubts(errors, random, 0.1, shapes=lambda times: np.cos(3 * times)[:, None])


def test_specimens_measured_once_each_are_compared_with_a_known_noise():
    random, candidates = np.random.default_rng(24), np.tile(np.linspace(-1, 1, 400)[:, None], 8)
    for scatter, differ in [(0.1, False), (0.5, True)]:
        channel = Channel(
            scatter * random.normal(size=8), np.arange(8), np.empty((8, 0)), False, 0.1
        )
        assert ("experiments_differ" in doubts_after(channel, candidates, random)) == differ


def test_a_record_that_is_listed_twice_is_doubted():
    random = np.random.default_rng(23)
    errors = 0.1 * random.normal(size=(2, 20))
    assert line_doubts(errors[[0, 1, 0]], random)["identical_experiments"].statistic == 1
