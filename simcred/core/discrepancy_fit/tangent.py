"""A stage's model linearised at one point, and which unknowns the data determine there."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.discrepancy_fit.journal import digest
from simcred.core.discrepancy_fit.misfit import Journalled
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.least_squares.determined import unseen_combinations
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.problem import Measured
from simcred.core.least_squares.roughness import roughness
from simcred.core.least_squares.slopes import differences, errors_left
from simcred.core.least_squares.tangents import Terrain, effects, tangents

_SIX_DIGITS = 1e-6
_RETAKES = 4


@dataclass(frozen=True)
class Tangent:
    point: Floats  # (unknown,)
    misfit: Floats  # (value,): measured less `Stage.predicted`
    slopes: Floats  # (unknown, value): of the latter
    errors: Floats  # (unknown,): relative; NaN where the model fails on both sides
    roughness: Floats  # (value,): the deviation of the model's own rounding


def tangent_at(stage: Stage, point: Floats) -> Tangent:
    """In every unknown. Each channel counts by its own spread here, whatever its weight."""
    predicted, places = stage.predicted(point[None])[0], stage.places.values()
    residuals = Journalled(
        lambda points, _: np.split(stage.predicted(points), [k.stop for k in places][:-1], axis=1),
        # Steps suit the model's own values, and not a discrepancy that may dwarf them.
        [Measured(predicted[own], np.zeros(own.stop - own.start, np.int64)) for own in places],
        stage.spreads[[own.start for own in places]],
        stage.journal,
        digest(stage.key, point),
    )
    misfit, row = stage.measured - predicted, np.zeros(len(predicted))
    if not len(point):
        rounding = stage.by_value(residuals.rounding.tolist()) * stage.spreads
        return Tangent(point, misfit, row[None][:0], point, rounding)
    domain = Domain.of(stage.unknowns(point))
    terrain = Terrain(residuals, domain, 0 * point, np.maximum(residuals.rounding, _SIX_DIGITS), 1)
    at = tangents(terrain, point[None], terrain.first_steps(point[None]))
    for _ in range(_RETAKES):
        if at.doubtful[0]:
            at = tangents(terrain, point[None], at.steps)
    sizes = effects(terrain, at)
    rough = roughness(residuals, domain, point, sizes)
    steps = np.cbrt(rough.max()) * np.minimum(1 / sizes, domain.magnitudes(point))
    columns, errors, _ = differences(residuals, domain, point, row, steps, rough)
    rounding = stage.by_value(rough.tolist()) * stage.spreads
    return Tangent(point, misfit, columns[:-1] * stage.spreads, errors, rounding)


@dataclass(frozen=True)
class Determinacy:
    """Flags are over (unknown,), and false for those that are not free."""

    idle: Flags  # It has no effect at all.
    loose: Flags  # It is idle, or others or a polynomial can make up for it.
    absorbed: Flags  # A polynomial has a part in that.
    partners: Flags  # (unknown, unknown): those that make up for each other


def determinacy(stage: Stage, tangent: Tangent, free: Integers) -> Determinacy:
    size, own = len(tangent.point), free < len(stage.problem.parameters)
    idle, loose, absorbed = np.zeros((3, size), bool)
    partners = np.zeros((size, size), bool)
    if len(free):
        even, errors = stage.balanced(), tangent.errors[free]
        columns = even.roots * tangent.slopes[free]
        left = even.project(columns)
        unseen, involved = unseen_combinations(left, errors_left(errors, columns, left))
        idle[free] = ~(columns.any(axis=1) & (errors < 1 / 3))
        loose[free], partners[np.ix_(free, free)] = involved.diagonal(), involved
        without_polynomials = (
            len(unseen_combinations(columns[own], errors[own])[0]) if own.any() else 0
        )
        if without_polynomials < len(unseen):
            absorbed = loose & ~idle
    return Determinacy(idle, loose, absorbed, partners)


def redundant(stage: Stage, moves: Floats, slopes: Floats, doubts: Floats, first: Flags) -> Flags:
    """The fewest moves, over (move, unknown), without which the stage determines the rest.

    `doubts` are the sizes of the slopes' errors, with each channel in units of its spread.
    Those flagged `first` are given up before others that would serve as well.
    """
    even, dropped = stage.balanced(), np.zeros(len(moves), bool)
    left = even.project(moves @ (even.roots * slopes))
    unseen = unseen_combinations(
        left, np.fmin(np.abs(moves) @ doubts / np.linalg.norm(left, axis=1), 1)
    )[0]
    if len(unseen):
        order = qr(unseen * np.where(first, 10, 1), mode="r", pivoting=True)[1]
        dropped[order[: len(unseen)]] = True
    return dropped
