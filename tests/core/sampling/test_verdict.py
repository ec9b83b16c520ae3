import numpy as np
import pytest
from scipy import signal

from simcred.core.sampling import scouting
from simcred.core.sampling.sampler import ask, chains, sample, start, tell
from simcred.core.sampling.verdict import Chains, diagnose


def judged(draws, ess=1000):
    found = diagnose(draws)
    figures = (found.rhat, found.ess_bulk, found.ess_tail)
    return Chains(draws, draws, draws[:, :, 0], *figures, ess, 1, 0, 0.0, ())


@pytest.fixture
def draws():
    return np.random.default_rng(0).normal(size=(4, 5000, 2))


def test_independent_draws_and_a_constant_have_converged(draws):
    draws[:, :, 1] = 0.3

    assert judged(draws, ess=15_000).converged
    assert judged(draws).reasons(["a", "noise"]) == []


def test_an_autoregression_has_its_effective_sample_size(draws):
    draws[:, :, 1] = signal.lfilter([1], [1, -0.8], draws[:, :, 1])
    result = judged(draws, ess=5000)

    assert result.ess_bulk[1] == pytest.approx(20_000 * (1 - 0.8) / (1 + 0.8), rel=0.15)
    assert not result.converged
    assert "effective sample size of 'b' is" in result.reasons(["a", "b"])[0]


@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (0, 2)])
def test_a_chain_with_another_place_or_spread_is_named(draws, shift, scale):
    draws[0, :, 0] = shift + scale * draws[0, :, 0]
    result = judged(draws, ess=1)

    assert not result.converged
    assert "disagree about 'a':" in result.reasons(["a", "b"])[0]


def test_a_tail_that_is_visited_in_long_spells_fails_though_the_bulk_passes(draws):
    for chain in draws[:, :, 0]:
        rare = chain > 1.645
        spells = np.arange(5000) % 500 < 25
        chain[:] = np.where(spells, np.resize(chain[rare], 5000), np.resize(chain[~rare], 5000))
    result = judged(draws, ess=1200)

    assert result.ess_tail[0] < 1200 < result.ess_bulk[0]
    assert not result.converged


def test_a_column_that_is_not_a_number_has_not_converged(draws):
    draws[0, 0, 1] = np.nan

    assert not judged(draws).converged
    assert "cannot be computed from the draws of 'b'" in judged(draws).reasons(["a", "b"])[0]


def reasons(log_likelihood, dimensions, most_runs=None):
    result = sample(lambda z: (log_likelihood(z), z), dimensions, 0, 1000, dimensions, most_runs)
    assert not result.converged
    return result, " ".join(result.reasons(list("abcdef")[:dimensions]))


def test_a_prior_that_is_all_impossible_is_told_apart():
    result, why = reasons(lambda z: np.full(len(z), -np.inf), 2)

    assert result.impossible == result.runs
    assert result.scores.size == 0
    assert "zero likelihood" in why


def test_an_exact_fit_with_unknown_noise_is_given_up_early():
    result, why = reasons(lambda z: -5 * np.log((z[:, 0] - 0.3) ** 2 + 1e-40), 1)

    assert "fits the data exactly" in why
    assert result.runs < 100_000


def test_an_infinite_likelihood_is_not_taken_for_a_failed_run():
    assert "improper" in reasons(lambda z: np.where(z[:, 0] > 2, np.inf, 0.0), 1)[1]


def test_a_surface_too_crumpled_for_the_budget_is_not_passed():
    result, why = reasons(lambda z: -((np.sin(20 * z).sum(axis=1) / 1e-3) ** 2), 3, 60_000)

    assert result.impossible < result.runs
    assert "limit of 60,000 model runs" in why


def test_one_heavy_point_is_not_passed_though_it_comes_too_late_to_hold_a_chain():
    def verdict_of_first_chains(weight):
        state = start(1, 0, 1000, 1)
        while state.walk is None or state.walk.warming:
            state = tell(state, np.zeros(len(ask(state))), ask(state))
        logs = np.zeros(len(ask(state)))
        logs[-1] = np.log(weight)
        return chains(tell(state, logs, ask(state))).converged

    assert verdict_of_first_chains(weight=1)
    assert not verdict_of_first_chains(weight=100)


def test_a_mode_that_only_one_search_ever_finds_casts_doubt(monkeypatch):
    """The likelihood hides a needle from the searches, and one scout is put on it."""
    needle = scouting.Scout(np.ones(2), 0.003 * np.eye(2), np.zeros(2))
    scouts = iter([(needle,)])
    monkeypatch.setattr(scouting, "sent_out", lambda _: next(scouts, ()))

    def log_likelihood(scores):
        broad = -((scores + 1) ** 2).sum(axis=1) / (2 * 0.3**2)
        return np.logaddexp(broad, np.log(1e4) - ((scores - 1) ** 2).sum(axis=1) / (2 * 0.003**2))

    state = start(2, 0, 1000, 2)
    while not state.finished:
        scores = ask(state)
        hidden = (scores.min(axis=1) > 0) & (state.stage in ("prior", "tempering"))
        state = tell(state, np.where(hidden, -np.inf, log_likelihood(scores)), scores)

    assert state.searches > 1
    assert "only one of the independent searches" in chains(state).reasons(["a", "b"])[0]
