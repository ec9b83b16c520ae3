"""The model linearised at many points at once, with the affine unknowns projected out.

A point's runs are reduced at once to each channel's Gram matrix of [Jacobian, residual]. All that
a descent needs follows from those, so memory does not grow with the number of points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.objective import Objective
from simcred.core.least_squares.quadratic import boxed_minimum
from simcred.core.least_squares.residuals import Residuals

_CANCELLATION = 1e-12  # the least share of a sum of squares that a projection can leave


@dataclass(frozen=True)
class Terrain:
    """The objective over the first `length` instants."""

    residuals: Residuals
    domain: Domain
    affine_steps: Floats  # (unknown,): 0 for those that are searched
    roughness: Floats  # (channel,)
    length: int

    @cached_property
    def affine(self) -> Flags:
        return self.affine_steps > 0

    @cached_property
    def objective(self) -> Objective:
        counts = self.residuals.counts(self.length)
        if self.length < self.residuals.length:
            # A channel that could be fitted exactly would outweigh all the others.
            counts = np.where(counts > len(self.affine) + 2, counts, 0)
        return Objective(counts, self.roughness)

    @cached_property
    def change(self) -> float:
        """What a forward difference should change the output by, to balance its two errors."""
        return float(np.clip(2 * np.sqrt(self.roughness.max()), 1e-7, 0.05))

    def first_steps(self, points: Floats) -> Floats:
        sizes = np.minimum(np.abs(points), self.domain.size)
        steps = self.change * np.where(sizes > 0, sizes, self.domain.size / 100)
        return np.where(self.affine, self.affine_steps, steps)


@dataclass(frozen=True)
class Tangents:
    points: Floats  # (point, unknown)
    steps: Floats  # (point, unknown): for the next differences
    grams: Floats  # (point, channel, unknown + 1, unknown + 1)
    values: Floats  # (point,): of the objective
    doubtful: Flags  # (point,): the derivatives are worth taking again

    def __getitem__(self, chosen: Any) -> "Tangents":
        return Tangents(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __setitem__(self, chosen: Any, others: "Tangents") -> None:
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(others, field.name)

    @property
    def sums(self) -> Floats:
        return self.grams[..., -1, -1]


def tangents(terrain: Terrain, points: Floats, steps: Floats) -> Tangents:
    columns, objective = np.arange(points.shape[1]), terrain.objective
    steps = terrain.domain.inward(points, steps)
    grams = gram_matrices(terrain, points, steps, columns, [terrain.length])[0]
    failed = ~np.isfinite(np.einsum("pcii->pi", grams))
    grams = np.where((failed[:, :, None] | failed[:, None])[:, None], 0, grams)
    better, unfit = _next_steps(terrain, points, steps, grams)
    # Beside a region where the model fails, try the other side.
    better = np.where(failed[:, :-1], -steps / 2, better)
    before = objective(grams[..., -1, -1])
    points, grams = projected(terrain, points, grams, columns)
    values = objective(grams[..., -1, -1])
    # The derivatives were taken before the projection moved the point.
    moved = before - values > 0.05 * objective.counts.sum()
    doubtful = (unfit | failed[:, :-1]).any(axis=1) | moved
    return Tangents(points, better, grams, np.where(failed[:, -1], np.inf, values), doubtful)


def gram_matrices(
    terrain: Terrain, points: Floats, steps: Floats, columns: Integers, lengths: Sequence[int]
) -> Floats:
    """Over (length, point, channel, column + 1, column + 1), from runs to the last length."""
    residuals, size = terrain.residuals, len(columns) + 1
    stencils = np.repeat(points[:, None], size, axis=1)
    stencils[:, np.arange(size - 1), columns] += steps[:, columns]
    stencils = terrain.domain.clip(stencils)
    grams = np.empty((len(lengths), len(points), len(residuals.measured), size, size))
    for batch in residuals.batches(len(points), lengths[-1], size):
        compute = partial(_stretch_grams, residuals, stencils[batch], lengths)
        grams[:, batch] = residuals.reduced((stencils[batch], *lengths), compute)
    units = np.column_stack([steps[:, columns], np.ones(len(points))])[:, None]
    return np.asarray(grams.cumsum(axis=0) / units[..., None] / units[..., None, :])


def _stretch_grams(residuals: Residuals, stencils: Floats, lengths: Sequence[int]) -> Floats:
    """Of the differences and the residual, from each length to the next."""
    count, size, unknowns = stencils.shape
    ends = np.array([0 * residuals.counts(), *map(residuals.counts, lengths)])
    grams = np.empty((len(lengths), count, ends.shape[1], size, size))
    rows = residuals(stencils.reshape(-1, unknowns), lengths[-1]).reshape(count, size, -1)
    rows[:, :-1] -= rows[:, -1:]
    for channel, values in enumerate(residuals.channels(lengths[-1])):
        for stretch in range(len(lengths)):
            part = rows[..., values][..., ends[stretch, channel] : ends[stretch + 1, channel]]
            grams[stretch, :, channel] = part @ part.mT
    return grams


def effects(terrain: Terrain, at: Tangents) -> Floats:
    """The output's change for a unit change of each unknown, at the first point."""
    squares = np.einsum("cii->i", at.grams[0])[:-1]
    return np.asarray(np.sqrt(squares / terrain.objective.counts.sum()))


