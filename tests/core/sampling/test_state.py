import json
from itertools import pairwise

import numpy as np
import pytest

from simcred.core.sampling import review
from simcred.core.sampling.sampler import (
    MOST_DIMENSIONS,
    MOST_ESS,
    State,
    ask,
    chains,
    sample,
    start,
    tell,
)
from simcred.errors import StudyError


def two_modes(scores):
    """Bent, partly impossible, and with a narrow mode for the scouts."""
    x, y = scores.T
    broad = -((x + 1) ** 2 / 0.1 + (y - (x + 1) ** 2) ** 2 / 0.002) / 2
    narrow = 5 - ((scores - 1) ** 2).sum(axis=1) / 0.0002
    return np.where(y < -1, -np.inf, np.logaddexp(broad, narrow)), np.column_stack([x, y, x * y])


def states(evaluate, between=lambda state: state):
    history = [start(2, 1, 500, 2)]
    while not (state := between(history[-1])).finished:
        history.append(tell(state, *evaluate(ask(state))))
    return history


def through_storage(state):
    facts, arrays = state.saved()
    return State.restored(json.loads(json.dumps(facts, allow_nan=False)), arrays)


def assert_same(one, other):
    assert one.saved()[0] == other.saved()[0]
    np.testing.assert_equal(one.saved()[1], other.saved()[1])


@pytest.fixture(scope="module")
def history():
    return states(two_modes)


def test_restoring_at_every_round_changes_no_bit(history):
    assert {one.stage for one in history} == {"prior", "tempering", "valleys", "scouting", "chains"}
    assert_same(states(two_modes, through_storage)[-1], history[-1])


def test_walkers_that_take_steps_are_restored_too(monkeypatch):
    monkeypatch.setattr(review, "_STEPPING_COST", 0)

    assert_same(states(two_modes, through_storage)[-1], states(two_modes)[-1])


def test_telling_leaves_the_state_as_it_was(history):
    for state, following in pairwise(history):
        assert_same(tell(state, *two_modes(ask(state))), following)


def test_a_likelihoods_last_digits_do_not_steer_the_sampler(history):
    def jittered(scores):
        log_likelihood, carried = two_modes(scores)
        return log_likelihood + 1e-13 * np.sin(1e6 * scores[:, 0]), carried

    np.testing.assert_array_equal(chains(states(jittered)[-1]).scores, chains(history[-1]).scores)


def test_what_is_carried_stays_with_its_point(history):
    result = chains(history[-1])
    log_likelihood, carried = two_modes(result.scores.reshape(-1, 2))

    np.testing.assert_array_equal(result.carried.reshape(-1, 3), carried)
    np.testing.assert_allclose(result.log_likelihood.ravel(), log_likelihood, atol=2e-4)


def test_progress_never_falls_and_only_the_end_has_converged(history):
    progress = [state.progress for state in history]

    assert progress == sorted(progress)
    assert (progress[0], progress[-1]) == (0, 1)
    assert [chains(state).converged for state in history] == [False] * (len(history) - 1) + [True]


def test_batches_are_large(history):
    assert history[-1].runs / len(history) > 200


def test_another_seed_gives_other_points():
    assert not np.isin(ask(start(2, 0, 100, 2)), ask(start(2, 1, 100, 2))).any()


@pytest.mark.parametrize("most_runs", [1, 3, 100, 1500, 2500, 6000, 12_000])
def test_no_limit_on_runs_is_passed_and_there_are_always_draws(most_runs):
    counts = []

    def evaluate(scores):
        counts.append(len(scores))
        return -50 * (scores**2).sum(axis=1), scores

    result = sample(evaluate, 2, 0, 50_000, 2, most_runs)

    assert min(counts) > 0
    assert sum(counts) == result.runs <= most_runs
    assert result.scores.size
    assert f"limit of {most_runs:,} model runs" in result.reasons(["a", "b"])[0]


@pytest.mark.parametrize(
    ("dimensions", "ess", "most_runs", "message"),
    [
        (0, 100, None, "parameters, not 0"),
        (MOST_DIMENSIONS + 1, 100, None, "Hold those"),
        (1, MOST_ESS + 1, None, "ess must be"),
        (1, np.nan, None, "ess must be"),
        (1, 100, 0, "at least one model run"),
    ],
)
def test_what_is_beyond_the_limits_is_refused(dimensions, ess, most_runs, message):
    with pytest.raises(StudyError, match=message):
        start(dimensions, 0, ess, dimensions, most_runs)
