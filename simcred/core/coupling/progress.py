"""Telling an iteration that diverges or stalls from one that has met the models' rounding."""

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.problem import Iterate, Sweep, chosen, largest, peak

_GAIN = 0.9  # A residual must fall to this share of its best to count as progress.
_PATIENCE, _MOST_PATIENCE = 3, 40  # iterations without any, before a look at rounding, and in all
_BLOW_UP, _RISES = 1e6, 6
_VANISHED = 1e-13  # of the most that a link has been
_PROBES = (1.0, 3.7)  # residuals
_JUMPS = 10  # of rounding, which an iteration amplifies


class Progress:
    def __init__(self, first: Iterate) -> None:
        self._first = self._worst = self._least = largest(np.abs(first.residual))
        self._least_share = largest(np.abs(first.residual) / first.size)
        self._peak = np.zeros_like(first.size)
        count = len(self._first)
        self._idle, self._rises = np.zeros((2, count), np.int64)
        self._patience = np.full(count, _PATIENCE)

    def note(self, here: Iterate, going: Flags) -> None:
        """Far from the solution, a residual may fall in only one of these two senses."""
        residual = np.abs(here.residual)
        plain, share = largest(residual), largest(residual / here.size)
        lower, lower_share = plain < _GAIN * self._least, share < _GAIN * self._least_share
        self._least = np.where(lower, plain, self._least)
        self._least_share = np.where(lower_share, share, self._least_share)
        self._idle = np.where(lower | lower_share, 0, self._idle + going)
        self._rises += plain > self._worst
        self._worst = np.maximum(self._worst, plain)

    def zeroed(self, here: Iterate, links: Floats, going: Flags) -> Floats:
        """A link that has all but vanished is tried at zero, which it could only ever approach."""
        self._peak = np.maximum(self._peak, peak(here.links))
        vanished = going[:, None, None] & (peak(links) < _VANISHED * self._peak)
        self._peak[vanished] = 0
        return np.where(vanished, 0.0, links)

    def is_hopeless(self) -> Flags:
        blown_up = (self._rises >= _RISES) & (self._worst > _BLOW_UP * self._first)
        return blown_up | (self._idle >= _MOST_PATIENCE)

    def has_grown(self) -> Flags:
        return (self._rises >= 2) & (self._worst > 2 * self._first)

    def is_stalled(self) -> Flags:
        return self._idle >= self._patience

    def wait_longer(self, rows: Flags) -> None:
        self._patience = np.where(rows, self._patience + _PATIENCE, self._patience)


def rounding(sweep: Sweep, here: Iterate, wanted: Flags) -> Floats:
    """The residual that the models' own rounding explains, over (problem, 1, link).

    Across so short a way a smooth model is straight, however slowly it converges. A rounded one
    jumps.
    """
    returned, jump = here.links + here.residual, np.zeros_like(here.size)
    for probe in _PROBES:
        move = chosen(wanted, probe * here.residual, 0.0)
        bend = sweep(here.links + move) + sweep(here.links - move) - 2 * returned
        bend = np.where(np.isfinite(bend), np.abs(bend), 0.0)
        jump = np.maximum(jump, bend.max(axis=1, keepdims=True))
    return _JUMPS * jump
