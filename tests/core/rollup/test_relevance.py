from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from simcred.core.rollup.relevance import MOST_ROUNDS, Effects, Round, iterated, squared_changes
from sobol_pages import design


def effects(pages, outputs=(0,)):
    return Effects.of(squared_changes(pages.reshape(*pages.shape[:2], -1), np.array(outputs)))


def test_total_effects_are_ishigamis():
    x, y, z = np.pi * (2 * ndtr(design(3, 2**14, 0).transpose(2, 0, 1)) - 1)
    found = effects(np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x))
    assert found.total == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)


def test_an_outputs_values_count_by_their_variance_and_outputs_count_alike():
    scores = design(2, 2**13, 0)
    pages = np.concatenate([scores * [3, 1], 0 * scores[..., :1] + 4], axis=2)
    assert effects(pages, (0, 0, 0)).total == pytest.approx([0.9, 0.1], abs=0.01)
    apart = effects(pages, (0, 1, 2))
    assert apart.moved.tolist() == [True, True, False]
    assert apart.total == pytest.approx([0.5, 0.5], abs=0.01)


def test_relevance_is_the_squared_cosine_and_its_error_is_its_scatter():
    def analysed(seed):
        scores = design(2, 256, seed)
        return Round([effects(scores @ [2, 1])], effects(scores @ [1, 2]))

    rounds = list(map(analysed, range(60)))
    found = [one.relevance for one in rounds]
    assert np.mean(found) == pytest.approx((8 / 17) ** 2, abs=0.015)
    assert np.mean([one.error for one in rounds]) == pytest.approx(np.std(found), rel=0.3)


def test_the_iteration_settles_where_whole_steps_would_swing_for_ever():
    """Each level fixes one of the system's two parameters, and then only the other one matters."""
    tried = []

    def analyse(relevance):
        tried.append(relevance)
        squares = (np.array([1.0, 1.5]) * (1 - 0.99 * relevance)) ** 2
        return SimpleNamespace(relevance=squares / squares.sum())

    found = iterated(analyse, 2)
    assert tried[0].tolist() == [1, 1]
    assert found.converged
    assert analyse(found.last.relevance).relevance == pytest.approx(found.last.relevance, abs=0.003)
    plain = np.ones(2)
    for _ in range(100):
        plain = analyse(plain).relevance
    assert abs(analyse(plain).relevance - plain).max() > 0.5


def test_the_iteration_settles_beside_the_cliff_where_a_wide_prior_takes_over():
    """The sensitivities are the posterior's only while the first level counts almost surely."""

    def analyse(relevance):
        posteriors_share = 1 / (1 + (1e4 * (1 - relevance[0])) ** 2)
        return SimpleNamespace(relevance=[0.99997, 0.99] - posteriors_share * np.array([0.3, 0.4]))

    found = iterated(analyse, 2)
    root = brentq(lambda one: analyse([one]).relevance[0] - one, 0.9, 1)
    assert len(found.found) < 15
    assert found.last.relevance == pytest.approx(analyse([root]).relevance, abs=0.003)


def test_an_iteration_with_no_fixed_point_ends_and_says_so():
    found = iterated(lambda now: SimpleNamespace(relevance=np.where(now > 0.5, 0.2, 0.8)), 1)
    assert (found.converged, len(found.found)) == (False, MOST_ROUNDS)
