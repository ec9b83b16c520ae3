"""Gaussian processes on any grid, in time and memory linear in its length.

A draw is the same, bit for bit, however realizations and time are cut into blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import factorial, gammainc

from simcred.core.arrays import Floats, Integers, aligned
from simcred.core.compiled import compiled
from simcred.core.streams import normals
from simcred.core.vectors import STRIP, STRIP_TERMS, weighted_strips

# (realizations, what the block before left) -> (values over (realization, time), what this leaves)
BlockSampler = Callable[[Integers, Floats | None], tuple[Floats, Floats | None]]

MARKOV_ORDERS = {"white": 1, "exponential": 1, "matern32": 2, "matern52": 3}
KERNELS = ("squared_exponential", *MARKOV_ORDERS)

# Together these keep the squared exponential's correlation within 1e-6 at every lag.
_NODES_PER_LENGTH = 2.5
_TAPS = 14
_FORGOTTEN = 1e3  # a lag, in decay times, after which nothing of the state is left


@dataclass(frozen=True)
class Process:
    kernel: str
    length: float
    mean: Floats  # (time,)
    std: Floats  # (time,)
    key: int

    def sampler(self, instants: Floats, block: slice) -> BlockSampler:
        """Prepare one block of time, for any number of batches of realizations."""
        if self.kernel in MARKOV_ORDERS:
            return self._markov(instants, block)
        return self._moving_average(instants, block)

    def _moving_average(self, instants: Floats, block: slice) -> BlockSampler:
        """White noise on a lattice fixed in time, smoothed by a Gaussian bell.

        The bell's autocorrelation is the squared exponential. As the lattice does not depend on
        the grid, a realization is one function of time wherever it is sampled.
        """
        position = instants[block] * (_NODES_PER_LENGTH / self.length)
        near = np.floor(position).astype(np.int64)[:, None] + np.arange(_TAPS) + 1 - _TAPS // 2
        weights = np.exp(-2 * ((near - position[:, None]) / _NODES_PER_LENGTH) ** 2)
        weights *= (self.std[block] / np.sqrt((weights**2).sum(axis=1)))[:, None]
        nodes = np.unique(np.unique(near[:, 0])[:, None] + np.arange(STRIP_TERMS))
        first = np.searchsorted(nodes, near[:, 0])
        # For each strip of instants, a table of their means and their weights on its nodes.
        starts, instant = _strip_starts(first), np.arange(len(first))[:, None]
        strip, strip_nodes = np.searchsorted(starts, instant, side="right") - 1, first[starts]
        lane, term = (
            instant - starts[strip],
            1 + first[instant] - strip_nodes[strip] + np.arange(_TAPS),
        )
        tables = aligned((len(starts), 1 + STRIP_TERMS, STRIP))
        tables[:] = 0.0
        tables[strip, 0, lane], tables[strip, term, lane] = self.mean[block, None], weights
        length = len(first)

        def sample(realizations: Integers, _: Floats | None) -> tuple[Floats, None]:
            values = np.empty((len(realizations), length))
            spare = -len(realizations) % STRIP
            padded = np.pad(realizations, (0, spare)) if spare else realizations
            _smooth(normals(self.key, padded, nodes), starts, strip_nodes, tables, values)
            return values, None

        return sample

    def _markov(self, instants: Floats, block: slice) -> BlockSampler:
        """White noise through one to three first-order lags in series, stepped exactly."""
        order = MARKOV_ORDERS[self.kernel]
        steps = np.arange(*block.indices(len(instants)))
        lags = np.full(len(steps), _FORGOTTEN)
        if self.kernel != "white":
            elapsed = instants[steps] - instants[steps - 1]
            decays = np.minimum(elapsed * math.sqrt(2 * order - 1) / self.length, _FORGOTTEN)
            lags = np.where(steps > 0, decays, lags)
        transition, spread = _discretised(order, lags)
        positions = np.arange(steps[0] * order, (steps[-1] + 1) * order)
        mean, std = self.mean[block], self.std[block]

        def sample(realizations: Integers, before: Floats | None) -> tuple[Floats, Floats]:
            state = np.zeros((order, len(realizations))) if before is None else before.copy()
            values = np.empty((len(realizations), len(steps)))
            noise = normals(self.key, realizations, positions)
            _step(noise, transition, spread, mean, std, state, values)
            return values, state

        return sample


def _discretised(order: int, lags: Floats) -> tuple[Floats, Floats]:
    """For each lag, the transition matrix and the Cholesky factor of the noise that it adds.

    Stage i responds to an impulse as s^i exp(-s) / i!, so the noise's covariance is an
    incomplete gamma function, which stays accurate for steps far shorter than the length.
    """
    row, column = np.indices((order, order))
    lag, ahead = lags[:, None, None], np.maximum(row - column, 0)
    transition = (row >= column) * lag**ahead * np.exp(-lag) / factorial(ahead)
    power = row + column
    stationary = factorial(power) / (factorial(row) * factorial(column) * 2.0**power)
    covariance = stationary / stationary[-1, -1] * gammainc(power + 1, 2 * lag)
    return transition, np.linalg.cholesky(covariance)


@compiled
def _strip_starts(first: Integers) -> Integers:
    """Cut the instants into runs that fill a vector and draw on few enough nodes."""
    starts = [0]
    for instant in range(len(first)):
        too_wide = first[instant] - first[starts[-1]] > STRIP_TERMS - _TAPS
        if too_wide or instant - starts[-1] == STRIP:
            starts.append(instant)
    return np.array(starts)


@compiled
def _smooth(noise: Floats, starts: Integers, nodes: Integers, tables: Floats, out: Floats) -> None:
    """`noise` is over (node, realization), with realizations to spare up to a whole STRIP."""
    (count, length), stride = out.shape, noise.shape[1]
    last = np.empty((STRIP, STRIP))
    for top in range(0, count, STRIP):
        for strip, start in enumerate(starts):
            table, node = strip * (1 + STRIP_TERMS) * STRIP, nodes[strip] * stride + top
            # Lanes past a strip's end are the next one's to overwrite.
            if start + STRIP <= length and top + STRIP <= count:
                weighted_strips(
                    out, top * length + start, tables, table, noise, node, stride, length
                )
            else:
                weighted_strips(last, 0, tables, table, noise, node, stride, STRIP)
                for row in range(min(STRIP, count - top)):
                    for lane in range(min(STRIP, length - start)):
                        out[top + row, start + lane] = last[row, lane]


@compiled
def _step(
    noise: Floats,
    transition: Floats,
    spread: Floats,
    mean: Floats,
    std: Floats,
    state: Floats,
    out: Floats,
) -> None:
    order, count = state.shape
    for instant in range(out.shape[1]):
        for stage in range(order - 1, -1, -1):  # last first, as each reads those before it
            for source in range(stage, -1, -1):
                kept = 0.0 if source == stage else 1.0
                carried, added = transition[instant, stage, source], spread[instant, stage, source]
                for realization in range(count):
                    state[stage, realization] = (
                        kept * state[stage, realization]
                        + carried * state[source, realization]
                        + added * noise[instant * order + source, realization]
                    )
        for realization in range(count):
            out[realization, instant] = mean[instant] + std[instant] * state[order - 1, realization]
