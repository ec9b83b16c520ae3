"""The least of many small quadratics, each within a box."""

import numpy as np

from simcred.core.arrays import Floats

_RIDGE = 1e-13  # keeps a direction that has no effect from moving


def boxed_minimum(hessians: Floats, gradients: Floats, low: Floats, high: Floats) -> Floats:
    """Minimise g'd + d'Hd/2 over low <= d <= high, which holds 0. All are over (problem, ...).

    It is the primal active-set method. SciPy's solves one problem a call, which would cost more
    than a compiled model's runs.
    """
    count, size = gradients.shape
    diagonal = np.einsum("pii->pi", hessians)
    scales = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    identity = np.eye(size)
    hessians = hessians / scales[:, :, None] / scales[:, None] + _RIDGE * identity
    gradients, lower, upper = gradients / scales, low * scales, high * scales
    steps = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
    if ((steps >= lower) & (steps <= upper)).all():
        return np.asarray(steps / scales)

    problems, steps, slopes = np.arange(count), np.zeros_like(steps), gradients
    held = ((lower == 0) & (slopes > 0)) | ((upper == 0) & (slopes < 0))
    for _ in range(3 * size + 1):
        reduced = np.where(held[:, :, None] | held[:, None], identity, hessians)
        moves = -np.linalg.solve(reduced, np.where(held, 0, slopes)[..., None])[..., 0]
        walls = np.where(moves > 0, upper, lower)
        room = np.divide(walls - steps, moves, out=np.full_like(moves, np.inf), where=moves != 0)
        share = np.minimum(room.min(axis=1, keepdims=True), 1)
        stopped = room <= share
        steps = np.where(stopped, walls, steps + share * moves)
        slopes = gradients + (hessians @ steps[..., None])[..., 0]
        pulls = np.where(held & (share == 1), np.where(steps == lower, -slopes, slopes), 0)
        freed = pulls.max(axis=1) > 0
        if not freed.any() and (share == 1).all():
            break
        held |= stopped
        held[problems[freed], pulls.argmax(axis=1)[freed]] = False
    return np.where(steps <= lower, low, np.where(steps >= upper, high, steps / scales))
