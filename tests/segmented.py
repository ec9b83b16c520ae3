"""A first-order lag under a measured load, whose rate differs between segments, and its fits."""

import numpy as np
from scipy.optimize import least_squares

from studies import csv

COUNT, ROWS, STEP = 4, 30, 0.1
RATES = np.array([1.9, 2.3, 1.7, 2.1])
STUDY = """
    model = "model.py:x"
    [inputs]
    rate = { low = 0.1, high = 10 }
    x0 = 0.0
    load = { column = "load" }
    [sites.lab]
    data = "test.csv"
    [segments]
    length = 3
    initial_conditions = "x0"
"""
MODEL = """
    import numpy as np

    def x(rate, x0, load, t):
        history = [x0 + 0 * rate]
        for step, held in zip(np.diff(t), load):
            history.append(held + (history[-1] - held) * np.exp(-rate * step))
        return np.hstack(history)

    def scalar(rate, x0, load, t):
        assert type(rate) is type(x0) is float
        return {"x": x(rate, x0, load, t)}

    def stateful(rate, x0, load, t, state):
        if state is not None:
            x0, load, t = state[0], np.r_[state[1], load], np.r_[state[2], t]
        history = x(rate, x0, load, t)
        return {"x": history[:, state is not None :]}, (history[:, -1:], load[-1], t[-1])

    def both(rate, x0, load, t):
        history = x(rate, x0, load, t)
        return {"x": history, "flow": rate * (load - history)}
"""


def lag(rate, x0, load, t):
    """As a sum of the responses to each step of the load."""
    since = np.maximum(t[:, None] - t, 0)
    steps = np.diff(load, prepend=0)
    return x0 * np.exp(-rate * (t - t[0])) - np.expm1(-rate * since) @ steps


def record(rates=RATES, noise=0.01, origin=50.0):
    """Its columns, over (segment, row). The state carries on from one segment to the next."""
    random, shape = np.random.default_rng(5), (len(rates), ROWS)
    t = origin + STEP * np.arange(np.prod(shape)).reshape(shape)
    load, x, x0 = random.normal(1, 2, shape), np.empty(shape), 3.0
    for k, rate in enumerate(rates):
        *x[k], x0 = lag(rate, x0, np.r_[load[k], 0], np.r_[t[k], t[k, -1] + STEP])
    return {"t": t, "load": load, "x": x + noise * random.normal(size=shape)}


def files(columns, **others):
    flat = {name: np.ravel(values) for name, values in columns.items()}
    return {"study.toml": STUDY, "model.py": MODEL, "test.csv": csv(**flat)} | others


def reference(columns, model=lag):
    """SciPy's rate and initial condition, over (segment, 2)."""

    def fit(t, load, x):
        kept = ~np.isnan(x)
        return least_squares(lambda p: (model(*p, load, t) - x)[kept], [2, 0], xtol=1e-12).x

    return np.array(list(map(fit, columns["t"], columns["load"], columns["x"])))


def found(job, parameter="rate", initial="x0"):
    rows = job["segments"]
    return np.array([[k["estimate"][parameter], k["initial_conditions"][initial]] for k in rows])


def warned(result):
    return "\n".join(result.summary["warnings"])
