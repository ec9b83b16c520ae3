"""A straight line to calibrate, and the posteriors that have closed forms."""

import numpy as np

from studies import csv

T = np.linspace(0, 4, 9)
Y = 1 + 0.5 * T + 0.2 * np.random.default_rng(1).standard_normal(len(T))
NOISE = 0.2

LINE = {
    "study.toml": f"""
        model = "model.py:y"
        [inputs]
        a = {{ dist = "normal", mean = 0.0, std = 2.0 }}
        b = {{ dist = "normal", mean = 1.0, std = 1.0 }}
        [sites.lab]
        data = "test.csv"
        [calibrate]
        parameters = ["a", "b"]
        noise = {NOISE}
    """,
    "model.py": """
        def y(a, b, t):
            return a + b * t
    """,
    "test.csv": csv(t=T, y=Y),
}
SLOPE_ALONE = {"inputs.a": 1.0, "calibrate.parameters": ["b"]}


def gaussian(design, measured, noise, mean, covariance):
    """The posterior's mean and covariance for a linear model with a normal prior."""
    design, prior = np.asarray(design) / np.reshape(noise, (-1, 1)), np.linalg.inv(covariance)
    posterior = np.linalg.inv(prior + design.T @ design)
    return posterior @ (prior @ mean + design.T @ (measured / noise)), posterior


def line_posterior():
    return gaussian(np.c_[T**0, T], Y, NOISE, [0, 1], np.diag([4.0, 1.0]))


def slope_posterior():
    return gaussian(T[:, None], Y - 1, NOISE, [1], [[1.0]])


def assert_moments(found, mean, covariance):
    """Within four standard errors of 1,000 independent draws."""
    std = np.sqrt(np.diag(covariance))
    means, stds = np.array([[one["mean"], one["std"]] for one in found.values()]).T
    np.testing.assert_allclose((means - mean) / std, 0, atol=0.13)
    np.testing.assert_allclose(stds / std, 1, atol=0.1)


def warned(result, text):
    return any(text in warning for warning in result.summary["warnings"])
