"""Draws from the hyper-distribution, truncated to the parameters' bounds."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.special import log_ndtr, ndtri_exp

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.segments.hyper import Hyper
from simcred.core.streams import normals, stream_key, uniforms
from simcred.errors import RunError

_TRIES = 30  # for each draw, before it is left to the Gibbs sampler
_SWEEPS = 30


@dataclass(frozen=True)
class HyperDraws:
    values: Floats  # (draw, parameter)
    cut_off: float  # the share of the normal distribution that lies outside the bounds


def hyper_draws(hyper: Hyper, low: Floats, high: Floats, count: int, key: int) -> HyperDraws:
    """Draws from N(mean, covariance) given that they lie within the bounds, which may be infinite.

    A draw outside is drawn again, never moved onto the bound.
    """
    low, high = np.asarray(low, np.float64), np.asarray(high, np.float64)
    varies = hyper.std > 0
    if ((hyper.mean < low) | (hyper.mean > high))[~varies].any():
        raise _nothing_inside()
    values = np.tile(hyper.mean, (count, 1))
    if not varies.any():
        return HyperDraws(values, 0.0)
    mean, std = hyper.mean[varies], hyper.std[varies]
    variances, axes = np.linalg.eigh(hyper.correlation[np.ix_(varies, varies)])
    kept = variances > 1e-14 * variances[-1]
    axes = axes * np.sign(axes.T @ np.sqrt(np.arange(2, len(axes) + 2)))  # LAPACK's signs vary.
    region = _Region(
        axes[:, kept] * np.sqrt(variances[kept]),
        (low[varies] - mean) / std,
        (high[varies] - mean) / std,
    )
    scores, cut_off = _scores(region, count, key)
    values[:, varies] = mean + std * (region.factor @ scores).T
    return HyperDraws(values.clip(low, high), cut_off)  # The clip undoes only rounding.


@dataclass(frozen=True)
class _Region:
    """The standard normal scores z with low <= factor z <= high."""

    factor: Floats  # (parameter, score)
    low: Floats
    high: Floats

    def holds(self, scores: Floats) -> Flags:
        values = (self.factor @ scores).T
        return np.asarray(((values >= self.low) & (values <= self.high)).all(axis=1))


def _scores(region: _Region, count: int, key: int) -> tuple[Floats, float]:
    """Over (score, draw), and the share of tries that fell outside."""
    rank = region.factor.shape[1]
    scores, wanted = np.empty((rank, count)), np.arange(count)
    tried = 0
    for attempt in range(_TRIES):
        scores[:, wanted] = normals(key, wanted, attempt * rank + np.arange(rank))
        tried += len(wanted)
        wanted = wanted[~region.holds(scores[:, wanted])]
    if len(wanted):
        # A chain that starts from an accepted draw has the right distribution from the first.
        accepted = np.delete(scores, wanted, axis=1)
        starts = accepted if accepted.size else _inner_point(region)[:, None]
        starts = starts[:, np.arange(len(wanted)) % starts.shape[1]]
        scores[:, wanted] = _gibbs(region, starts, wanted, stream_key(key, "gibbs"))
    return scores, 1 - (count - len(wanted)) / max(tried, 1)


def _inner_point(region: _Region) -> Floats:
    """A point a little inside the bounds, and otherwise near the mean."""
    rank = region.factor.shape[1]
    sides = np.concatenate([region.factor, -region.factor])
    limits = np.concatenate([region.high, -region.low])
    sides, limits = sides[np.isfinite(limits)], limits[np.isfinite(limits)]
    free = [(None, None)] * rank
    cost = np.append(np.zeros(rank), -1)
    deepest = linprog(cost, np.c_[sides, np.ones(len(sides))], limits, bounds=[*free, (0, 0.1)])
    if deepest.x is None or deepest.x[-1] <= 0:
        raise _nothing_inside()
    # The least sum of magnitudes, with each score split into its two signs.
    nearest = linprog(np.ones(2 * rank), np.c_[sides, -sides], limits - deepest.x[-1] / 2)
    point = deepest.x[:rank] if nearest.x is None else nearest.x[:rank] - nearest.x[rank:]
    return np.asarray(point)


def _gibbs(region: _Region, scores: Floats, draws: Integers, key: int) -> Floats:
    """A chain for each draw. It moves along the axes of the region, which may be a thin slab."""
    beyond = np.maximum(np.maximum(region.low, -region.high), 0)
    tightness = np.maximum(3 / np.maximum(region.high - region.low, 1e-12), beyond)
    axes = np.linalg.svd(tightness[:, None] * region.factor)[2]
    factor, scores = region.factor @ axes.T, axes @ scores
    for sweep in range(_SWEEPS):
        values = factor @ scores
        chances = uniforms(key, draws, sweep * len(axes) + np.arange(len(axes)))
        for axis, column in enumerate(factor.T):
            least, most = np.full(len(draws), -np.inf), np.full(len(draws), np.inf)
            for row in np.flatnonzero(np.abs(column) > 1e-14):
                ends = (region.low[row], region.high[row])[:: 1 if column[row] > 0 else -1]
                least = np.maximum(least, (ends[0] - values[row]) / column[row])
                most = np.minimum(most, (ends[1] - values[row]) / column[row])
            least, most = scores[axis] + np.minimum(least, 0), scores[axis] + np.maximum(most, 0)
            moved = _truncated_normal(chances[axis], least, most)
            values += column[:, None] * (moved - scores[axis])
            scores[axis] = moved
    return np.asarray(axes.T @ scores)


def _truncated_normal(chances: Floats, low: Floats, high: Floats) -> Floats:
    """Quantiles, exact far into a tail, and many times faster than `scipy.stats.truncnorm`'s."""
    side = np.where(low > -high, -1, 1)
    near, far = log_ndtr(np.maximum(side * low, side * high)), np.minimum(side * low, side * high)
    logs = near + np.log1p(chances * np.expm1(log_ndtr(far) - near))
    return np.asarray(np.clip(side * ndtri_exp(logs), low, high))


def _nothing_inside() -> RunError:
    return RunError(
        "the distribution between segments lies wholly outside the parameters' bounds, so nothing "
        "can be drawn from it. Widen the bounds."
    )
