"""The springs example as Farajpour and Atamturktur fit it: a swarm in each step of a swarm.

The outer one searches four stiffnesses and 48 coefficients. For each of its particles, and at each
time step, an inner one searches the link's force and displacement. The thresholds are the paper's.
"""

import runpy
from contextlib import suppress

import numpy as np

from simcred.core.swarm import swarm_minima

T = np.arange(101) / 10
STIFFNESSES, MOST_COEFFICIENT, MASS = np.array([80.0, 75, 70, 65]), 0.1, 30.0
BASIS = np.polynomial.legendre.legvander(T[::2] / 5 - 1, 5).T
REACH = np.array([30, 0.01])  # of the inner swarm, round the link's last force and displacement


class OverBudgetError(Exception):
    pass


class NestedSwarms:
    def __init__(self, folder):
        self.models, self.evaluations = runpy.run_path(str(folder / "springs.py")), 0
        tables = [folder / f"{name}_1.csv" for name in ("whole", "a_alone", "b_alone")]
        self.measured = np.vstack([np.loadtxt(f, delimiter=",", skiprows=1).T[1:] for f in tables])

    def fit(self, budget):
        """The least objective, and whether the outer swarm met its threshold."""
        least, converged = [np.inf], False

        def objective(points, _):
            if self.evaluations >= budget:
                raise OverBudgetError
            k, coefficients = points[0, :, :4], points[0, :, 4:].reshape(-1, 8, 6)
            residuals = self.measured - self.channels(k)[..., ::2] - coefficients @ BASIS
            values = np.sum(residuals**2, axis=(1, 2))
            least.append(values.min())
            return values[None]

        wide = np.full(48, MOST_COEFFICIENT)
        low, high = np.r_[0.75 * STIFFNESSES, -wide][None], np.r_[1.25 * STIFFNESSES, wide][None]
        with suppress(OverBudgetError):
            converged = swarm_minima(
                objective, low, high, 0, iterations=10**6, spread=1e-6
            ).converged
        return min(least), bool(converged)

    def channels(self, k):
        """Over (particle, channel, time)."""
        a, b, _ = self.both(T, k, np.zeros((len(k), 2)), (None, None))
        return np.stack([*self.coupled(k), a["a1"], a["a2"], b["b1"], b["b2"]], axis=1)

    def both(self, t, k, links, states):
        self.evaluations += 2 * len(k) * len(t)
        k, (force, moved) = k.T[..., None], links.T[..., None]
        a, after_a = self.models["a"](t, force, k[0], k[1], False, states[0])
        b, after_b = self.models["b"](t, moved, k[2], k[3], MASS, False, states[1])
        return a, b, (after_a, after_b)

    def coupled(self, k):
        links, states, rows = np.zeros((len(k), 2)), (None, None), []
        for step, t in enumerate(T[:, None]):

            def mismatch(points, going, t=t, states=states):
                own, tried = going.repeat(points.shape[1]), points.reshape(-1, 2)
                before = [(one[0], *(x[own] for x in one[1:])) for one in states]
                a, b, _ = self.both(t, k[own], tried, before)
                apart = np.abs(np.hstack([b["reaction"], a["a2"]]) - tried)
                # Unscaled, the force would swamp the displacement.
                return (apart * (REACH[0] / REACH)).sum(axis=1).reshape(points.shape[:2])

            if step:
                box = links - REACH, links + REACH
                links = swarm_minima(
                    mismatch, *box, step, iterations=200, spread=1e-3, confined=False
                ).points
            a, b, states = self.both(t, k, links, states)
            rows.append([a["a1"], a["a2"], b["b1"], b["b2"]])
        return np.concatenate(rows, axis=-1)
