"""Synthetic segments with known answers, for the search's tests and its benchmark of misses."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from simcred.core.least_squares.problem import Measured, Unknown
from simcred.core.segments.estimate import Unknowns
from simcred.core.segments.fitting import fit_segment


@dataclass(frozen=True)
class Case:
    """`model(points, instants)` gives each channel at every instant."""

    model: object
    measured: list
    unknowns: Unknowns
    truth: np.ndarray

    def predict(self, points, instants):
        low, high = np.array([(one.low, one.high) for one in self.unknowns.all]).T
        assert ((points >= low) & (points <= high)).all(), "asked for outside the bounds"
        with np.errstate(all="ignore"):
            outputs = self.model(points, instants)
        return [
            values
            if len(one.values) > one.instants.max(initial=0) >= instants - 1
            else values[:, one.instants[one.instants < instants]]
            for values, one in zip(outputs, self.measured, strict=True)
        ]

    def fit(self, seed=0, guesses=None):
        return fit_segment(self.predict, self.measured, self.unknowns, seed, guesses)

    def objective(self, point):
        """Equation 14, plainly."""
        length = 1 + max(one.instants.max(initial=0) for one in self.measured)
        outputs = self.predict(np.array([point], dtype=float), length)
        return sum(
            len(one.values) / 2 * np.log(np.sum((values[0] - one.values) ** 2))
            for values, one in zip(outputs, self.measured, strict=True)
        )

    def seen_through(self, change):
        return replace(self, model=lambda *given: [change(one) for one in self.model(*given)])


def case(model, truth, count, parameters, initial_conditions=(), noise=0.01, seed=0, real=None):
    """`noise` is a share of each channel's deviation. `real` makes the data, if not the model."""
    random, truth = np.random.default_rng([seed, 1]), np.array(truth, dtype=float)
    clean = [values[0] for values in (real or model)(truth[None], count)]
    measured = [
        Measured(values + share * values.std() * random.standard_normal(count), np.arange(count))
        for values, share in zip(clean, np.broadcast_to(noise, len(clean)), strict=True)
    ]
    return Case(model, measured, Unknowns(tuple(parameters), tuple(initial_conditions)), truth)


def curve(formula, x):
    """A model from `formula(x, *unknowns)`, which gives a channel or a tuple of them."""

    def model(points, instants):
        given = formula(x[:instants], *points.T[..., None])
        given = given if isinstance(given, tuple) else (given,)
        return [np.broadcast_to(one, (len(points), instants)) for one in given]

    return model


def six_digits(values):
    unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-300)) - 5)
    return np.round(values / unit) * unit


def single_precision(values):
    return values.astype(np.float32).astype(float)


def one_mass(force, step, frequency, damping, x0, v0):
    """Displacement under a force for each unit of mass, held over each step."""
    omega = 2 * np.pi * frequency
    pole = omega * (-damping + 1j * np.sqrt(1 - damping**2))
    turn = np.exp(pole * step)
    mode = lfilter([0, (turn - 1) / pole], [1, -turn], force, zi=[v0 - pole.conjugate() * x0])[0]
    return mode.imag / pole.imag


def oscillator(seed, count=10_000, noise=0.01, damping=0.045, start=None):
    """The paper's: the model's damping is 4.5%, and the true one 5%."""
    random = np.random.default_rng(seed)
    force = random.normal(0, 1.3, count)

    def damped(ratio):
        return lambda points, instants: [
            np.array([one_mass(force[:instants], 0.005, f, ratio, x, v) for f, x, v in points])
        ]

    truth = [random.normal(1, 0.01) / (2 * np.pi), *random.normal(0, 0.2, 2)]
    starts = [Unknown("x0", -20, 20), Unknown("v0", -20, 20)]
    frequency = Unknown("f", 0.02, 3, start)
    return case(damped(damping), truth, count, [frequency], starts, noise, seed, damped(0.05))


def ringing(t, frequency, damping, x0, v0):
    omega = 2 * np.pi * frequency
    return np.exp(-damping * omega * t) * (x0 * np.cos(omega * t) + v0 / omega * np.sin(omega * t))


def free_decay(seed, noise=0.05, high=45):
    """100 to 800 cycles, sampled at 100 Hz."""
    random = np.random.default_rng(seed)
    truth = [random.uniform(5, 40), 3e-4, *random.normal(0, [1, 100])]
    parameters = [Unknown("f", 0.1, high), Unknown("damping", 0, 0.2)]
    model = curve(ringing, np.arange(2000) / 100)
    return case(model, truth, 2000, parameters, [Unknown("x0"), Unknown("v0")], noise, seed)


def three_storey(seed, noise=0.05):
    """The paper's frame, with modal damping. Only the top floor's acceleration is measured."""
    random, step = np.random.default_rng(seed), 0.005
    base, masses = random.normal(0, 1, 2000), np.array([5.63, 6.03, 4.66])

    def stiffness(factors):
        a, b, c = factors * [20880, 22370, 24210]
        return np.array([[a + b, -b, 0], [-b, b + c, -c], [0, -c, c]])

    squares, shapes = np.linalg.eigh(stiffness(np.ones(3)) / np.sqrt(np.outer(masses, masses)))
    shapes = shapes * np.sqrt(masses)[:, None]
    modal = 2 * np.sqrt(squares) * [0.0239, 0.0087, 0.0065]

    def top(point, instants):
        forces = -np.hstack([stiffness(point[:3]), shapes * modal * point[3:6] @ shapes.T])
        system = np.vstack([np.eye(3, 6, 3), forces / masses[:, None]])
        poles, modes = np.linalg.eig(system)
        loads, starts = np.linalg.solve(modes, np.array([[0, 0, 0, -1, -1, -1], point[6:]]).T).T
        turns, seen = np.exp(poles * step), system[5] @ modes * (1 + np.sign(poles.imag))
        return sum(
            seen[k] * lfilter([0, loads[k] * (turns[k] - 1) / poles[k]], [1, -turns[k]],
                              base[:instants], zi=starts[k : k + 1])[0]
            for k in np.flatnonzero(seen)
        ).real  # fmt: skip

    def model(points, instants):
        return [np.array([top(point, instants) for point in points])]

    truth = [
        *random.normal([0.83, 1.1, 1.08], [0.014, 0.047, 0.03]),
        *random.uniform([0.4, 0.2, 0.5], [2, 0.8, 1.8]),
        *random.normal(0, [3e-4] * 3 + [1e-2] * 3),
    ]
    parameters = [Unknown(f"k{floor}", 0.5, 1.5) for floor in "123"]
    parameters += [Unknown(f"c{mode}", 0.01, 5) for mode in "123"]
    starts = [Unknown(kind + floor) for kind in "xv" for floor in "123"]
    return case(model, truth, 2000, parameters, starts, noise, seed)


def stepped(acceleration, step):
    """A model of x'' = acceleration(instant, x, v, *parameters), by the semi-implicit rule."""

    def model(points, instants):
        *parameters, x, v = points.T
        history = np.empty((instants, len(points)))
        for instant in range(instants):
            history[instant] = x
            v = v + step * acceleration(instant, x, v, *parameters)
            x = x + step * v
        return [history.T]

    return model


def duffing(seed, noise=0.02):
    random = np.random.default_rng(seed)
    force = random.normal(0, 8, 400)
    model = stepped(lambda i, x, v, k, c, cubic: force[i] - c * v - k * x - cubic * x**3, 0.05)
    parameters = [Unknown("k", 0.5, 100), Unknown("c", 0.01, 3), Unknown("cubic", 0, 50)]
    truth = [random.uniform(5, 30), 0.4, 6, *random.normal(0, [0.7, 2])]
    starts = [Unknown("x0", -20, 20), Unknown("v0", -20, 20)]
    return case(model, truth, 400, parameters, starts, noise, seed)


def pendulum(seed, noise=0.02):
    random = np.random.default_rng(seed)
    model = stepped(lambda i, x, v, length, c: -c * v - 9.81 / length * np.sin(x), 0.04)
    truth = [random.uniform(0.3, 2), 0.1, random.uniform(1, 2.5), random.normal(0, 0.5)]
    parameters = [Unknown("length", 0.05, 20), Unknown("c", 0, 2)]
    starts = [Unknown("angle", start=0.0), Unknown("rate", start=0.0)]
    return case(model, truth, 400, parameters, starts, noise, seed)
