import numpy as np
import pytest

from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.determinacy import collapsed
from simcred.core.likelihood.forms import Constant, GaussianProcess, Polynomial
from simcred.core.scalars import Distribution
from simcred.errors import StudyError

pytestmark = pytest.mark.filterwarnings("error")


def channel_of(times, measured, form=None, noise=None):
    where = np.array(times, float)[:, None]
    experiment = np.cumsum(np.diff(times, prepend=times[0]) <= 0) - 1
    return Channel(np.array(measured, float), experiment, where, True, noise, False, form)


UNDETERMINED = {
    "only one measurement": ([1], [3], None),
    "identical replicates": ([1, 1, 1], [3, 3, 3], Constant(-1, 1)),
    "discrepancy alone": ([1, 2, 3, 1], [3, 5, 4, 3], Polynomial(4)),
    "replicates are identical": ([1, 2, 3] * 2, [3, 5, 4] * 2, GaussianProcess()),
}


@pytest.mark.parametrize("cause", UNDETERMINED)
def test_data_that_cannot_show_their_noise_ask_for_it(cause):
    with pytest.raises(StudyError, match=f"undetermined: .*{cause}.* Give `noise`"):
        channel_of(*UNDETERMINED[cause])


@pytest.mark.parametrize("cause", UNDETERMINED)
@pytest.mark.parametrize(
    "noise", [0.1, Distribution("lognorm", {"s": 1.0})], ids=["known", "prior"]
)
def test_the_same_data_serve_once_noise_is_given(cause, noise):
    channel = channel_of(*UNDETERMINED[cause], noise)
    found, nuisance = channel.evaluate(channel.measured + np.array([[0], [0.1]]), 1, np.arange(2))
    assert np.isfinite(found).all()
    assert collapsed(channel, nuisance[:, 0]) is None


@pytest.mark.parametrize("form", [None, Constant(-1, 1), Polynomial(5), GaussianProcess()], ids=str)
def test_an_exact_start_among_replicates_that_differ_leaves_the_noise_determined(form):
    channel = channel_of([0, 1] * 3, [25, 30.0, 25, 30.4, 25, 29.7], form)
    _, nuisance = channel.evaluate(np.tile([25.0, 30.0], (1000, 3)), 1, np.arange(1000))
    assert collapsed(channel, nuisance[:, 0]) is None
    assert 0.1 < np.median(nuisance[:, 0]) < 0.4


def noise_draws(channel, predicted):
    """From the posterior over equally likely predictions."""
    found, nuisance = channel.evaluate(predicted, 1, np.arange(len(predicted)))
    weights = np.exp(found - found.max())
    return np.random.default_rng(0).choice(nuisance[:, 0], 2000, p=weights / weights.sum())


def test_a_model_that_fits_to_rounding_is_found_afterwards():
    times = np.arange(1.0, 60)
    slopes = 0.1 + np.r_[0, np.geomspace(1e-17, 1, 100)][:, None]
    exact = channel_of(times, times / 10)
    assert "Give `noise`" in collapsed(exact, noise_draws(exact, slopes * times))
    precise = channel_of(times, times / 10 + 1e-9 * np.sin(times))
    assert collapsed(precise, noise_draws(precise, slopes * times)) is None


def test_a_short_channel_is_found_undetermined_only_if_the_parameters_reach_its_values():
    channel, random = channel_of([1, 2], [3, 5]), np.random.default_rng(1)
    # Two free parameters: every decade of distance from the exact fit is equally likely.
    angles, radii = random.uniform(0, 7, 2000), 10 ** random.uniform(-4, 0, (2000, 1))
    funnel = channel.measured + radii * np.column_stack([np.cos(angles), np.sin(angles)])
    assert "undetermined" in collapsed(
        channel, channel.evaluate(funnel, 1, np.arange(2000))[1][:, 0]
    )
    line = np.linspace(-50, 50, 20_000)[:, None] * [1, 2]
    assert collapsed(channel, noise_draws(channel, line)) is None
