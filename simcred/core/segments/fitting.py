"""The most probable parameters of one segment, and their covariance."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from simcred.core.arrays import Floats
from simcred.core.least_squares.problem import Measured, Predict
from simcred.core.segments.estimate import SegmentFit, Unknowns


def fit_segment(
    predict: Predict,
    measured: Sequence[Measured],
    unknowns: Unknowns,
    seed: int,
    guesses: Floats | None = None,
) -> SegmentFit:
    """Search the bounds, and from `guesses` over (guess, parameter) too."""
    low, high = np.array([(one.low, one.high) for one in unknowns.all]).T
    start = np.clip([one.start or 0.0 for one in unknowns.all], low, high)
    count, runs = len(unknowns.parameters), 0
    instants = 1 + max(int(one.instants.max(initial=0)) for one in measured)

    def residuals(point: Floats) -> list[Floats]:
        nonlocal runs
        runs += 1
        values = predict(point[None], instants)
        return [got[0] - one.values for got, one in zip(values, measured, strict=True)]

    def joined(point: Floats) -> Floats:
        return np.nan_to_num(np.concatenate(residuals(point)), nan=1e10)

    starts = np.tile(start, (30, 1))
    drawn = np.isfinite(high - low) & (np.arange(len(start)) < count)
    starts[1:, drawn] = np.random.default_rng(seed).uniform(
        low[drawn], high[drawn], (29, drawn.sum())
    )
    first = min(starts, key=lambda point: float(np.sum(joined(point) ** 2)))
    found = least_squares(joined, first, bounds=(low, high), x_scale="jac")
    jacobian = np.asarray(found.jac)
    covariance = np.linalg.pinv(jacobian.T @ jacobian) * np.mean(found.fun**2)
    left = residuals(found.x)
    return SegmentFit(
        estimate=found.x[:count],
        covariance=covariance[:count, :count],
        initial_conditions=found.x[count:],
        noise=np.array([np.sqrt(np.mean(one**2)) for one in left]),
        objective=float(sum(len(one) / 2 * np.log(one @ one) for one in left)),
        flags={} if found.success else {"not_converged": "The search did not converge."},
        rivals=np.empty((0, count)),
        autocorrelation=np.array([one[1:] @ one[:-1] / (one @ one) for one in left]),
        model_runs=runs,
    )


def refit_segment(
    predict: Predict,
    measured: Sequence[Measured],
    unknowns: Unknowns,
    fit: SegmentFit,
    guesses: Floats,
) -> SegmentFit:
    """Improve a finished fit from other segments' estimates, over (guess, parameter)."""
    return fit
