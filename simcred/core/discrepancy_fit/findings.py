"""From a finished search to what its user is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.draws import joint_draws
from simcred.core.discrepancy_fit.result import (
    ChannelFit,
    DegreeScores,
    Fit,
    PolynomialFit,
    Rival,
)
from simcred.core.discrepancy_fit.searching import Found
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import Tangent, determinacy, tangent_at
from simcred.core.discrepancy_fit.uncertainty import Step, Uncertainty, uncertainty

_APART = 4  # standard errors
_DISTINCT = 1e-3  # of a parameter's value
_EXACT = 1e-7  # of a channel's spread


@dataclass(frozen=True)
class Solved:
    stage: Stage
    step: Step
    found: Found
    scores: dict[int, DegreeScores]  # by polynomial


def described(parts: Sequence[Solved], scores: Mapping[int, DegreeScores]) -> Fit:
    """The parts are in order, and together have every channel and unknown."""
    problem, point = parts[-1].stage.problem, parts[-1].found.point
    stage = replace(parts[-1].stage, channels=tuple(range(len(problem.channels))))
    tangent, count = tangent_at(stage, point), len(problem.parameters)
    found = uncertainty(stage, tangent, [one.step for one in parts])
    reasons, covariance = _reasons(stage, tangent, found), found.covariance[:count, :count].copy()
    covariance[list(reasons)], covariance[:, list(reasons)] = np.nan, np.nan
    coordinates = stage.coordinates(tangent.misfit[None])
    coordinates |= {number: point[None, own] for number, own in stage.passed.items()}
    return Fit(
        parameters=point[:count],
        covariance=covariance,
        reasons=reasons,
        on_bound=parts[-1].found.on_bound[:count],
        converged=all(one.found.converged for one in parts),
        fails_nearby=any(one.found.fails_nearby for one in parts),
        degrees_of_freedom=round(found.freedoms.sum()),
        channels=_channels(stage, tangent, found),
        polynomials=[
            PolynomialFit(degree, stage.terms[k].discrepancy(coordinates[k]), scores.get(k))
            for k, degree in enumerate(stage.degrees)
        ],
        rivals=_rivals(parts, np.sqrt(covariance.diagonal()), float(found.sums.sum())),
        draws=joint_draws(stage, tangent, found),
    )


def _reasons(stage: Stage, tangent: Tangent, found: Uncertainty) -> dict[int, str]:
    names, reasons = [one.name for one in stage.problem.parameters], {}
    seen = determinacy(stage, tangent, np.arange(len(tangent.point)))
    for index in range(len(names)):
        others = [name for k, name in enumerate(names) if k != index and seen.partners[index, k]]
        if np.isnan(tangent.errors[index]):
            reasons[index] = "cannot be varied, as the model fails on both sides of its value"
        elif seen.idle[index]:
            reasons[index] = "has no effect on the fitted outputs near its value"
        elif seen.absorbed[index]:
            aided = f", with {', '.join(others)}," if others else ""
            reasons[index] = f"has no effect that the polynomial discrepancy{aided} cannot absorb"
        elif seen.loose[index]:
            reasons[index] = f"cannot be told apart from {', '.join(others) or 'the others'}"
        elif np.isnan(found.covariance[index, index]):
            reasons[index] = "is fitted to too few values to leave any for judging the noise"
    return reasons


def _channels(stage: Stage, tangent: Tangent, found: Uncertainty) -> list[ChannelFit]:
    model = stage.model(tangent.point[None])[0]
    residuals = stage.project(stage.roots * tangent.misfit) / stage.roots
    discrepancy = stage.passed_on(tangent.point[None])[0]
    for number, own_terms in stage.coordinates(tangent.misfit[None]).items():
        discrepancy[stage.places_of(number)] = stage.terms[number].frame @ own_terms[0]
    rounding, fits = _EXACT * stage.spreads + 3 * tangent.roughness, []
    for number, own in stage.places.items():
        channel, left = stage.problem.channels[number], residuals[own]
        freedom, squares = found.freedoms[number], float(left @ left)
        exact = squares <= rounding[own] @ rounding[own]
        fits.append(
            ChannelFit(
                model[own],
                discrepancy[own],
                channel.weight,
                channel.weight * squares,
                float(np.sqrt(squares / freedom)) if freedom > 0.5 else np.nan,
                0.0 if exact or channel.times is None else _autocorrelation(left, channel.times),
            )
        )
    return fits


def _autocorrelation(residuals: Floats, times: Floats) -> float:
    """Not from one experiment to the next, where time starts again."""
    products = (residuals[1:] * residuals[:-1])[np.diff(times) > 0]
    return float(np.clip(products.mean() / np.mean(residuals**2), -1, 1)) if len(products) else 0.0


def _rivals(parts: Sequence[Solved], errors: Floats, objective: float) -> list[Rival]:
    """Told apart only by parameters that have a standard error."""
    count, best = len(errors), parts[-1].found.point[: len(errors)]
    kept, rivals = [best], []
    for part in parts:
        stage, found, free = part.stage, part.found, part.step.free[part.step.free < count]
        for other in found.others:
            values = best.copy()
            values[free] = other[free]
            least = np.maximum(_APART * errors, _DISTINCT * np.maximum(abs(values), abs(best)))
            if (np.abs(np.array(kept) - values) > least).any(axis=1).all():
                ours, theirs = np.sum(stage.residuals(np.array([found.point, other])) ** 2, axis=1)
                kept.append(values)
                rivals.append(Rival(values, float(objective + theirs - ours)))
    return rivals
