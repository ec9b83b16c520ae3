"""Finding the time by which an experiment lags the model."""

import numpy as np
import pytest

from simcred.core.decision.shifts import Shift, Trace, best_shift

T = np.linspace(0, 10, 1001)
SIGNALS = {
    "pulse": lambda t: 300 + np.exp(-(((t - 4) / 0.3) ** 2)),
    "ringing": lambda t: np.exp(-t / 4) * np.sin(9 * t),
    "step": lambda t: np.tanh(3 * (t - 5)),
    "sine": lambda t: np.sin(2 * np.pi * t),
}


def measured(signal, lag, rows=slice(None)):
    return T[rows], (signal(T - lag) + np.random.default_rng(0).normal(0, 0.02, len(T)))[rows]


@pytest.mark.parametrize("lag", [0, 0.07, -0.23])
@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
def test_a_known_shift_is_found_through_noise_gaps_and_a_thinned_model(signal, lag):
    rows, held = (np.random.default_rng(seed).random(len(T)) < 0.7 for seed in (1, 2))
    trace = Trace(*measured(signal, lag, rows), T[held], signal(T[held]))
    assert best_shift([trace], 2.5) == Shift(lag)


@pytest.mark.parametrize("signal", [lambda t: t, lambda t: np.exp(-t / 3), lambda t: 0 * t])
def test_a_bias_is_not_taken_for_a_shift_where_no_feature_marks_the_time(signal):
    instants, values = measured(signal, 0)
    assert best_shift([Trace(instants, 1.1 * values + 0.3, T, signal(T))], 1) == Shift()


def test_a_shift_beyond_the_bound_stops_there():
    trace = Trace(*measured(SIGNALS["pulse"], 0.3), T, SIGNALS["pulse"](T))
    assert best_shift([trace], 0.1) == Shift(0.1, at_bound=True)
