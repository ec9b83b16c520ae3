"""The proposal: a mixture of Student-t densities, each bent to follow a curved ridge."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from simcred.core.arrays import Flags, Floats, Integers

_MOST_BENDING_AXES = 8
_SHELL_SHARES = np.array([0.93, 0.07])  # a component's core, and its heavy-tailed copy
_SHELL_SCALES = np.array([1.0, 1.4])


@dataclass(frozen=True)
class Component:
    """A map from points to round coordinates: each principal axis, less a quadratic in longer ones.

    That shear keeps volumes, so the density stays exact. It starts from the scores or from their
    probabilities, in which a ridge between uniform priors is straighter.
    """

    centre: Floats  # (d,)
    axes: Floats  # (d, d), orthonormal rows, the longest first
    lengths: Floats  # (d,)
    bend: Floats  # (term, d)
    spreads: Floats  # (d,), what the bend leaves of each length, as a share
    in_probabilities: bool = False

    @classmethod
    def ball(cls, centre: Floats, radius: float) -> "Component":
        count = len(centre)
        straight = np.zeros((len(term_factors(count)[0]), count))
        return cls(centre, np.eye(count), np.full(count, radius), straight, np.ones(count))

    def log_stretch(self, points: Floats) -> Floats:
        """The map's Jacobian at each point."""
        base = log_prior(points) if self.in_probabilities else np.zeros(len(points))
        return base - float(np.log(self.lengths * self.spreads).sum())

    def principal(self, points: Floats) -> Floats:
        start = ndtr(points) if self.in_probabilities else points
        return (start - self.centre) @ (self.axes.T / self.lengths)

    def rounded(self, points: Floats) -> Floats:
        along = self.principal(points)
        return (along - terms(along) @ self.bend) / self.spreads if self.bend.any() else along

    def placed(self, rounded: Floats) -> Floats:
        """The inverse of `rounded`; NaN where a probability would not lie between 0 and 1."""
        along = rounded * self.spreads
        for axis in np.flatnonzero(self.bend.any(axis=0)):
            along[:, axis] += terms(along) @ self.bend[:, axis]
        start = self.centre + (along * self.lengths) @ self.axes
        return ndtri(start) if self.in_probabilities else start


@cache
def term_factors(dimensions: int) -> tuple[Integers, Integers]:
    """The terms 1, x, xx, y, yx, yy, z... as pairs of axes counted from 1, with 0 for none."""
    later, earlier = np.tril_indices(min(dimensions - 1, _MOST_BENDING_AXES) + 1)
    return later, earlier


def terms(along: Floats) -> Floats:
    later, earlier = term_factors(along.shape[1])
    factors = np.ones((later[-1] + 1, len(along)))
    factors[1:] = along.T[: later[-1]]
    products: Floats = factors[later] * factors[earlier]
    return products.T


@dataclass(frozen=True)
class Mixture:
    components: tuple[Component, ...]
    shares: Floats

    @classmethod
    def prior(cls, dimensions: int) -> "Mixture":
        return cls((Component.ball(np.zeros(dimensions), 1.0),), np.ones(1))

    @classmethod
    def blend(cls, *parts: tuple[float, "Mixture"]) -> "Mixture":
        shares = np.concatenate([share * part.shares for share, part in parts])
        return cls(tuple(c for _, part in parts for c in part.components), shares / shares.sum())

    @property
    def dimensions(self) -> int:
        return len(self.components[0].centre)

    @property
    def thinnest(self) -> float:
        """The least width of the heaviest component."""
        heaviest = self.components[np.argmax(self.shares)]
        return float(np.min(heaviest.lengths * heaviest.spreads))

    def holds(self, points: Floats) -> Flags:
        """Whether each lies well within a component."""
        nearest = np.min([_squared(one.rounded(points)) for one in self.components], axis=0)
        within: Flags = nearest < 2 * self.dimensions + 4
        return within

    def log_density(self, points: Floats) -> Floats:
        return log_sum(self.log_parts(points))

    def log_parts(self, points: Floats, shells: int = 2) -> Floats:
        """The density's summands over (shell and component, point). The cores come first."""
        count = self.dimensions
        squares = np.array([_squared(one.rounded(points)) for one in self.components])
        levels = np.log(self.shares)[:, None] + [one.log_stretch(points) for one in self.components]
        parts = []
        for shell in range(shells):
            freedom, scale = _freedoms(count)[shell], _SHELL_SCALES[shell]
            power, width = (freedom + count) / 2, freedom * scale**2
            peak = math.lgamma(power) - math.lgamma(freedom / 2)
            peak += math.log(_SHELL_SHARES[shell]) - count / 2 * math.log(math.pi * width)
            parts.append(levels + peak - power * np.log1p(squares / width))
        return np.concatenate(parts)

    def draw(self, count: int, random: Generator) -> Floats:
        shares = np.outer(_SHELL_SHARES, self.shares).ravel()
        shell, chosen = np.divmod(random.choice(len(shares), count, p=shares), len(self.shares))
        freedom = _freedoms(self.dimensions)[shell]
        scales = _SHELL_SCALES[shell] * np.sqrt(freedom / random.chisquare(freedom))
        points = scales[:, None] * random.standard_normal((count, self.dimensions))
        for index in np.unique(chosen):
            points[chosen == index] = self.components[index].placed(points[chosen == index])
        return np.asarray(points)

    def near(self, points: Floats, steps: Floats, random: Generator) -> Floats:
        """A Crank-Nicolson step, of a size from 0 to 1, in a component that could have drawn each.

        It is reversible for the mixture, so it is accepted by the same rule as a fresh draw.
        """
        parts = self.log_parts(points)
        drawn_by = np.argmax(parts + random.gumbel(size=parts.shape), axis=0)
        shell, chosen = np.divmod(drawn_by, len(self.shares))
        freedom = _freedoms(self.dimensions)[shell]
        widths = freedom * _SHELL_SCALES[shell] ** 2
        divisors = random.chisquare(freedom + self.dimensions)
        moved = steps[:, None] * random.standard_normal(points.shape)
        for index in np.unique(chosen):
            rows, component = chosen == index, self.components[index]
            rounded = component.rounded(points[rows])
            scales = np.sqrt((widths[rows] + _squared(rounded)) / divisors[rows])
            kept = np.sqrt(1 - steps[rows] ** 2)
            moved[rows] = component.placed(kept[:, None] * rounded + scales[:, None] * moved[rows])
        return moved


def log_prior(points: Floats) -> Floats:
    return np.asarray(-(_squared(points) + points.shape[1] * math.log(2 * math.pi)) / 2)


def log_sum(logs: Floats) -> Floats:
    """Over the first axis. SciPy's `logsumexp` takes several times as long on these sizes."""
    top = logs.max(axis=0, initial=-np.finfo(float).max)
    with np.errstate(divide="ignore"):
        total: Floats = top + np.log(np.exp(logs - top).sum(axis=0))
    return total


def _freedoms(dimensions: int) -> Floats:
    """A core with few degrees of freedom in many dimensions would mostly miss a normal's shell."""
    return np.array([12.0 + 3 * dimensions, 3.0])


def _squared(vectors: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", vectors, vectors)
    return squares
