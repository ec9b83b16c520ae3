"""The three approaches of Farajpour and Atamturktur (2014), each as stages of least squares.

The coupling conditions (equations 1 and 9) are no term of an objective: the coupled model meets
them at every point.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.degree import chosen_degrees
from simcred.core.discrepancy_fit.findings import Solved, described
from simcred.core.discrepancy_fit.journal import Journal
from simcred.core.discrepancy_fit.misfit import scale_of
from simcred.core.discrepancy_fit.problem import Problem, Run
from simcred.core.discrepancy_fit.result import DegreeScores, Fit
from simcred.core.discrepancy_fit.searching import minimum
from simcred.core.discrepancy_fit.settling import settled
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import determinacy, tangent_at
from simcred.core.discrepancy_fit.uncertainty import Step
from simcred.core.least_squares.domain import Domain

_DEGREE_ROUNDS = 4
_ANCHORING = 1e4  # the weight of keeping the separate tests' fit, beside the whole system's


def fit(problem: Problem, run: Run, journal: Journal | None = None) -> Fit | None:
    """None if a model failed wherever it was tried."""
    if problem.approach == "simultaneous":
        normalised = [replace(one, weight=one.weight / one.spread**2) for one in problem.channels]
        problem = replace(problem, channels=normalised)
    degrees = tuple(one.degree or 0 for one in problem.polynomials)
    whole = Stage(problem, run, journal or Journal(), tuple(range(len(problem.channels))), degrees)
    home = Domain.of(problem.parameters).home
    both_kinds = len({one.separate for one in problem.channels}) == 2
    with np.errstate(all="ignore"):
        if problem.approach == "couple-then-fit" or not both_kinds:
            together = _solved(whole, home, np.arange(len(home)))
            return described([together], together.scores) if together else None
        if (first := _separate_tests(whole, home)) is None:
            return None
        second = _system_tests(whole, first)
        if problem.approach == "fit-then-couple":
            return (
                described(_in_turn(first, second), first.scores | second.scores) if second else None
            )
        joint = _all_at_once(whole, first, second)
        return described([joint], first.scores | joint.scores) if joint else None


def _separate_tests(whole: Stage, home: Floats) -> Solved | None:
    """Equation 8."""
    channels = whole.problem.channels
    stage = replace(whole, channels=tuple(k for k in whole.channels if channels[k].separate))
    free = sorted({k for one in channels if one.separate for k in one.parameters})
    return _solved(stage, home, np.array(free, np.int64))


def _system_tests(whole: Stage, first: Solved) -> Solved | None:
    """Equation 10: whatever the separate tests leave open, with the constituents corrected."""
    channels = tuple(k for k in whole.channels if k not in first.step.channels)
    system = replace(first.stage, channels=channels, corrected=True)
    point, count = _with_corrections(first.stage, first.found.point), len(first.found.point)
    own = np.setdiff1d(np.arange(count), first.step.free)
    separate, fitted = (
        replace(first.stage, corrected=True),
        np.setdiff1d(np.arange(len(point)), own),
    )
    loose = np.flatnonzero(determinacy(separate, tangent_at(separate, point), fitted).loose)
    free = np.union1d(own, loose)
    stage = _anchored(system, separate, point) if len(loose) else system
    if (second := _solved(stage, point, free, [point] if len(loose) else [])) is None:
        return None
    point = second.found.point
    if len(loose):  # Take up the little that the anchor gave way.
        exact = minimum(first.stage, point[:count], first.step.free, [point[:count]], False)
        point = _with_corrections(first.stage, exact.point) if exact else point
    on_bound = second.found.on_bound.copy()
    on_bound[:count] |= first.found.on_bound & ~np.isin(np.arange(count), free)
    found = replace(second.found, point=point, on_bound=on_bound)
    system = replace(system, degrees=second.stage.degrees)
    return Solved(system, Step(channels, free), found, second.scores)


def _anchored(system: Stage, separate: Stage, point: Floats) -> Stage:
    """With the separate tests too, heavily weighted and with their fit at `point` as their data."""
    fitted = separate.measured - separate.residuals(point[None])[0] / separate.roots
    weight = _ANCHORING * scale_of(system) ** 2 * len(system.measured) / len(fitted)
    channels = list(system.problem.channels)
    for number, own in separate.places.items():
        one = channels[number]
        channels[number] = replace(
            one, values=fitted[own], weight=weight / one.spread**2, scale=one.spread
        )
    problem = replace(system.problem, channels=channels)
    return replace(system, problem=problem, channels=tuple(range(len(channels))))


def _in_turn(first: Solved, second: Solved) -> list[Solved]:
    """The corrections were fitted in the first step, though projected out."""
    corrections = np.arange(len(first.found.point), len(second.found.point))
    step = replace(first.step, free=np.concatenate([first.step.free, corrections]))
    return [replace(first, step=step), second]


def _all_at_once(whole: Stage, first: Solved, second: Solved | None) -> Solved | None:
    """Equation 11, by descents from the minima of the other two approaches."""
    stage, count = replace((second or first).stage, channels=whole.channels), len(first.found.point)
    starts = [second.found.point, *second.found.others] if second else []
    parameters = [first.found.point.copy(), *first.found.others.copy()]
    if second:
        later = np.setdiff1d(np.arange(count), first.step.free)
        for own in parameters:
            own[later] = second.found.point[later]
    uncorrected = replace(stage, corrected=False)
    if plain := minimum(uncorrected, first.found.point, np.arange(count), parameters, True):
        parameters += [plain.point, *plain.others]
    starts += [_with_corrections(first.stage, own) for own in parameters]
    if plain:  # The corrected constituents may not couple at all.
        starts.append(np.concatenate([plain.point, 0 * starts[0][count:]]))
    starts = list(np.unique([own for own in starts if np.isfinite(own).all()], axis=0))
    free = np.arange(len(starts[0]))
    centre = second.found.point if second else starts[0]
    return _solved(replace(stage, corrected=True), centre, free, starts, explore=False)


def _with_corrections(separate: Stage, parameters: Floats) -> Floats:
    """The parameters, and then the polynomials that the separate tests call for with them."""
    best = separate.coordinates(separate.measured - separate.model(parameters[None]))
    passed = [own[0] for k, own in best.items() if separate.problem.polynomials[k].passed_on]
    return np.concatenate([parameters, *passed])


def _solved(
    stage: Stage,
    point: Floats,
    free: Integers,
    guesses: Sequence[Floats] = (),
    explore: bool = True,
) -> Solved | None:
    """Fit, choose the degrees that are open, and fit again until they stay the same."""
    polynomials, channels = stage.problem.polynomials, stage.problem.channels
    open_ones = [k for k in stage.bases if polynomials[k].degree is None]
    if stage.corrected:  # Those of the separate tests are chosen by then.
        open_ones = [k for k in open_ones if not channels[polynomials[k].channels[0]].separate]
    tried, scores = [stage.degrees], dict[int, DegreeScores]()
    while (result := settled(stage, point, free, guesses, explore)) is not None:
        found, tangent = result
        if open_ones:
            degrees, scores = chosen_degrees(stage, tangent, free, open_ones)
            if degrees in tried:  # If two choices call for each other, bias is the worse fault.
                degrees = tuple(map(max, degrees, stage.degrees))
            if degrees != stage.degrees and len(tried) <= _DEGREE_ROUNDS:
                stage, guesses = replace(stage, degrees=degrees), [found.point, *found.others]
                tried.append(degrees)
                continue
        return Solved(stage, Step(stage.channels, free), found, scores)
    return None
