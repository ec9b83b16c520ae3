"""Which combinations of the unknowns the data determine, whatever their units and the noise.

With the Jacobian's columns scaled to length 1, a combination is undetermined if its effect on the
output is no more than the errors of the derivatives could make.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.least_squares.slopes import Slopes, factors_of

_SAFETY = 3


@dataclass(frozen=True)
class Directions:
    determined: Floats  # (unknown, direction), in the unknowns' units
    # (combination, unknown), of length 1 with each unknown in units of its own effect
    undetermined: Floats  # those that involve an unknown of interest
    harmless: Floats  # those of nuisance unknowns alone


def directions(slopes: Slopes, nuisance: Flags) -> Directions:
    size = len(nuisance)
    jacobian = slopes.factors[..., :-1].reshape(-1, size)
    norms = np.linalg.norm(jacobian, axis=0)
    errors = np.nan_to_num(slopes.errors, nan=1)
    effective = (norms > 0) & (_SAFETY * errors < 1)
    norms = np.where(effective, norms, 1)
    jacobian, identity = jacobian / norms * effective, np.eye(size)

    def split(basis: Floats, among: Flags) -> tuple[Floats, Floats]:
        turns = np.linalg.svd(jacobian @ basis[:, among & effective], full_matrices=False)
        combinations = basis[:, among & effective] @ turns.Vh.T
        seen = _SAFETY * np.linalg.norm(errors[:, None] * combinations, axis=0) < turns.S
        unseen = np.column_stack([identity[:, among & ~effective], combinations[:, ~seen]])
        return combinations[:, seen], (unseen / np.linalg.norm(unseen, axis=0)).T

    absorbing, harmless = split(identity, nuisance)
    # Each unknown of interest moves with the nuisance that best makes up for it.
    offset = absorbing @ np.linalg.lstsq(jacobian @ absorbing, jacobian, rcond=0)[0]
    seen, undetermined = split(identity - offset, ~nuisance)
    return Directions(np.column_stack([absorbing, seen]) / norms[:, None], undetermined, harmless)


def unseen_combinations(columns: Floats, errors: Floats) -> tuple[Floats, Flags]:
    """Those (combination, unknown) that have no effect, and the pairs of unknowns that they join.

    `columns` are slopes over (unknown, value), and `errors` their relative errors.
    """
    rows = np.vstack([columns, np.zeros(columns.shape[1])])
    factors = factors_of(rows, [slice(0, rows.shape[1])])
    slopes = Slopes(0 * errors, rows[-1], factors, errors, 0 * errors)
    unseen = directions(slopes, np.zeros(len(errors), bool)).undetermined
    doubt = np.clip(10 * errors[errors < 1 / 3].max(initial=0), 1e-3, 0.1)
    involved = np.linalg.norm(unseen, axis=0) > doubt
    return unseen, (np.abs(unseen.T @ unseen) > doubt**2) & np.outer(involved, involved)
