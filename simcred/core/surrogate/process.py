"""A Gaussian process over a linear trend, for many outputs that share one correlation.

scikit-learn chooses the kernel. The trend's own uncertainty and the leave-one-out residuals
(Dubrule 1983), which it does not give, are worked out here.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from simcred.core.arrays import Floats

_LEADING = 4  # outputs that the kernel is chosen for
_LENGTHS = (0.03, 300.0)  # of correlation, for points that fill a ball of radius 1
_NUGGETS = (1e-10, 1.0)  # a solver's own noise, as a share of the variance
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Process:
    points: Floats  # (run, d)
    kernel: Any  # a scikit-learn correlation, with its nugget
    whitening: Floats  # (run, run), the inverse of the correlations' Cholesky factor
    trend_axes: Floats  # (run, term), orthonormal
    trend_whitening: Floats  # (term, term)
    weights: Floats  # (run + term, output)
    left_out: Floats  # (run, output), each run less its prediction from the others
    left_out_variance: Floats  # (run,)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean (point, output), and a variance (point,) in the units of `left_out_variance`."""
        near, terms = self.kernel(points, self.points), _terms(points)
        explained = near @ self.whitening.T
        of_trend = terms @ self.trend_whitening - explained @ self.trend_axes
        variance = self.kernel.diag(points) - _squares(explained) + _squares(of_trend)
        return np.hstack([near, terms]) @ self.weights, np.maximum(variance, _NUGGETS[0])


def fit_process(points: Floats, outputs: Floats) -> Process:
    """For outputs (run, output), the largest first, at more than d + 2 points (run, d)."""
    terms = _terms(points)
    leading = outputs[:, :_LEADING]
    kernel = _likeliest_kernel(points, leading - terms @ np.linalg.lstsq(terms, leading)[0])
    factor = np.linalg.cholesky(kernel(points))
    whitening = solve_triangular(factor, np.eye(len(points)), lower=True)
    axes, sizes, turn = np.linalg.svd(whitening @ terms, full_matrices=False)
    trend_whitening = turn.T / np.maximum(sizes, 1e-12 * sizes[0])
    detrending = whitening - axes @ (axes.T @ whitening)
    weights = detrending.T @ (detrending @ outputs)
    slopes = trend_whitening @ (axes.T @ (whitening @ outputs))
    variance = 1 / np.maximum(_squares(detrending.T), 1e-12)
    both, left_out = np.vstack([weights, slopes]), weights * variance[:, None]
    return Process(points, kernel, whitening, axes, trend_whitening, both, left_out, variance)


def _likeliest_kernel(points: Floats, outputs: Floats) -> Any:
    """The squared exponential suits a smooth response, and Matern's one with kinks."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

    size = np.sqrt(np.mean(outputs**2)) if outputs.size else 0.0
    lengths = np.ones(points.shape[1])
    if not size > 0:
        return Matern(lengths, nu=2.5) + WhiteKernel(_NUGGETS[0])
    fits = []
    for shape in (RBF(lengths, _LENGTHS), Matern(lengths, _LENGTHS, nu=2.5)):
        kernel = ConstantKernel(3.0, (1e-3, 1e9)) * (shape + WhiteKernel(1e-4, _NUGGETS))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # A bound is a fine answer.
            regressor = GaussianProcessRegressor(kernel, alpha=0.0, optimizer=_optimum)
            fits.append(regressor.fit(points, outputs / size))
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_).kernel_.k2


def _optimum(cost: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
    """A first step as long as the raw gradient would land in a corner of the bounds."""
    from scipy.optimize import minimize

    scale = max(float(np.linalg.norm(cost(start)[1])), 1.0)

    def scaled(logs: Floats) -> tuple[float, Floats]:
        value, gradient = cost(logs)
        return value / scale, gradient / scale

    options: Any = {"maxfun": _MOST_STEPS, "ftol": 1e-4}
    limits = [(low, high) for low, high in bounds]
    found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return found.x, float(found.fun) * scale


def _terms(points: Floats) -> Floats:
    return np.column_stack([np.ones(len(points)), points])


def _squares(rows: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares
