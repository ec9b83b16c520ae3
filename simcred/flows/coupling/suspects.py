"""What the separate tests say of each constituent's error, and what they leave open."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.fitted import Axis, ConstituentError
from simcred.core.likelihood.polynomial import (
    PolynomialDiscrepancy,
    PolynomialTerms,
    polynomial_terms,
)
from simcred.core.ranges import spread_rows
from simcred.core.ranking import Remainder, Terms
from simcred.flows.coupling.discrepancies import Subject, link_sources
from simcred.flows.coupling.plan import CouplingPlan
from simcred.flows.coupling.runner import Runner, Solved
from simcred.flows.coupling.series import is_dynamic, output_scales, spread
from simcred.flows.coupling.spans import combinations_untested, met, spans

_HIGHEST_DEGREE, _MOST_TERMS, _MOST_TRIALS = 12, 56, 120
_MOST_POINTS = 4000
_ROUNDING = 1e-6  # of an output's spread
_STEP = 1e-3  # of an output's spread, or of a parameter
_UNSEEN = 1e-4  # of the strongest direction's effect


@dataclass(frozen=True)
class Evidence:
    """From the separate tests of one output."""

    subject: Subject
    misfit: float  # root mean square, over the output's spread
    error: ConstituentError | None  # None if the misfit looks like noise
    settles: bool  # It holds in the whole system too.


def evidence(runner: Runner, point: Floats, solved: Sequence[Solved], subject: Subject) -> Evidence:
    plan, series = runner.plan, [runner.plan.series[k] for k in subject.channels]
    measured = np.concatenate([one.values for one in series])
    left = measured - runner.values(point[None], (), subject.channels)[0]
    misfit = math.sqrt(np.mean(left**2)) / output_scales(plan.series)[subject.output]
    terms = _terms(subject.where, _MOST_TERMS)
    totals, error = terms.degrees.sum(axis=1), None
    degree = Remainder.of(left).corrected(Terms(terms.frame, totals)).degree
    if degree is not None and misfit > _ROUNDING:
        terms = polynomial_terms(subject.where, degree)
        fitted = terms.discrepancy((left @ terms.frame)[None])
        error = ConstituentError(subject.owner, subject.output, subject.axes, fitted)
    degrees = terms.degrees if error else terms.degrees[:1]
    settles = (
        all(one.covered for one in spans(plan, solved, subject))
        and not combinations_untested(
            subject.where, degrees, met(plan, solved, subject.owner, subject.axes)
        )
        # The error of a model with a memory is no function of its inputs at one instant.
        and not (error and any(one.dynamic for one in series))
    )
    return Evidence(subject, misfit, error, settles)


def _terms(where: Floats, most: int) -> PolynomialTerms:
    axes = int(np.count_nonzero(np.ptp(where, axis=0)))
    degrees = (k for k in range(_HIGHEST_DEGREE + 1) if math.comb(k + axes, k) <= most)
    return polynomial_terms(where, max(degrees, default=0))


def trial_errors(
    plan: CouplingPlan,
    solved: Sequence[Solved],
    name: str,
    settled: Collection[tuple[str, str]],
    measurements: int,
) -> list[ConstituentError]:
    """Polynomials for the outputs that matter and are not settled, with a step for each term."""
    histories, axes = dict[str, list[Floats]](), list[Axis]()
    for one in (one for one in solved if not one.failed):
        role, simulation = plan.systems.sites[one.site.name], one.run.plan.simulation
        assert simulation.form is not None
        sources = link_sources(simulation, role)
        used = {*sources.values(), *(own.output for own in one.run.placements)}
        for part in one.model.constituents:
            if role.parts[part.name] == name:
                for output in simulation.form.constituents[part.name].outputs:
                    if output in used and (name, output) not in settled:
                        histories.setdefault(output, []).append(one.solution.outputs[output])
                stated = map(Axis, (*simulation.measured, *simulation.constants))
                own = [k for k in (*sources, *stated) if part.model.signature.takes(k.input)]
                axes += (
                    [Axis("t"), *own] if is_dynamic(replace(simulation, model=part.model)) else own
                )
    if not histories:
        return []
    axes = list(dict.fromkeys(axes))
    where = met(plan, solved, name, axes)
    if not len(where):
        return []
    varying = np.isfinite(where).all(axis=0) & (
        np.ptp(where, axis=0) > _ROUNDING * np.abs(where).max(axis=0)
    )
    where = where[spread_rows(len(where), min(len(where), _MOST_POINTS))][:, varying]
    terms = _terms(where, min(_MOST_TERMS, min(_MOST_TRIALS, measurements) // len(histories)))
    trials = []
    for output, own_values in histories.items():
        size = spread([own[np.isfinite(own)] for own in own_values])
        steps = np.full((1, len(terms.degrees)), _STEP * size)
        polynomial = PolynomialDiscrepancy(
            steps, terms.degrees, terms.span if terms.degrees.any() else None
        )
        kept = tuple(axis for axis, varies in zip(axes, varying, strict=True) if varies)
        trials.append(ConstituentError(name, output, kept, polynomial))
    return trials


def open_directions(runner: Runner, point: Floats, errors: Callable[[Floats], Floats]) -> Floats:
    """How the system's errors move with what the separate tests leave open of the parameters.

    Over (measurement, direction). `errors` gives them at points over (point, parameter).
    """
    plan = runner.plan
    low, high = np.reshape([[one.low, one.high] for one in plan.parameters], (-1, 2)).T
    reach = np.where(np.isfinite(high - low), high - low, 1.0)
    steps = np.diag(
        _STEP
        * np.minimum(
            np.maximum(np.abs(point), _STEP * reach),
            np.where(np.isfinite(high - low), reach, np.inf),
        )
    )
    points = np.clip(np.vstack([point + steps, point - steps]), low, high)

    def slopes(values: Floats) -> Floats:
        ahead, behind = np.split(values, 2)
        return np.nan_to_num(ahead - behind).T

    if not len(point):
        return np.empty((0, 0))
    directions = np.eye(len(point))
    if channels := plan.channels("separate", "single"):
        series, scales = [plan.series[k] for k in channels], output_scales(plan.series)
        sizes = np.repeat(
            [scales[one.output] for one in series], [len(one.values) for one in series]
        )
        kept = spread_rows(len(sizes), min(len(sizes), _MOST_POINTS))
        seen = slopes(runner.values(points, (), channels, kept) / sizes[kept])
        lengths = np.linalg.norm(seen, axis=0)
        lengths[lengths == 0] = 1.0
        effects, vectors = np.linalg.eigh((seen / lengths).T @ (seen / lengths))
        directions = (vectors / lengths[:, None])[:, effects <= _UNSEEN**2 * effects.max()]
    return slopes(errors(points)) @ directions if directions.size else np.empty((0, 0))
