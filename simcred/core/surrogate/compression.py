"""One channel's histories as a few numbers each, and the shapes that their errors take."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats

_MOST_COMPONENTS = 40
_NEGLIGIBLE = 1e-7  # a component's size beside the largest
_MOST_SHAPES = 10  # of error: the likelihood's cost grows with their cube
_UNSHAPED = 1e-4  # the share of the error's variance that needs no shape of its own


@dataclass(frozen=True, eq=False)
class Compression:
    """Principal components of the residuals, after far ones have been drawn in.

    A run's difference from the best run keeps its direction, and its size s becomes
    `knee * asinh(s / knee)`: itself near the data, and a logarithm where it is orders of magnitude
    larger. Differences from the data would let the error take the shape of their noise.
    """

    knee: float  # infinite for none
    best: Floats  # (n,), the least residual
    mean: Floats  # (n,)
    components: Floats  # (component, n), orthonormal

    def expanded(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Residuals (point, n), and the factor (point,) that they, and so their errors, grew by."""
        drawn_in = self.mean + coordinates @ self.components
        sizes = np.clip(rms(drawn_in) / self.knee, 1e-9, 200.0)
        growth = np.sinh(sizes) / sizes
        return self.best + drawn_in * growth[:, None], growth


def compressed(residuals: Floats, knee: float) -> tuple[Compression, Floats, Floats]:
    """With the coordinates (run, component) of residuals (run, n), and what those leave out."""
    best = residuals[rms(residuals).argmin()]
    sizes = np.maximum(rms(residuals - best) / knee, 1e-9)
    drawn_in = (residuals - best) * (np.arcsinh(sizes) / sizes)[:, None]
    mean = drawn_in.mean(axis=0)
    centred = drawn_in - mean
    _, lengths, axes = np.linalg.svd(centred, full_matrices=False)
    components = axes[lengths > _NEGLIGIBLE * lengths[0]][:_MOST_COMPONENTS]
    coordinates = centred @ components.T
    compression = Compression(knee, best, mean, components)
    return compression, coordinates, centred - coordinates @ components


@dataclass(frozen=True, eq=False)
class ErrorShapes:
    """The error's covariance is `basis diag(variance * scaled + fixed) basis'`."""

    basis: Floats  # (n, shape), orthonormal
    scaled: Floats  # (shape,) for each unit of the process's variance
    fixed: Floats  # (shape,) of the truncation, which no run removes

    def std(self, variance: Floats) -> Floats:
        """Over (point, shape)."""
        return np.sqrt(variance[:, None] * self.scaled + self.fixed)

    def rms(self, variance: Floats) -> Floats:
        """Over (point,), for one measurement."""
        total = variance * float(self.scaled.sum()) + float(self.fixed.sum())
        return np.sqrt(total / len(self.basis))


def error_shapes(left_out: Floats, variance: Floats, truncated: Floats) -> ErrorShapes:
    """From the errors (run, n) made on runs left out, with the variances (run,) stated for them."""
    standard = left_out / np.sqrt(variance)[:, None]
    both = np.vstack([standard * np.sqrt(np.median(variance)), truncated])
    _, lengths, axes = np.linalg.svd(both, full_matrices=False)
    beyond = np.cumsum(lengths[::-1] ** 2)[::-1]
    basis = axes[beyond > _UNSHAPED * beyond[0]][:_MOST_SHAPES].T

    def shares(errors: Floats) -> Floats:
        """What no shape holds is spread over them all, so that the total is right."""
        along = np.mean((errors @ basis) ** 2, axis=0)
        rest = max(np.sum(errors**2) / len(errors) - along.sum(), 0.0)
        total: Floats = along + rest / max(len(along), 1)
        return total

    return ErrorShapes(basis, shares(standard), shares(truncated))


def rms(rows: Floats) -> Floats:
    sizes: Floats = np.sqrt(np.mean(rows**2, axis=-1))
    return sizes
