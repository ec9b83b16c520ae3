"""The degree of each polynomial, by cross-validation on the linearised model.

Each fold fits the polynomial and the parameters again, without the values that it is to predict.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.discrepancy_fit.result import DegreeScores
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import Tangent
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.quadratic import boxed_minimum
from simcred.core.likelihood.algebra import distinct_rows
from simcred.core.likelihood.polynomial import polynomial_terms

HIGHEST_DEGREE = 8
_MOST_TERMS = 60
_FOLDS = 10
_ENDS = 0.03  # of a single axis, never left out
_MARGIN = 0.04  # of a single axis, on each side of what is predicted
_EXACT = 1e-7  # of the values' spread


def chosen_degrees(
    stage: Stage, tangent: Tangent, free: Integers, numbers: Sequence[int]
) -> tuple[tuple[int, ...], dict[int, DegreeScores]]:
    """Each in turn, while the others take up all they can, and then with those as chosen."""
    degrees, scores = list(stage.degrees), {}
    highest = {k: _highest(stage.problem.polynomials[k].where) for k in numbers}
    for number in numbers:
        degrees[number] = highest[number]
    for number in [*numbers] * min(len(numbers), 2):
        degrees[number] = highest[number]
        own = replace(stage, degrees=tuple(degrees))
        scores[number] = one = _scores(own, tangent, free, number)
        places = own.places_of(number)
        floor = np.mean((own.roots * (_EXACT * own.spreads + 2 * tangent.roughness))[places] ** 2)
        if len(one.degrees):
            best = one.errors.argmin()
            within_noise = one.errors <= one.errors[best] + one.standard_errors[best] + floor
            degrees[number] = int(one.degrees[within_noise.argmax()])
        else:
            degrees[number] = 0
    return tuple(degrees), scores


def _highest(where: Floats) -> int:
    """With no more terms than two thirds of the distinct points."""
    most, count = min(2 * len(distinct_rows(where)[0]) // 3, _MOST_TERMS), 1
    for degree in range(1, HIGHEST_DEGREE + 1):
        before, count = count, len(polynomial_terms(where, degree).degrees)
        if count > most or count == before:
            return degree - 1
    return HIGHEST_DEGREE


def folds(where: Floats, seed: int) -> list[tuple[Flags, Flags]]:
    """The values to fit, and those to predict. Repeats of a point stay together.

    Along one axis neighbours share their errors, so a fold is a whole stretch, with a margin that
    is not used. The outermost points are always fitted, so that no fold extrapolates.
    """
    points, which = distinct_rows(where)
    varying = points[:, np.ptp(points, axis=0) > 0]
    if varying.shape[1] > 1:
        outermost = np.r_[varying.argmin(axis=0), varying.argmax(axis=0)]
        inner = np.random.default_rng(seed).permutation(np.setdiff1d(which, outermost))
        tested = [np.isin(which, own) for own in np.array_split(inner, _FOLDS) if len(own)]
        return [(~own, own) for own in tested]
    count, found = len(points), []
    ends, margin = max(round(_ENDS * count), 1), int(_MARGIN * count)
    for own in filter(len, np.array_split(np.arange(ends + margin, count - ends - margin), _FOLDS)):
        unused = (which >= own[0] - margin) & (which <= own[-1] + margin)
        found.append((~unused, np.isin(which, own)))
    return found


def _scores(stage: Stage, tangent: Tangent, free: Integers, number: int) -> DegreeScores:
    """Up to the stage's degree, as far as every fold determines the polynomial."""
    basis, totals = stage.bases[number], stage.terms[number].degrees.sum(axis=1)
    rows = stage.roots * np.vstack([tangent.slopes[free], tangent.misfit])
    own, others = rows[:, basis.places].T, np.delete(stage.project(rows), basis.places, axis=1)
    # What a polynomial leaves of a slope may be only its error, and must not be fitted.
    doubts = 3 * np.nan_to_num(tangent.errors[free], nan=1) * np.linalg.norm(rows[:-1], axis=1)
    elsewhere = others @ others.T + np.diag(np.append(doubts, 0) ** 2)
    domain = Domain.of(stage.unknowns(tangent.point))
    low, high = (domain.low - tangent.point)[free], (domain.high - tangent.point)[free]
    errors = []
    for fitted, tested in folds(stage.problem.polynomials[number].where, stage.problem.seed):
        # The terms come by degree, so one factor serves every degree.
        triangle = np.asarray(np.linalg.qr(np.hstack([basis.vectors, own])[fitted], mode="r"))
        by_degree = []
        for count in np.bincount(totals).cumsum():
            if count > len(triangle) or np.abs(triangle.diagonal()[:count]).min() < 1e-8:
                break
            left = triangle[count:, len(totals) :]
            normal, move = (left.T @ left + elsewhere)[None], np.zeros(0)
            if len(free):
                move = boxed_minimum(
                    normal[:, :-1, :-1], -normal[:, :-1, -1], low[None], high[None]
                )[0]
            mix = np.append(-move, 1)
            terms = np.linalg.solve(triangle[:count, :count], triangle[:count, len(totals) :] @ mix)
            by_degree.append(
                np.mean((own[tested] @ mix - basis.vectors[tested, :count] @ terms) ** 2)
            )
        errors.append(by_degree)
    if len(errors) < 2:
        return DegreeScores(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    table = np.array([one[: min(map(len, errors))] for one in errors])
    spread = table.std(axis=0, ddof=1) / np.sqrt(len(table))
    return DegreeScores(np.arange(table.shape[1]), table.mean(axis=0), spread)
