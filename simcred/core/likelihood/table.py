"""A costly function of one variable, as polynomial pieces that are narrow where it bends."""

from collections.abc import Callable

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.compiled import compiled

_DEGREE = 7
_NODES = (1 + np.polynomial.chebyshev.chebpts2(_DEGREE + 1)) / 2  # with both ends: pieces join
_CHECKS = (_NODES[1:] + _NODES[:-1])[::3] / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_MOST_HALVINGS = 24
_MOST_PIECES = 4096  # in one round; only a function that is rough with rounding gets there


def tabulated(
    function: Callable[[Floats], Floats], edges: Floats, tolerance: float, relative: float
) -> Floats:
    """Pieces (P, start + width + powers), which go on as straight lines beyond the edges."""
    starts, widths, done = edges[:-1], np.diff(edges), []
    for halving in range(_MOST_HALVINGS + 1):
        points = starts[:, None] + widths[:, None] * np.r_[_NODES, _CHECKS]
        values = function(points.ravel()).reshape(points.shape)
        fitted, checked = values[:, : len(_NODES)], values[:, len(_NODES) :]
        powers = ((fitted - fitted[:, :1])[:, None] * _TO_POWERS).sum(axis=-1)
        powers[:, 0] = fitted[:, 0]
        miss = np.abs(np.polynomial.polynomial.polyval(_CHECKS, powers.T) - checked).max(axis=1)
        good = miss <= tolerance + relative * np.abs(values).min(axis=1)
        if halving == _MOST_HALVINGS or len(starts) > _MOST_PIECES:
            powers[~good, 1], powers[~good, 2:] = (fitted[:, -1] - fitted[:, 0])[~good], 0.0
            good[:] = True
        done.append(np.column_stack([starts, widths, powers])[good])
        if good.all():
            break
        starts, widths = starts[~good], widths[~good] / 2
        starts, widths = np.r_[starts, starts + widths], np.r_[widths, widths]
    pieces = np.concatenate(done)
    return pieces[np.argsort(pieces[:, 0])]


@compiled
def value_at(pieces: Floats, point: float) -> float:
    low, high = 0, len(pieces)
    while high - low > 1:
        middle = (low + high) // 2
        if pieces[middle, 0] <= point:
            low = middle
        else:
            high = middle
    along = (point - pieces[low, 0]) / pieces[low, 1]
    within = min(max(along, 0.0), 1.0)
    value, slope = 0.0, 0.0
    for power in range(_DEGREE, -1, -1):
        slope = slope * within + value
        value = value * within + pieces[low, 2 + power]
    return float(value + slope * (along - within))


@compiled
def values_at(pieces: Floats, points: Floats) -> Floats:
    values = np.empty(len(points))
    for index in range(len(points)):
        values[index] = value_at(pieces, points[index])
    return values
