"""The most probable parameters of one segment, and their covariance (equations 14 and 19)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.objective import Objective
from simcred.core.least_squares.problem import Measured, Predict
from simcred.core.least_squares.residuals import Residuals
from simcred.core.least_squares.search import Solution, search
from simcred.core.segments.estimate import SegmentFit, Unknowns
from simcred.core.segments.flags import FAILED, flags_of

_MOST_GUESSES = 4
_OUTLYING = 5  # median absolute deviations


def fit_segment(
    predict: Predict,
    measured: Sequence[Measured],
    unknowns: Unknowns,
    seed: int,
    guesses: Floats | None = None,
) -> SegmentFit:
    """Search the bounds, and from `guesses` over (guess, parameter) too."""
    residuals, count = Residuals(predict, measured), len(unknowns.parameters)
    if guesses is not None:
        guesses = _completed(_typical(guesses), Domain.of(unknowns.all).home[count:])
    nuisances = len(unknowns.initial_conditions)
    solution = search(residuals, unknowns.all, seed, nuisances=nuisances, guesses=guesses)
    return _described(solution, residuals, unknowns)


def refit_segment(
    predict: Predict,
    measured: Sequence[Measured],
    unknowns: Unknowns,
    fit: SegmentFit,
    guesses: Floats,
) -> SegmentFit:
    """Improve a finished fit from other segments' estimates, over (guess, parameter).

    A sound fit that lies among them, and beats a few of them, costs only those few runs.
    """
    guesses = guesses[np.isfinite(guesses).all(axis=1)]
    if not len(guesses):
        return fit
    if "failed" in fit.flags:
        other = fit_segment(predict, measured, unknowns, 0, guesses)
        return replace(other, model_runs=fit.model_runs + other.model_runs)
    residuals = Residuals(predict, measured)
    own = np.concatenate([fit.estimate[None], fit.rivals])
    starts = _completed(np.concatenate([own, _typical(guesses)]), fit.initial_conditions)
    starts = Domain.of(unknowns.all).clip(starts)
    if fit.flags or _outlying(fit.estimate, guesses) or _beaten(residuals, starts):
        nuisances = len(unknowns.initial_conditions)
        found = search(
            residuals, unknowns.all, 0, nuisances=nuisances, guesses=starts, explore=False
        )
        other = _described(found, residuals, unknowns)
        if found is not None and _supersedes(other, fit, found):
            fit = replace(other, model_runs=fit.model_runs)
    return replace(fit, model_runs=fit.model_runs + residuals.runs)


def usual_runs(parameters: int, initial_conditions: int) -> int:
    """Roughly what a segment takes. A poor fit, or many minima, can take five times as many."""
    return 50 * (parameters + 1) * (parameters + initial_conditions + 1)


def _typical(guesses: Floats) -> Floats:
    """The most central, then each time the one farthest from those chosen."""
    guesses = np.unique(guesses[np.isfinite(guesses).all(axis=1)], axis=0)
    if len(guesses) <= _MOST_GUESSES:
        return guesses
    ranks = guesses.argsort(axis=0).argsort(axis=0)
    chosen = [np.linalg.norm(ranks - len(ranks) / 2, axis=1).argmin()]
    while len(chosen) < _MOST_GUESSES:
        chosen.append(np.linalg.norm(ranks[:, None] - ranks[chosen], axis=2).min(axis=1).argmax())
    return guesses[chosen]


def _completed(parameters: Floats, initial_conditions: Floats) -> Floats:
    return np.column_stack([parameters, np.tile(initial_conditions, (len(parameters), 1))])


def _outlying(estimate: Floats, guesses: Floats) -> bool:
    """Among a handful, nothing can be told from the rest."""
    middle = np.median(guesses, axis=0)
    usual = np.median(np.abs(guesses - middle), axis=0)
    return len(guesses) <= _MOST_GUESSES or bool(any(abs(estimate - middle) > _OUTLYING * usual))


def _beaten(residuals: Residuals, points: Floats) -> bool:
    """Whether the first point is."""
    with np.errstate(all="ignore"):
        values = Objective(residuals.counts(), residuals.rounding)(residuals.sums_at(points))
    return bool(values.min() < values[0])


def _supersedes(other: SegmentFit, fit: SegmentFit, found: Solution) -> bool:
    """It is clearly lower; or as low, and shows a rival or finishes an unfinished search."""
    margin = found.best.objective.margin(found.best.sums)
    if abs(other.objective - fit.objective) > margin:
        return other.objective < fit.objective
    unfinished = "not_converged" in fit.flags and not len(fit.rivals)
    return len(other.rivals) > len(fit.rivals) or unfinished


def _described(solution: Solution | None, residuals: Residuals, unknowns: Unknowns) -> SegmentFit:
    count, counts = len(unknowns.parameters), residuals.counts()
    if solution is None:
        return SegmentFit(
            estimate=np.full(count, np.nan),
            covariance=np.full((count, count), np.nan),
            initial_conditions=np.full(len(unknowns.initial_conditions), np.nan),
            noise=np.full(len(counts), np.nan),
            objective=np.nan,
            flags=dict(FAILED),
            rivals=np.empty((0, count)),
            autocorrelation=np.full(len(counts), np.nan),
            model_runs=residuals.runs,
        )
    best = solution.best
    # The block of the inverse Hessian is the inverse of its Schur complement: equation 19.
    covariance = best.bowl.covariance[:count, :count]
    if len(best.directions.undetermined):
        covariance = np.full_like(covariance, np.nan)
    with np.errstate(all="ignore"):
        return SegmentFit(
            estimate=best.point[:count],
            covariance=covariance,
            initial_conditions=best.point[count:],
            noise=np.sqrt(best.sums / counts) * residuals.scales,
            objective=float(best.objective(best.sums) + counts @ np.log(residuals.scales)),
            flags=flags_of(solution, residuals.measured, unknowns),
            rivals=solution.rivals[:, :count],
            autocorrelation=_autocorrelation(residuals, best.row),
            model_runs=residuals.runs,
        )


def _autocorrelation(residuals: Residuals, row: Floats) -> Floats:
    """Of each channel's successive values, but not across a gap; 0 for an exact fit."""
    found = np.full(len(residuals.measured), np.nan)
    for index, channel in enumerate(residuals.channels()):
        values, spacing = row[channel], np.diff(residuals.measured[index].instants)
        if len(spacing):
            products = (values[1:] * values[:-1])[spacing <= np.median(spacing)]
            power = np.mean(values**2)
            found[index] = np.clip(products.mean() / power, -1, 1) if power else 0
    return found
