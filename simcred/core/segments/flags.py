"""Why a segment's estimate must not be pooled, in words."""

from collections.abc import Iterable, Sequence

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.least_squares.polish import Minimum
from simcred.core.least_squares.problem import Measured, Unknown
from simcred.core.least_squares.search import Solution
from simcred.core.segments.estimate import Unknowns

FAILED = {"failed": "The model failed at every point that was tried: check it, and the bounds."}

_INVOLVED = 0.05  # of a combination's largest part
_EXACT = 0.3


def flags_of(
    solution: Solution, measured: Sequence[Measured], unknowns: Unknowns
) -> dict[str, str]:
    best = solution.best
    reasons = {
        "not_converged": _not_converged(best),
        "on_bound": _on_bound(best, unknowns),
        "rival_minima": _rival_minima(solution, unknowns),
        "not_identifiable": _no_signal(best, measured)
        or _undetermined(best, unknowns)
        or _no_noise_estimate(best)
        or _wider_than_bounds(best, unknowns),
    }
    return {code: reason for code, reason in reasons.items() if reason}


def _not_converged(best: Minimum) -> str | None:
    if best.converged:
        return None
    if best.fails_nearby:
        return "The search did not converge: the model fails right beside its best point."
    return (
        "The search did not converge: the fit may improve without end, or the model's output may "
        "jump as the unknowns change."
    )


def _on_bound(best: Minimum, unknowns: Unknowns) -> str | None:
    ends = [
        f"{one.name} is on its lower bound, {one.low:.6g}"
        if value - one.low < one.high - value
        else f"{one.name} is on its upper bound, {one.high:.6g}"
        for one, value, on in zip(unknowns.all, best.point, best.on_bound, strict=True)
        if on
    ]
    return f"{'; '.join(ends)}: widen the bounds, if they may be too narrow." if ends else None


def _rival_minima(solution: Solution, unknowns: Unknowns) -> str | None:
    if not len(solution.rivals):
        return None
    point, rival = solution.best.point, solution.rivals[0]
    apart = (np.abs(rival - point) / np.sqrt(np.diag(solution.best.bowl.covariance)))[
        : len(unknowns.parameters)
    ]
    differing = np.flatnonzero(apart >= min(1, apart.max()))

    def place(values: Floats) -> str:
        return ", ".join(f"{unknowns.all[k].name} = {values[k]:.6g}" for k in differing)

    return (
        f"Separate minima fit equally well, such as ({place(point)}) and ({place(rival)}): "
        "narrow the bounds to one of them."
    )


def _no_signal(best: Minimum, measured: Sequence[Measured]) -> str | None:
    """A dead or stuck sensor. A steady value that the model reproduces is neither."""
    present = [one.values for one in measured if len(one.values)]
    if any(np.ptp(values) for values in present) or all(len(values) == 1 for values in present):
        return None
    steady = any(values[0] for values in present)
    if steady and (best.objective.exactness(best.sums) > _EXACT).all():
        return None
    return "The measured values never change, so they determine nothing."


def _undetermined(best: Minimum, unknowns: Unknowns) -> str | None:
    if not len(best.directions.undetermined):
        return None
    parts = np.abs(best.directions.undetermined)
    involved = parts > _INVOLVED * parts.max(axis=1, keepdims=True)
    alone = involved.sum(axis=1) == 1
    causes = []
    if alone.any():
        idle = _named(unknowns.all, involved[alone].any(axis=0))
        causes.append(f"the output does not depend on {idle}")
    if not alone.all():
        trading = _named(unknowns.all, involved[~alone].any(axis=0))
        causes.append(f"changes in {trading} make up for each other")
    return f"Not identifiable: {', and '.join(causes)}. Fix a parameter, or measure more."


def _no_noise_estimate(best: Minimum) -> str | None:
    """So few values can be fitted exactly whatever their noise, and then seem to have none."""
    counts = best.objective.counts
    few = (counts > 0) & (counts <= best.bowl.axes.shape[1])
    if not (exact := few & (best.objective.exactness(best.sums) > _EXACT)).any():
        return None
    return (
        f"An output has too few values ({counts[exact].min()}) to show its noise, as the unknowns "
        "fit them exactly: use longer segments, or leave that output out."
    )


def _wider_than_bounds(best: Minimum, unknowns: Unknowns) -> str | None:
    deviations = np.sqrt(np.diag(best.bowl.covariance))
    vague = [deviations[k] > one.high - one.low for k, one in enumerate(unknowns.parameters)]
    if not any(vague):
        return None
    return (
        f"Not identifiable: the standard deviation of {_named(unknowns.parameters, vague)} is "
        "wider than the bounds. Fix a parameter, or use longer segments."
    )


def _named(unknowns: Sequence[Unknown], chosen: Iterable[object]) -> str:
    *others, last = [one.name for one, taken in zip(unknowns, chosen, strict=True) if taken]
    return f"{', '.join(others)} and {last}" if others else last
