import tracemalloc

import numpy as np
import pytest

from simcred.core import processes
from simcred.core.processes import KERNELS, Process

CORRELATIONS = {
    "squared_exponential": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "white": lambda r: 1.0 * (r == 0),
}
UNEVEN = -3 + np.cumsum(10 ** np.random.default_rng(0).uniform(-7, 0.5, 150))


def standard(kernel, instants, length=0.4):
    return Process(kernel, length, np.zeros(len(instants)), np.ones(len(instants)), 7)


def draw(process, instants, realizations):
    return process.sampler(instants, slice(0, len(instants)))(np.array(realizations), None)[0]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("t", [UNEVEN, np.linspace(0, 2, 101), np.array([5.0])], ids=len)
def test_the_covariance_is_the_kernels_on_any_grid(kernel, t, monkeypatch):
    # A process is linear in its noise, so unit impulses give its covariance with no sampling error.
    monkeypatch.setattr(processes, "normals", lambda _, r, nodes: np.eye(len(nodes), len(r)))
    std, mean = 2 + np.sin(t), np.cos(t)
    responses = draw(Process(kernel, 0.4, mean, std, 7), t, range(16 * len(t))) - mean
    expected = CORRELATIONS[kernel](abs(t[:, None] - t) / 0.4)
    np.testing.assert_allclose(responses.T @ responses / np.outer(std, std), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_draw_is_the_same_however_it_is_cut(kernel):
    process = standard(kernel, UNEVEN)
    whole = draw(process, UNEVEN, range(40))
    for rows in (np.arange(3, 4), np.arange(17, 40)):
        state = None
        for block in (slice(0, 1), slice(1, 77), slice(77, 150)):
            part, state = process.sampler(UNEVEN, block)(rows, state)
            np.testing.assert_array_equal(part, whole[rows, block])


def test_a_squared_exponential_draw_is_one_function_on_every_grid():
    fine = np.linspace(0, 4, 401)
    on_fine = draw(standard("squared_exponential", fine), fine, range(5))
    on_coarse = draw(standard("squared_exponential", fine[30::70]), fine[30::70], range(5))
    np.testing.assert_array_equal(on_coarse, on_fine[:, 30::70])


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_hundred_thousand_instants_take_memory_in_proportion(kernel):
    t = np.arange(100_000) * 0.01
    process = standard(kernel, t, length=0.05)
    draw(process, t[:10], [0])
    tracemalloc.start()
    values = draw(process, t, range(8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(t)
    assert values.var() == pytest.approx(1, abs=0.03)
    assert np.mean(values[:, 5:] * values[:, :-5]) == pytest.approx(
        CORRELATIONS[kernel](1), abs=0.03
    )
