"""Sets of instants: merging them, and reading a history between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers


def slack(*grids: Floats) -> float:
    """How far apart two spellings of one instant may be, as 0.3 and 3 * 0.1 are."""
    step = min((float(np.diff(grid).min()) for grid in grids if len(grid) > 1), default=np.inf)
    rounding = 4 * float(np.spacing(max(abs(grid[[0, -1]]).max() for grid in grids)))
    return rounding if step == np.inf else min(max(1e-7 * step, rounding), step / 4)


def merged(grids: Sequence[Floats]) -> tuple[Floats, list[Integers]]:
    """The union of increasing grids, and where each grid's instants stand in it."""
    if len(grids) == 1:
        return grids[0], [np.arange(len(grids[0]))]
    instants = np.unique(np.concatenate(grids))
    instants = instants[np.diff(instants, prepend=-np.inf) > slack(*grids)]
    return instants, [np.searchsorted(instants, grid, side="right") - 1 for grid in grids]


@dataclass(frozen=True)
class Resampling:
    """Linear interpolation from a model's grid to other instants, a block of the grid at a time."""

    left: Integers  # (instant,) the grid's instant at or before each
    right: Integers  # (instant,) the one at or after it
    weight: Floats  # (instant,) of the right one

    @classmethod
    def between(cls, grid: Floats, instants: Floats) -> "Resampling":
        """Instants outside the grid get its nearest end: the caller must not use them."""
        if np.array_equal(grid, instants):  # A long record then needs no working copies.
            return cls(same := np.arange(len(grid)), same, np.zeros(len(grid)))
        near = slack(grid, instants)
        left = np.clip(np.searchsorted(grid, instants + near, side="right") - 1, 0, None)
        between = (instants - grid[left] > near) & (left < len(grid) - 1)
        right = left + between
        weight = np.zeros(len(instants))
        np.divide(instants - grid[left], grid[right] - grid[left], out=weight, where=between)
        return cls(left, right, weight)

    def of(self, values: Floats) -> Floats:
        """Resample whole histories, over (..., time)."""
        resampled = values.take(self.left, axis=-1)
        if len(between := np.flatnonzero(self.weight)):
            left, right = resampled[..., between], values.take(self.right[between], axis=-1)
            with np.errstate(invalid="ignore"):
                resampled[..., between] = left + self.weight[between] * (right - left)
        return resampled

    def within(self, block: slice) -> "BlockResampling":
        """The part that can be worked out once this block is known, and not before."""
        start, stop = map(int, np.searchsorted(self.right, [block.start, block.stop]))
        left, right = self.left[start:stop] - block.start, self.right[start:stop] - block.start
        weight = self.weight[start:stop]
        direct = stop > start and not weight.any() and bool((np.diff(right) == 1).all())
        columns = slice(int(right[0]), int(right[-1]) + 1) if direct else None
        return BlockResampling(slice(start, stop), left, right, weight, columns)


@dataclass(frozen=True)
class BlockResampling:
    instants: slice
    left: Integers  # -1 is the last instant of the block before
    right: Integers
    weight: Floats
    columns: slice | None  # where the instants are simply some of the block's own

    def __call__(self, values: Floats, before: Floats) -> Floats:
        """Resample values over (realization, time), given the instant before the block."""
        if self.columns is not None:
            return values[:, self.columns]
        left, right = values.take(self.left, axis=1), values.take(self.right, axis=1)
        left[:, self.left < 0] = before[:, None]
        with np.errstate(invalid="ignore"):  # The kernel reports what is not finite.
            return left + self.weight * (right - left)
