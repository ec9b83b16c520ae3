"""Between modes and matrices. A realization for which there is no answer gets NaN."""

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.errors import StudyError

_ROUNDING = 16 * float(np.finfo(np.float64).eps)


def modal_damping(mass: Floats, stiffness: Floats, ratios: Floats) -> Floats:
    """The damping matrix that gives each undamped mode, from the lowest up, its ratio."""
    with np.errstate(all="ignore"):
        roots = np.sqrt(np.diagonal(mass, axis1=1, axis2=2))
        units = roots[:, :, None] * roots[:, None, :]  # so that lengths and angles can mix
        mass, stiffness = (
            _symmetric("mass", mass / units),
            _symmetric("stiffness", stiffness / units),
        )
        weights, axes = _eigen(mass)
        weights = np.sqrt(np.where(weights > _ROUNDING, weights, np.nan))[:, None, :]
        whitening = axes / weights
        squares, shapes = _eigen(whitening.mT @ stiffness @ whitening)
        squares[abs(squares) <= _ROUNDING * squares[:, -1:]] = 0.0  # rigid bodies
        momenta = (axes * weights) @ shapes
        damping: Floats = (momenta * (2 * ratios * np.sqrt(squares))[:, None, :]) @ momenta.mT
        return np.ascontiguousarray(damping * units)


def modal_coordinates(name: str, shapes: Floats, motion: Floats) -> Floats:
    """The amounts of the modes that add up to a motion of the degrees of freedom."""
    places, modes = shapes.shape[1:]
    if places != modes:
        raise StudyError(
            f"`{name}` at {places} degrees of freedom does not fix the motion of {modes} modes. "
            "Give it for each mode, with `initial_by_mode=True`."
        )
    with np.errstate(all="ignore"):
        across = abs(shapes).max(axis=2, keepdims=True)
        down = abs(shapes / across).max(axis=1, keepdims=True)
        scaled, usable = _finite(shapes / across / down)
        usable &= np.linalg.cond(scaled) < 1 / _ROUNDING
        scaled[~usable] = np.eye(modes)
        amounts = np.linalg.solve(scaled, motion[:, :, None] / across)[:, :, 0] / down[:, 0]
    return np.where(usable[:, None], amounts, np.nan)


def _eigen(matrices: Floats) -> tuple[Floats, Floats]:
    matrices, usable = _finite(matrices)
    values, vectors = np.linalg.eigh(matrices)
    return np.where(usable[:, None], values, np.nan), vectors


def _finite(matrices: Floats) -> tuple[Floats, Flags]:
    """With stand-ins for those that would make LAPACK refuse the whole batch."""
    usable = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    return np.where(usable[:, None, None], matrices, np.eye(matrices.shape[1])), usable


def _symmetric(name: str, matrices: Floats) -> Floats:
    largest = abs(matrices).max(axis=(1, 2), keepdims=True)
    if (abs(matrices - matrices.mT) > 1e-6 * largest).any():
        raise StudyError(
            f"`{name}` is not symmetric, so there are no modes for `damping_ratios` to damp. "
            "Correct it, or give a `damping` matrix."
        )
    return matrices
