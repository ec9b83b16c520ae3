"""Problems for core/discrepancy_fit, with models that run in this process."""

import re

import numpy as np
from numpy.polynomial.polynomial import polyval

from simcred.core.discrepancy_fit.fitting import fit
from simcred.core.discrepancy_fit.problem import Channel, Polynomial, Problem
from simcred.core.least_squares.problem import Unknown
from studies import SHARED_DATA

NIST = SHARED_DATA / "nist-strd"


class Runner:
    """`model(points, *parameters)` gives every channel. A parameter is over (point, 1)."""

    def __init__(self, model, tile=10_000, dies_after=np.inf):
        self.model, self.tile, self.dies_after = model, tile, dies_after
        self.runs = self.calls = 0

    def __call__(self, points):
        self.calls += 1
        for first in reversed(range(0, len(points), self.tile)):
            if self.runs >= self.dies_after:
                raise KeyboardInterrupt
            rows = slice(first, min(first + self.tile, len(points)))
            own = points[rows]
            values = self.model(own, *own.parameters.T[..., None])
            self.runs += len(own)
            yield rows, np.hstack([values[k] + np.zeros((len(own), 1)) for k in points.channels])


def curve_problem(x, y, unknowns, degree="none", **settings):
    polynomials = [] if degree == "none" else [Polynomial((0,), x[:, None], degree)]
    channel = Channel(y, tuple(range(len(unknowns))), times=x)
    return Problem([channel], unknowns, polynomials, **settings)


def fit_curve(curve, x, y, unknowns, degree="none", **settings):
    problem = curve_problem(x, y, unknowns, degree, **settings)
    return fit(problem, Runner(lambda _, *b: [curve(x, *b)]))


def saturating(x, level, rate):
    return level * (1 - np.exp(-rate * x))


def rational(x, *b):
    return polyval(x, b[:4], tensor=False) / (1 + x * polyval(x, b[4:], tensor=False))


NIST_MODELS = {"BoxBOD": saturating, "Misra1a": saturating, "Hahn1": rational, "Thurber": rational}


def certified(name):
    """x, y, and over (parameter, column): two starts, the value and its standard error."""
    text = (NIST / f"{name}.dat").read_text()
    y, x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    return x, y, np.loadtxt(re.findall(r"^ +b\d =(.*)", text, re.M))


def _chain(masses, joints, springs, dampers, exact, start):
    """Backward Euler on a whole chain: (mass, point, time), every other step."""
    joints, masses, step = np.array(joints, float), np.array(masses, float), 0.1
    drag = joints.T @ np.diag(dampers) @ joints / step
    history, velocity = [np.tile(start, (len(springs), 1)) * 1.0], 0
    for _ in range(100):
        old = history[-1]
        new = free = old + step * velocity
        for _ in range(3 if any(exact) else 1):
            stretch = new @ joints.T
            pulls = springs * np.where(exact, 1.2 * np.log1p(stretch * exact / 1.2), stretch)
            slopes = springs / (1 + stretch * exact / 1.2)
            left = masses * (new - free) / step**2 + pulls @ joints + (new - old) @ drag
            matrix = np.diag(masses) / step**2 + drag + joints.T * slopes[:, None] @ joints
            new = new - np.linalg.solve(matrix, left[..., None])[..., 0]
        history.append(new)
        velocity = (new - old) / step
    return np.transpose(history[::2])


def springs(exact_a, exact_b):
    """The paper's eight channels, of the whole system, A alone and B alone."""

    def model(_, *stiffnesses):
        k, exact = np.hstack(stiffnesses), np.repeat([exact_a, exact_b], 2)
        joints = np.array([[1, 0, 0], [-1, 1, 0], [0, 0, 1], [0, 1, -1]])
        a1, link, b1 = _chain([80, 70, 70], joints, k, [0, 0, 0.05, 0.05], exact, [1, 0, -1])
        a = _chain([80, 40], joints[:2, :2], k[:, :2], [0, 0], exact[:2], [1, 0])
        (b,) = _chain([70], joints[2:, 2:], k[:, 2:], [0.05, 0.05], exact[2:], [-1])
        return [a1, link, b1, link, *a, b, 0 * b]

    return model


def springs_problem(**settings):
    true, t = np.array([80.0, 75, 70, 65]), np.linspace(0, 10, 51)
    measured = springs(True, True)(None, *true[:, None, None])
    return Problem(
        [Channel(values[0], (0, 1, 2, 3), times=t) for values in measured],
        [Unknown(f"k{index}", 0.75 * k, 1.25 * k) for index, k in enumerate(true)],
        [Polynomial((number,), t[:, None], 5) for number in range(8)],
        **settings,
    )
