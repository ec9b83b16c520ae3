"""The emulators of a problem's sites, with the measurements that they are to match."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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
    """Its error counts only up to `most_error`, the most that it is where the data are met best.

    A larger one would pass for a discrepancy. It would explain what the model itself cannot fit,
    and so draw the posterior to wherever least is known.
    """

    emulators: Sequence[Emulator]  # by site
    channels: Sequence[Channel]  # of the sites in turn
    most_error: Floats | None = None  # (channel,) as a length over all measurements
    inflation: float = 1.0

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
                    error = SharedError(one.basis, self.inflation * self._capped(one.std, index))
                    yield Piece(index, rows, predicted, error)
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

    def _capped(self, std: Floats, channel: int) -> Floats:
        if self.most_error is None:
            return std
        lengths = np.maximum(np.linalg.norm(std, axis=1, keepdims=True), 1e-300)
        capped: Floats = std * np.minimum(self.most_error[channel], lengths) / lengths
        return capped


def _predicted(channel: Channel, residuals: Floats) -> Floats:
    if channel.lognormal:
        with np.errstate(over="ignore"):
            return channel.measured * np.exp(-residuals)
    return channel.measured - residuals
