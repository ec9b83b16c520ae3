"""Straight lines fitted to parabolas, whose least largest error Chebyshev gives."""

import numpy as np
from scipy.optimize import linprog

from simcred.core.minimax.problem import Problem
from studies import csv

T = np.linspace(-1, 1, 9)
STUDY = """
    model = "model.py:y"
    [inputs]
    a = { low = -50, high = 50, start = 1 }
    b = { low = -50, high = 50 }
    [sites.lab]
    data = "test_*.csv"
    [interval]
"""
MODEL = """
    import numpy as np

    def y(a, b, t):
        return a + b * t
"""


def parabola(a, b, bend):
    """The best line is a + b t, which is off by `bend` at t = -1, 0 and 1."""
    return a + b * T + bend * (2 * T**2 - 1)


def files(*records, model=""):
    tests = {f"test_{k}.csv": csv(t=T, y=own) for k, own in enumerate(records, 1)}
    return {"study.toml": STUDY, "model.py": MODEL + model} | tests


def by_linear_program(terms, measured, scales=1.0):
    """The accuracy and the coefficients of terms over (measurement, coefficient)."""
    scales = np.broadcast_to(scales, len(measured))[:, None]
    rows = np.block([[terms, -scales], [-terms, -scales]])
    found = linprog(
        np.eye(rows.shape[1])[-1], rows, np.r_[measured, -measured], bounds=(None, None)
    )
    return found.fun, found.x[:-1]


def curve_problem(curve, measured, unknowns):
    """`curve` takes each unknown over (point, 1)."""

    def residuals(points):
        with np.errstate(all="ignore"):
            return curve(*points.T[..., None]) - measured

    return Problem(residuals, measured, unknowns)


def of_groups(job, field):
    return [one[field] for one in job["groups"]]


def warned(result):
    return " ".join(result.summary["warnings"])