def projected(
    terrain: Terrain, points: Floats, grams: Floats, columns: Integers
) -> tuple[Floats, Floats]:
    """The points and their matrices, with the affine unknowns at their best within bounds."""
    places = np.flatnonzero(terrain.affine[columns])
    if not len(places):
        return points, grams
    unknowns, points, grams = columns[places], points.copy(), grams.copy()
    low, high = terrain.domain.low[unknowns], terrain.domain.high[unknowns]
    least = _CANCELLATION * grams[..., -1, -1]
    # Each channel's weight depends on what is left of it.
    for _ in range(1 if grams.shape[1] == 1 else 3):
        normal = weighted(terrain.objective, grams)[:, places]
        at = points[:, unknowns]
        moves = boxed_minimum(normal[..., places], normal[..., -1], low - at, high - at)
        points[:, unknowns] = np.clip(at + moves, low, high)
        grams[..., -1] += np.einsum("pcij,pj->pci", grams[..., places], moves)
        grams[..., -1, :] += np.einsum("pcij,pi->pcj", grams[..., places, :], moves)
        grams[..., -1, -1] = np.maximum(grams[..., -1, -1], least)
    return points, grams


def weighted(objective: Objective, grams: Floats) -> Floats:
    """The channels' matrices summed by weight: Gauss-Newton's Hessian, then the gradient."""
    normal = np.einsum("pc,pcij->pij", objective.weights(grams[..., -1, -1]), grams)
    return np.where(np.isfinite(normal).all(axis=(1, 2), keepdims=True), normal, 0)


def _next_steps(
    terrain: Terrain, points: Floats, steps: Floats, grams: Floats
) -> tuple[Floats, Flags]:
    """Steps sized by their effect, whatever the units; and which of these were far from it."""
    squares = np.einsum("pcii->pi", grams) / terrain.objective.counts.sum()
    slopes = np.sqrt(squares[:, :-1] / (1 + squares[:, -1:]))
    taken, wanted = np.abs(steps), terrain.change
    # An unknown of little effect may still bend within a small share of its value.
    visible = max(wanted / 100, 25 * wanted**2)
    sizes = np.minimum(wanted / slopes, np.maximum(np.abs(points) / 100, visible / slopes))
    sizes = np.minimum(sizes, terrain.domain.magnitudes(points) / 4)
    widths = terrain.domain.high - terrain.domain.low
    sizes = np.where(terrain.affine, np.minimum(1 / slopes, widths / 2), sizes)
    sizes = np.where(terrain.affine & (slopes == 0), taken, np.minimum(sizes, 1e4 * taken))
    too_long = ~terrain.affine & (taken > 30 * sizes) & (taken * slopes > 1e-3)
    too_short = (sizes > 30 * taken) & (taken * slopes < 25 * wanted**2)
    return np.copysign(sizes, steps), too_long | too_short
