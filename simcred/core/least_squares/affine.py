"""Which unknowns the model is affine in, found by trial. Those need no search."""

import numpy as np

from simcred.core.arrays import Flags, Floats, rms
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.residuals import Residuals

_BENT = 1e-3  # of the change
_PRINTED = 1e-5  # of the output: what six digits leave of a straight line


def affine_steps(residuals: Residuals, domain: Domain, base: Floats, nuisance: Flags) -> Floats:
    """For each of a jointly affine set, a step that changes the output by its spread; else 0.

    The model runs at `base`. Nuisance unknowns are taken first, as they may exclude a gain.
    """
    size = len(base)
    ends = domain.spread(np.repeat([[0.07], [0.96]], size, axis=1))
    centre = residuals(base[None])[0]
    measured = [
        one.values / scale for one, scale in zip(residuals.measured, residuals.scales, strict=True)
    ]
    output = rms(centre + np.concatenate(measured))
    steps, joint, expected = np.zeros(size), base.copy(), np.zeros_like(centre)
    order = np.argsort(~nuisance, kind="stable")
    for batch in residuals.batches(size, runs_each=2):
        probes = np.where(np.eye(size, dtype=bool)[order[batch], None], ends, base)
        changes = residuals(probes.reshape(-1, size)).reshape(len(probes), 2, -1) - centre
        for index, (below, above) in zip(order[batch], changes, strict=True):
            width = ends[1, index] - ends[0, index]
            across, change = above - below, rms(above - below)
            bend = rms(below + across * (base[index] - ends[0, index]) / width)
            # A parameter with next to no effect here may have any kind of effect elsewhere.
            allowed = _BENT * change + (_PRINTED * output if nuisance[index] else 0)
            if not (np.isfinite(change) and bend < allowed):
                continue
            farther = int(rms(above) > rms(below))
            moved, together = joint.copy(), expected + (below, above)[farther]
            moved[index] = ends[farther, index]
            if steps.any():
                error = rms(residuals(moved[None])[0] - centre - together)
                if not error < allowed + _PRINTED * rms(together):
                    continue
            joint, expected = moved, together
            steps[index] = width / change if change else width
    # A step must also show beside whatever the unknown's own value adds to the output.
    steps = np.where(steps > 0, np.maximum(steps, np.abs(domain.home)), 0)
    return np.minimum(steps, (domain.high - domain.low) / 2)
