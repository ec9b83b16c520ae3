"""The emulators of a problem's sites, with the measurements that they are to match."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.forms import SharedError
from simcred.core.ranges import blocks
from simcred.core.surrogate.emulator import Emulator

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Piece:
    """One channel's predictions at the points where one patch speaks."""

    channel: int
    rows: Integers
    predicted: Floats  # (row, n)
    error: SharedError  # in logarithms under lognormal noise, with an orthonormal basis


@dataclass(frozen=True)
class Weighed:
    log_likelihood: Floats  # (point,)
    noise: Floats  # (point, channel), a draw of its deviation
    error: Floats  # (point, channel), the length of the stated error over all measurements


@dataclass(frozen=True, eq=False)
class Surrogate:
    emulators: Sequence[Emulator]  # by site
    channels: Sequence[Channel]  # of the sites in turn

    def inflated(self, factor: float) -> "Surrogate":
        emulators = [replace(one, inflation=factor * one.inflation) for one in self.emulators]
        return replace(self, emulators=emulators)

    @property
    def rows_at_once(self) -> int:
        return max(_VALUES_AT_ONCE // sum(len(one.measured) for one in self.channels), 1)

    def sides(self, scores: Floats) -> Floats:
        """Positive where every site's model works. Between -1 and 1 no run says."""
        sides: Floats = np.min([one.sides(scores) for one in self.emulators], axis=0)
        return sides

    def pieces(self, scores: Floats) -> Iterator[Piece]:
        first = 0
        for emulator in self.emulators:
            for rows, estimates in emulator.estimates(scores):
                for index, one in enumerate(estimates, first):
                    predicted = _predicted(self.channels[index], one.residuals)
                    yield Piece(index, rows, predicted, SharedError(one.basis, one.std))
            first += len(emulator.patches[0].shapes)

    def weighed(
        self, scores: Floats, with_error: bool = True, instead: Sequence[Floats] | None = None
    ) -> Weighed:
        """As if the model never failed. `instead` are predictions (point, n) for each channel."""
        logs = np.zeros(len(scores))
        noise, error = np.full((2, len(scores), len(self.channels)), np.nan)
        for block in blocks(0, len(scores), self.rows_at_once):
            for piece in self.pieces(scores[block]):
                rows, index = block.start + piece.rows, piece.channel
                predicted = piece.predicted if instead is None else instead[index][rows]
                stated = piece.error if with_error else None
                own, nuisance = self.channels[index].evaluate(predicted, index, rows, stated)
                logs[rows] += own
                noise[rows, index] = nuisance[:, 0]
                error[rows, index] = np.linalg.norm(piece.error.std, axis=1)
        return Weighed(logs, noise, error)


def _predicted(channel: Channel, residuals: Floats) -> Floats:
    if channel.lognormal:
        with np.errstate(over="ignore"):
            return channel.measured * np.exp(-residuals)
    return channel.measured - residuals
