"""A site's stand-in: patches at every scale that was met, of which the surest speaks at a point.

One stationary process cannot span a prior and a posterior a thousandth as wide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.likelihood.channel import Channel
from simcred.core.surrogate.compression import rms
from simcred.core.surrogate.failing import Border, fit_border
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.patch import Estimate, Patch, fewest_runs, fit_patch, members

_LOGARITHMIC_KNEE = 3.0
_LARGEST = 1e100  # A residual beyond this has no likelihood.


@dataclass(frozen=True)
class Runs:
    """A site's, in the order in which they were asked for."""

    scores: Floats  # (run, d)
    predicted: Sequence[Floats]  # (run, n) for each channel; NaN where the run failed

    def __len__(self) -> int:
        return len(self.scores)

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        channels = zip(*(one.predicted for one in parts), strict=True)
        return cls(np.vstack([one.scores for one in parts]), [np.vstack(own) for own in channels])


@dataclass(frozen=True, eq=False)
class Emulator:
    patches: Sequence[Patch]  # the surest first; the prior's reaches everywhere
    borders: Sequence[Border]  # the widest first; none if no run failed

    def sides(self, scores: Floats) -> Floats:
        """As `Border.side`, by the finest border that reaches each point."""
        sides, undecided = np.full(len(scores), np.inf), np.ones(len(scores), bool)
        for border in reversed(self.borders):
            if (rows := undecided & (border.frame.radii(scores) <= border.reach)).any():
                sides[rows], undecided[rows] = border.side(scores[rows]), False
        return sides

    def estimates(self, scores: Floats) -> list[tuple[Integers, list[Estimate]]]:
        """For each patch that is used, its rows of the points (M, d), and each channel there."""
        least, chosen = np.full(len(scores), np.inf), np.full(len(scores), -1)
        tried: list[tuple[Patch, Integers, Floats, Floats]] = []
        for patch in self.patches:
            open_to = (least > patch.least_log_error) & (patch.frame.radii(scores) <= patch.reach)
            if len(rows := np.flatnonzero(open_to)):
                coordinates, variance = patch.coordinates(scores[rows])
                better = (error := patch.log_error(variance)) < least[rows]
                least[rows[better]], chosen[rows[better]] = error[better], len(tried)
                tried.append((patch, rows, coordinates, variance))
        found = []
        for number, (patch, rows, coordinates, variance) in enumerate(tried):
            if (own := chosen[rows] == number).any():
                found.append((rows[own], patch.estimates(coordinates[own], variance[own])))
        return found


class Fitter:
    """Makes a site's emulators. A patch whose runs are the same as before is not fitted again."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        self._knees = [
            _LOGARITHMIC_KNEE if one.lognormal else float(rms(one.measured)) for one in channels
        ]
        self._patches: dict[Frame, tuple[Floats, Patch]] = {}

    def worked(self, runs: Runs) -> Flags:
        """Over (run,): whether it has any likelihood."""
        sound = [(np.abs(own) < _LARGEST).all(axis=1) for own in self._residuals(runs)]
        return np.asarray(np.all(sound, axis=0))

    def emulator(self, runs: Runs, frames: Sequence[Frame]) -> Emulator:
        """The first frame is the prior's. At least `fewest_runs` must have worked."""
        worked, residuals = self.worked(runs), self._residuals(runs)
        sound, patches = np.flatnonzero(worked), []
        for frame in frames:
            rows = sound[members(frame, runs.scores[sound])]
            if len(rows) >= fewest_runs(runs.scores.shape[1]):
                patches.append(self._patch(frame, runs.scores[rows], [r[rows] for r in residuals]))
        patches[0] = replace(patches[0], reach=np.inf)
        borders = []
        if not worked.all():
            first, *others = [fit_border(frame, runs.scores, worked) for frame in frames]
            others.sort(key=lambda one: -one.frame.log_volume)
            borders = [replace(first, reach=np.inf), *others]
        return Emulator(sorted(patches, key=lambda one: one.least_log_error), borders)

    def _patch(self, frame: Frame, scores: Floats, residuals: Sequence[Floats]) -> Patch:
        if frame not in self._patches or not np.array_equal(self._patches[frame][0], scores):
            self._patches[frame] = scores, fit_patch(frame, scores, residuals, self._knees)
        return self._patches[frame][1]

    def _residuals(self, runs: Runs) -> list[Floats]:
        return [one.residuals(own) for one, own in zip(self._channels, runs.predicted, strict=True)]
