"""The residuals' slopes, by differences whose steps are sized by their effect, whatever the units.

One step serves both ways, so forward differences become central for one more run an unknown. Those
also show how far each unknown can move before its effect bends.
"""

from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.minimax.runs import Run
from simcred.core.minimax.terrain import Terrain

_PASSES = 7


@dataclass(frozen=True)
class Tangent:
    """Arrays are over (unknown,) unless they say otherwise."""

    run: Run
    slopes: Floats  # (unknown, measurement)
    effects: Floats  # each one's steepest slope
    errors: Floats  # of the slopes, as a share of the effect; NaN if the model fails on both sides
    taken: Floats  # the steps
    wanted: Floats  # better steps
    lengths: Floats  # a large move: it changes the residuals by their swing, or bends their course
    central: bool = False


def forward(terrain: Terrain, run: Run, last: Tangent | None = None) -> Tangent:
    """`last` is a tangent nearby, whose scales are tried first."""
    domain, point, size = terrain.domain, run.point, len(run.point)
    steps = terrain.first_steps(point) if last is None else last.wanted
    straight = last.lengths if last and last.central else _guessed_lengths(terrain, point)
    slopes, empty = np.zeros((size, len(run.row))), np.zeros(size)
    blank = Tangent(run, slopes, empty, empty + np.nan, empty, steps, straight)
    return _differenced(terrain, blank, np.flatnonzero(domain.low < domain.high))


def central(terrain: Terrain, tangent: Tangent) -> Tangent:
    """Of second order, also at a bound or beside a failure of the model."""
    if tangent.central:
        return tangent
    tangent = replace(tangent, slopes=tangent.slopes.copy())
    pending = np.flatnonzero(tangent.taken)
    for _ in range(3):
        tangent = _bent(terrain, tangent, pending)
        unfit = np.abs(np.log10(np.abs(tangent.wanted / tangent.taken))) > 1
        pending = pending[unfit[pending]]
        if not len(pending):
            break
        tangent = _differenced(terrain, tangent, pending)
    return replace(tangent, central=True)


def _differenced(terrain: Terrain, tangent: Tangent, pending: Integers) -> Tangent:
    """The slopes are filled in place."""
    run, slopes, straight = tangent.run, tangent.slopes, tangent.lengths
    noise, longest = terrain.noise(run), _longest_steps(terrain, run.point)
    effects, errors, taken = tangent.effects.copy(), tangent.errors.copy(), tangent.taken.copy()
    wanted = np.clip(tangent.wanted, -longest, longest)
    for attempt in range(_PASSES):
        steps, again = terrain.domain.inward(run.point, wanted), []
        for index, found in zip(pending, _slopes(terrain, run, steps, pending), strict=True):
            effect, step = np.abs(found).max(), abs(steps[index])
            if not np.isfinite(effect):
                wanted[index] = -steps[index] / (30 if attempt % 2 else 1)
                if np.isnan(errors[index]):
                    again.append(index)
                continue
            if effect == 0 and effects[index] > 0:
                continue
            slopes[index], effects[index], taken[index] = found, effect, steps[index]
            better = min(_best_step(terrain, run, effect, straight[index], step), longest[index])
            wanted[index] = np.copysign(better, steps[index])
            bend = step / min(terrain.swing(run) / effect, straight[index])
            errors[index] = min(noise / (effect * step) + bend, 1)
            if not 1 / 30 < better / step < (10 if effect * step > 100 * noise else 2):
                again.append(index)
        pending = np.array(again, int)
    lengths = _lengths(terrain, run, effects, straight)
    return Tangent(run, slopes, effects, errors, taken, wanted, lengths)


def _bent(terrain: Terrain, tangent: Tangent, pending: Integers) -> Tangent:
    """Take each slope to second order, in place, with a run on the other side."""
    run, domain, taken, slopes = tangent.run, terrain.domain, tangent.taken, tangent.slopes
    errors, wanted, straight = tangent.errors.copy(), tangent.wanted.copy(), tangent.lengths.copy()
    noise, longest = terrain.noise(run), _longest_steps(terrain, run.point)
    magnitudes, effects = domain.magnitudes(run.point), tangent.effects.copy()
    halves = (run.point + taken / 2) - run.point
    back = domain.inward(run.point, -taken)
    for steps in (np.where(back * taken < 0, back, halves), halves):
        again = []
        for index, other in zip(pending, _slopes(terrain, run, steps, pending), strict=True):
            if not np.isfinite(other).all():
                again.append(index)
                continue
            bends, step = (slopes[index] - other) / (taken[index] - steps[index]), abs(taken[index])
            slopes[index] -= bends * taken[index]
            effects[index] = effect = np.abs(slopes[index]).max()
            rounding = (1 if steps[index] * taken[index] < 0 else 4) * noise / step
            if (bend := np.abs(bends).max()) > 4 * rounding / step:
                # Where an effect turns round, the bend alone says how far is far.
                turning = min(np.sqrt(run.worst / bend), magnitudes[index])
                straight[index] = max(effect / bend, turning)
            else:
                straight[index] = max(straight[index], effect * step / (4 * rounding))
            better = min(_best_step(terrain, run, effect, straight[index], step), longest[index])
            wanted[index] = np.copysign(better if effect else step, taken[index])
            errors[index] = min(rounding / effect + (bend * step / effect) ** 2, 1) if effect else 1
        pending = np.array(again, int)
    lengths = _lengths(terrain, run, effects, straight)
    return Tangent(run, slopes, effects, errors, taken, wanted, lengths)


def _slopes(terrain: Terrain, run: Run, steps: Floats, chosen: Integers) -> Floats:
    rows = terrain.runs.rows(terrain.domain.clip(run.point + np.diag(steps)[chosen]))
    rows -= run.row
    rows /= steps[chosen, None]
    return rows


def _best_step(terrain: Terrain, run: Run, effect: float, straight: float, step: float) -> float:
    """It balances rounding against bending."""
    noise, swing = terrain.noise(run), terrain.swing(run)
    if effect == 0:
        return 100 * step
    length = min(swing / effect, straight)
    visible = max(np.sqrt(noise) * np.sqrt(swing) / 10, 10 * noise) / effect
    return float(max(length * np.cbrt(noise / effect / length), visible))


def _longest_steps(terrain: Terrain, point: Floats) -> Floats:
    magnitudes = terrain.domain.magnitudes(point)
    return np.where(terrain.sized, magnitudes / 4, np.maximum(magnitudes / 4, 1e9))


def _guessed_lengths(terrain: Terrain, point: Floats) -> Floats:
    domain = terrain.domain
    lengths = np.where(terrain.sized, domain.magnitudes(point), np.inf)
    return np.where((domain.low > 0) | (domain.high < 0), np.abs(point), lengths)


def _lengths(terrain: Terrain, run: Run, effects: Floats, straight: Floats) -> Floats:
    lengths = np.minimum(terrain.swing(run) / effects, straight)
    return np.where(np.isfinite(lengths), lengths, terrain.domain.magnitudes(run.point))
