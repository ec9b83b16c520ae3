import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from simcred.core.sobol import Sums
from sobol_pages import design

# The partial variances of Ishigami's function with a = 7 and b = 0.1, in closed form.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
FIRST = np.array([V1, V2, 0]) / (V1 + V2 + V13)
TOTAL = np.array([V1 + V13, V2, V13]) / (V1 + V2 + V13)


def indices(pages, centre=None):
    centre = np.nanmean(pages[0], axis=0) if centre is None else centre
    return Sums.of(pages, np.arange(pages.shape[1]), centre).indices(centre)


def ishigami(count, seed):
    x1, x2, x3 = np.moveaxis(np.pi * (2 * ndtr(design(3, count, seed)) - 1), -1, 0)
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_ishigamis_indices_are_found_whatever_the_mean(offset):
    found = indices(offset + ishigami(2**14, seed=1))
    assert found.first == pytest.approx(FIRST, abs=0.015)
    assert found.total == pytest.approx(TOTAL, abs=0.015)


def test_the_estimates_are_scipys():
    pages = ishigami(256, seed=2)
    given = {"f_A": pages[:1], "f_B": pages[1:2], "f_AB": pages[2:, None]}
    theirs, ours = stats.sobol_indices(func=given, n=256), indices(pages)
    assert ours.first == pytest.approx(theirs.first_order)
    assert ours.total == pytest.approx(theirs.total_order)


def test_the_intervals_hold_the_truth_95_times_in_100():
    held = []
    for seed in range(100):
        found = indices(ishigami(1024, seed))
        for (low, high), truth in ((found.first_interval, FIRST), (found.total_interval, TOTAL)):
            held.append((low <= truth) & (truth <= high))
    assert 0.91 < np.mean(held) < 0.98


def test_points_that_failed_are_left_out():
    pages = design(2, 4096, seed=3) @ [[1.0, 3.0], [2.0, 0.0]]
    pages[1, :40, 0] = pages[0, 0, 1] = np.nan
    assert indices(pages).total == pytest.approx(np.array([[0.2, 1], [0.8, 0]]), abs=0.02)


@pytest.mark.parametrize("centre_error", [0, 0.01, 0.037, 0.3])
def test_a_constant_output_has_no_indices_whatever_the_centre(centre_error):
    x = design(2, 1024, seed=4)[..., 0]
    pages = np.stack([x, np.sin(x) ** 2 + np.cos(x) ** 2, 0 * x, 0 * x + 3.3], axis=-1)
    found = indices(pages, np.array([0, 1, 0, 3.3]) + centre_error)
    assert found.constant.tolist() == [False, True, True, True]
    assert np.isnan(found.total).all(axis=0).tolist() == [False, True, True, True]
