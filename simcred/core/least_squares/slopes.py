"""Second-order differences at one point, each with its best step and an estimate of its error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.residuals import Residuals

_GOOD_ENOUGH = 1e-8
_PASSES = 5


@dataclass(frozen=True)
class Slopes:
    point: Floats  # (unknown,)
    row: Floats  # (value,): the residuals
    factors: Floats  # (channel, unknown + 1, unknown + 1): R of the QR of [Jacobian, residual]
    errors: Floats  # (unknown,): relative; NaN where the model fails on both sides
    steps: Floats  # (unknown,)

    @property
    def sums(self) -> Floats:
        return np.asarray(np.sum(self.factors[..., -1] ** 2, axis=-1))


def slopes_at(
    residuals: Residuals,
    domain: Domain,
    point: Floats,
    row: Floats,
    steps: Floats,
    roughness: Floats,
) -> Slopes:
    # A projection may leave only rounding of a slope. Its size before that shows when.
    whole = residuals.unprojected()
    before = row if whole is residuals else whole(point[None])[0]
    columns, errors, steps = differences(whole, domain, point, before, steps, roughness)
    if whole is not residuals:
        left = residuals.project(columns[:-1])
        columns, errors = np.vstack([left, row]), errors_left(errors, columns[:-1], left)
    return Slopes(point, row, factors_of(columns, residuals.channels()), errors, steps)


def errors_left(errors: Floats, columns: Floats, left: Floats) -> Floats:
    """The relative errors of what is `left` of the columns, which are over (unknown, value)."""
    before, after = np.linalg.norm(columns, axis=1), np.linalg.norm(left, axis=1)
    growth = np.divide(before, after, out=np.full_like(after, np.inf), where=after > 0)
    return np.asarray(np.minimum(errors * growth, 1))


def factors_of(columns: Floats, channels: Sequence[slice]) -> Floats:
    factors = np.zeros((len(channels), len(columns), len(columns)))
    for factor, channel in zip(factors, channels, strict=True):
        if count := channel.stop - channel.start:
            factor[:count] = np.linalg.qr(columns[:, channel].T, mode="r")
    return factors


def differences(
    residuals: Residuals,
    domain: Domain,
    point: Floats,
    row: Floats,
    steps: Floats,
    roughness: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The slopes over (unknown, value) and then `row`; their errors; and the steps taken.

    Central where there is room, and one-sided at a bound or beside a failure of the model.
    """
    size, noise = len(point), np.sqrt(residuals.counts() @ roughness**2)
    longest = domain.magnitudes(point) / 4
    steps, sides = np.minimum(np.abs(steps), longest), np.zeros(size)
    columns, errors = np.zeros((size + 1, len(row))), np.full(size, np.nan)
    columns[-1], pending = row, np.arange(size)
    for _ in range(_PASSES):
        again = []
        for batch in residuals.batches(len(pending), runs_each=2):
            offsets = _offsets(domain, point, steps, sides)[:, pending[batch]].T
            stencil = point + offsets[..., None] * np.eye(size)[pending[batch], None]
            rows = residuals(domain.clip(stencil.reshape(-1, size))).reshape(len(offsets), 2, -1)
            for index, (one, other), pair in zip(pending[batch], offsets, rows, strict=True):
                first, second = (pair[0] - row) / one, (pair[1] - row) / other
                slope = (first * other - second * one) / (other - one)
                norm = np.linalg.norm(slope)
                if not np.isfinite(norm):
                    sides[index] = np.sign(other if np.isfinite(second).all() else one)
                    steps[index] /= 4
                    again.append(index)
                    continue
                change = norm * abs(one)
                rounding = noise / change * (1 if one * other < 0 else 3)
                bend = np.linalg.norm(first - second) / norm
                truncation = max(bend**2, change**2 / len(row)) if rounding < 0.1 else 0
                error = min(rounding + truncation, 1)
                if not error > errors[index]:
                    columns[index], errors[index] = slope, error
                factor = np.clip(np.cbrt(rounding / (2 * truncation)), 1e-3, 1e3)
                better = min(steps[index] * factor, longest[index])
                if error > _GOOD_ENOUGH and not 1 / 4 < better / steps[index] < 4:
                    steps[index] = better
                    again.append(index)
        if not again:
            break
        pending = np.array(again)
    return columns, np.maximum(errors, _GOOD_ENOUGH), steps


def _offsets(domain: Domain, point: Floats, steps: Floats, sides: Floats) -> Floats:
    """Two for each unknown, over (2, unknown)."""
    up, down = domain.inward(point, steps), domain.inward(point, -steps)
    far = domain.inward(point, 2 * np.where(sides == 0, up, sides * steps))
    central = (sides == 0) & (up * down < 0)
    return np.where(central, [up, down], [(point + far / 2) - point, far])
