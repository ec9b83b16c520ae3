"""A surrogate in the models' place, for a sampler's work on the cluster."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Integers
from simcred.core.likelihood.forms import SharedError
from simcred.core.surrogate.surrogate import Surrogate
from simcred.models.guard import Guard
from simcred.models.protocol import Failure
from simcred.tasks.calibrate import PointFailure, Points, Predictions

_TILE_ROWS = 1024
_EXPECTED = PointFailure(0, Failure("not finite", "It failed in the runs around this point."))


@dataclass(frozen=True)
class StandIn:
    surrogate: Surrogate

    def tile_rows(self, count: int) -> int:
        return min(_TILE_ROWS, self.surrogate.rows_at_once)

    def predict(self, points: Points, guard: Guard) -> Predictions:
        channels, works = self.surrogate.channels, self.surrogate.sides(points.scores) > 0
        values = [np.full((len(points), len(one.measured)), np.nan) for one in channels]
        errors: list[list[tuple[Integers, SharedError]]] = [[] for _ in channels]
        live = np.flatnonzero(works)
        for piece in self.surrogate.pieces(points.scores[live]):
            values[piece.channel][live[piece.rows]] = piece.predicted
            errors[piece.channel].append((live[piece.rows], piece.error))
        return Predictions(
            values, dict.fromkeys(np.flatnonzero(~works).tolist(), _EXPECTED), errors
        )
