"""The search for the most likely hyper-covariance, among several maxima and on the boundary."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from simcred.core.arrays import Floats
from simcred.core.segments.hyper_likelihood import Evidence, Likelihood
from simcred.core.streams import normals, stream_key

_SCOUTED = 200  # segments on which every start is tried
_ROUNDS, _STEPS = 40, 6
_FLAT = 1e-5  # the gradient, in standard errors, at which a maximum is reached
_SAME = 1e-6  # in log-likelihood


@dataclass(frozen=True)
class Maximum:
    mean: Floats
    factor: Floats
    value: float  # of equation 22
    converged: bool


def first_factor(evidence: Evidence) -> Floats:
    """Equation 27, with S_0 the mean of the S_i.

    Negative variances are cut off on the axes that make both terms diagonal. The result is then
    free of units, and is the maximum itself if the S_i are equal.
    """
    count = len(evidence.estimates)
    basis, upper = np.linalg.qr(np.concatenate(evidence.scatter_roots()))
    shares, axes = np.linalg.eigh(basis[:count].T @ basis[:count])
    return np.asarray(upper.T @ axes * np.sqrt(np.maximum(2 * shares - 1, 0)))


def most_likely(evidence: Evidence, spreads: Floats) -> Maximum:
    """The best maximum from many starts. `spreads` are those of each parameter taken alone."""
    count = len(evidence.estimates)
    if count <= _SCOUTED:
        found = [_climbed(evidence, start) for start in _starts(evidence, spreads)]
    else:
        # Evenly through the order of precision, so that no kind of segment is missed.
        order = np.argsort((evidence.roots**2).sum(axis=(1, 2)), kind="stable")
        sample = evidence.of(order[np.linspace(0, count - 1, _SCOUTED).astype(int)])
        scouts = _distinct([_climbed(sample, start) for start in _starts(sample, spreads)])
        starts = [first_factor(evidence), np.diag(spreads), *(one.factor for one in scouts[:3])]
        found = [_climbed(evidence, start) for start in starts]
    return _distinct(found)[0]


def _distinct(found: list[Maximum]) -> list[Maximum]:
    """Best first. Of several at one height, one that converged stands for all."""
    kept: list[Maximum] = []
    for one in sorted(found, key=lambda one: one.value):
        if not kept or one.value > kept[-1].value + _SAME:
            kept.append(one)
        elif one.converged and not kept[-1].converged:
            kept[-1] = one
    return kept


def _starts(evidence: Evidence, spreads: Floats) -> Iterator[Floats]:
    """Maxima differ in which segments they put down to noise, and in Sigma's rank."""
    count, size = evidence.estimates.shape
    yield first_factor(evidence)
    yield np.zeros((size, size))
    yield np.diag(spreads)
    scatter = evidence.scatter_roots()[0]
    wide = np.diag(np.linalg.norm(scatter, axis=0))
    yield wide
    yield wide / 10
    tries = 12 if size <= 8 else 3
    mixes = normals(stream_key("hyper starts"), np.arange(count), np.arange(tries * size))
    for number, mix in enumerate(mixes.reshape(tries, size, count)):
        start = scatter.T @ mix.T / 3 ** (number % 3)
        yield start * (np.arange(size) <= number // 3 % size)


def _climbed(evidence: Evidence, factor: Floats) -> Maximum:
    """Newton's method in a trust region, in coordinates that are renewed every few steps.

    In them the mean weight is the identity and Sigma is diagonal, its largest variance first. So
    the problem is well scaled, and a singular Sigma is a regular point of its triangular factor.
    """
    count = len(evidence.estimates)
    reached, before = Likelihood(evidence, factor), np.inf
    for _ in range(_ROUNDS):
        whitening = reached.information_root / np.sqrt(count)
        axes, spreads, _ = np.linalg.svd(whitening @ factor)
        forth = axes.T @ whitening
        local, start = evidence.mapped(forth), np.diag(np.where(spreads > 1e-7, spreads, 0))
        here = Likelihood(local, start)
        slopes, directions = np.linalg.eigh(here.by_covariance)
        steepness = max(np.abs(here.gradient()).max(), -slopes[0]) / np.sqrt(count)
        stalled = before - reached.value < 1e-12 * count
        if steepness < _FLAT or (stalled and steepness < 100 * _FLAT):
            mean, factor = np.linalg.solve(forth, here.mean), np.linalg.solve(forth, start)
            return Maximum(mean, factor, reached.value, True)
        if slopes[0] < 0 and spreads[-1] < 1e-3:
            # The factor's gradient vanishes with it, even where Sigma should grow.
            growth = directions[:, :1] * min(0.1, np.sqrt(-slopes[0] / count))
            start = np.linalg.qr(np.hstack([start, growth]).T).R.T
        factor = np.linalg.solve(forth, _stepped(local, start))
        reached, before = Likelihood(evidence, factor), reached.value
    return Maximum(reached.mean, factor, reached.value, False)


def _stepped(evidence: Evidence, start: Floats) -> Floats:
    lower = np.tril_indices(len(start))

    def factor(entries: Floats) -> Floats:
        filled = np.zeros_like(start)
        filled[lower] = entries
        return filled

    @lru_cache(maxsize=2)
    def at(entries: bytes) -> Likelihood:
        return Likelihood(evidence, factor(np.frombuffer(entries)))

    def value(entries: Floats) -> float:
        return at(entries.tobytes()).value

    newton: dict[str, Any] = {
        "jac": lambda entries: at(entries.tobytes()).gradient(),
        "hess": lambda entries: at(entries.tobytes()).hessian(),
        "options": {"maxiter": _STEPS, "gtol": _FLAT / 100, "initial_trust_radius": 0.5},
    }
    result = minimize(value, start[lower], method="trust-exact", **newton)
    return factor(result.x)
