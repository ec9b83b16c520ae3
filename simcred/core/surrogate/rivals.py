"""Where the model might fit about as well as at its best run, for all that the surrogate knows.

This is history matching (Craig and others 1997) as a density: a point is given up only once its
residual is long beside both the best run's and the stated error. It guards the other modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simcred.core.arrays import Floats
from simcred.core.ranges import blocks
from simcred.core.sampling.mixture import log_prior
from simcred.core.surrogate.frames import Frame
from simcred.core.surrogate.rough_draws import rough_draws
from simcred.core.surrogate.surrogate import Surrogate

CAUTION = 2.0  # times the stated error, while runs are being placed

_TOLERANCE = 0.5  # of the best run's residual
_UNRESOLVED = 0.25  # the error, as a share of the tolerance, that could hide a mode


@dataclass(frozen=True)
class Rivals:
    draws: Floats  # (n, d)
    errors: Floats  # (n,) stated, as a share of the tolerance

    @property
    def unresolved(self) -> float:
        """The share of the draws where a mode could hide."""
        return float(np.sum(self.errors > _UNRESOLVED) / max(len(self.errors), 1))


def rivals(
    surrogate: Surrogate, frames: Sequence[Frame], runs: Floats, random: Generator
) -> Rivals:
    """`surrogate` has its whole error, and `runs` (n, d) are those so far."""
    cautious, tolerances = replace(surrogate, inflation=CAUTION), _tolerances(surrogate, runs)
    draws = rough_draws(surrogate, lambda at: _nearness(cautious, tolerances, at), frames, random)
    errors = surrogate.weighed(draws, with_error=False).error / tolerances
    return Rivals(draws, errors.max(axis=1))


def _tolerances(surrogate: Surrogate, runs: Floats) -> Floats:
    """Over (channel,), as lengths over all measurements."""
    plain = surrogate.weighed(runs, with_error=False)
    merits = np.where(surrogate.sides(runs) > 0, plain.log_likelihood + log_prior(runs), -np.inf)
    best = merits.argmax()
    lengths = np.empty(len(surrogate.channels))
    for piece in surrogate.pieces(runs[[best]]):
        channel = surrogate.channels[piece.channel]
        noise = np.nan_to_num(plain.noise[best, piece.channel]) + channel.rounding
        misfit = _TOLERANCE * np.linalg.norm(channel.residuals(piece.predicted))
        lengths[piece.channel] = max(misfit, noise)
    return lengths


def _nearness(surrogate: Surrogate, tolerances: Floats, scores: Floats) -> Floats:
    """The normal log density of the residuals, with the tolerance for noise."""
    logs = np.zeros(len(scores))
    for block in blocks(0, len(scores), surrogate.rows_at_once):
        for piece in surrogate.pieces(scores[block]):
            tolerance = tolerances[piece.channel]
            residuals = surrogate.channels[piece.channel].residuals(piece.predicted) / tolerance
            along, variances = residuals @ piece.error.basis, 1 + (piece.error.std / tolerance) ** 2
            across = residuals - along @ piece.error.basis.T
            squares = (across**2).sum(axis=1) + (along**2 / variances + np.log(variances)).sum(
                axis=1
            )
            logs[block.start + piece.rows] -= squares / 2
    return logs
