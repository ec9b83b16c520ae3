"""A stage's minimum, with those unknowns settled too that its objective hardly sees."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.discrepancy_fit.journal import digest
from simcred.core.discrepancy_fit.misfit import Journalled, completed, scale_of
from simcred.core.discrepancy_fit.searching import Found, minimum
from simcred.core.discrepancy_fit.stage import Stage
from simcred.core.discrepancy_fit.tangent import Tangent, determinacy, tangent_at
from simcred.core.least_squares.domain import Domain
from simcred.core.least_squares.problem import Measured
from simcred.core.least_squares.search import Effort, search

_FAINT = 1e-4  # of the objective
_RESOLVED = 1e-7  # of a channel's spread
_STIFFNESS = 100  # of keeping the fit, beside shrinking the discrepancy
_AS_GOOD = 0.1  # of one value's share of the objective


def settled(
    stage: Stage, point: Floats, free: Integers, guesses: Sequence[Floats], explore: bool
) -> tuple[Found, Tangent] | None:
    """None if the model failed wherever it was tried."""
    if (found := minimum(stage, point, free, guesses, explore)) is None:
        return None
    tangent = tangent_at(stage, found.point)
    if better := _with_faint_channels(stage, found, tangent, free, explore):
        found, tangent = better, tangent_at(stage, better.point)
    if better := _with_least_discrepancy(stage, found, tangent, free):
        found, tangent = better, tangent_at(stage, better.point)
    return found, tangent


def _with_faint_channels(
    stage: Stage, found: Found, tangent: Tangent, free: Integers, explore: bool
) -> Found | None:
    """Beside pascals, metres add nothing to a sum. What acts only on them is sought there alone."""
    levels = stage.project(stage.roots * tangent.misfit) ** 2
    levels += (stage.roots * (_RESOLVED * stage.spreads + tangent.roughness)) ** 2
    faint = {k for k, own in stage.places.items() if levels[own].sum() < _FAINT * levels.sum()}
    for polynomial in stage.problem.polynomials:
        if not faint.issuperset(polynomial.channels):
            faint -= set(polynomial.channels)
    elsewhere = stage.by_value([number not in faint for number in stage.channels]) > 0
    columns = tangent.slopes[free] / stage.spreads
    outside, whole = np.linalg.norm(columns[:, elsewhere], axis=1), np.linalg.norm(columns, axis=1)
    own = free[outside < 3 * tangent.errors[free] * whole]
    if not faint or not len(own):
        return None
    part = replace(stage, channels=tuple(sorted(faint)))
    again = settled(part, found.point, own, [found.point], explore)
    if again is None or not _as_good(stage, again[0].point, tangent):
        return None
    inner = again[0]
    others = found.others.copy()
    others[:, own] = inner.point[own]
    return Found(
        inner.point,
        np.concatenate([others, inner.others]),
        np.where(np.isin(np.arange(len(inner.point)), own), inner.on_bound, found.on_bound),
        found.converged and inner.converged,
        found.fails_nearby or inner.fails_nearby,
    )


def _with_least_discrepancy(
    stage: Stage, found: Found, tangent: Tangent, free: Integers
) -> Found | None:
    """Where a polynomial can stand in for a parameter, let the model explain all that it can.

    Otherwise the discrepancy's size, by which constituents are judged, would be an accident.
    """
    loose = np.flatnonzero(determinacy(stage, tangent, free).absorbed)
    if not len(loose):
        return None
    point, scale, every = found.point, scale_of(stage), stage.unknowns(found.point)
    unknowns, fitted = [every[index] for index in loose], stage.residuals(point[None])

    def rows(parts: Floats, _: int) -> list[Floats]:
        points = completed(point, loose, parts)
        passed = stage.roots * stage.passed_on(points)
        misfit = stage.roots * (stage.measured - stage.model(points)) - passed
        left = stage.project(misfit)
        return [np.hstack([_STIFFNESS * (left - fitted), passed + misfit - left]) / scale]

    def least() -> Floats:
        nothing = Measured(np.zeros(2 * fitted.size), np.zeros(2 * fitted.size, np.int64))
        residuals = Journalled(rows, [nothing], np.ones(1), stage.journal, key)
        guesses = np.array([point[loose], Domain.of(unknowns).home])
        nuisances = int(np.sum(loose >= len(stage.problem.parameters)))
        effort = Effort(mirrored=False, bending=False)
        best = search(
            residuals,
            unknowns,
            0,
            nuisances=nuisances,
            guesses=guesses,
            explore=False,
            effort=effort,
        )
        return point[loose] if best is None else best.best.point

    key = digest(stage.key, point, loose, "least discrepancy")
    moved = completed(point, loose, stage.journal.reduced(key, least)[None])[0]
    if (
        np.sum(stage.residuals(moved[None]) ** 2)
        > np.sum(fitted**2) * (1 + 1e-9) + 1e-24 * scale**2
    ):
        again = minimum(stage, moved, free, [moved], explore=False)
        moved = point if again is None else again.point
    if not _as_good(stage, moved, tangent):
        return None
    on_bound = found.on_bound.copy()
    on_bound[loose] = [
        at in (one.low, one.high) for at, one in zip(moved[loose], unknowns, strict=True)
    ]
    return replace(found, point=moved, on_bound=on_bound)


def _as_good(stage: Stage, point: Floats, tangent: Tangent) -> bool:
    """As the tangent's point, but for a trifle and the model's rounding."""
    before = np.linalg.norm(stage.project(stage.roots * tangent.misfit))
    rounding = np.linalg.norm(stage.roots * (3 * tangent.roughness + 1e-10 * stage.spreads))
    allowed = before * np.sqrt(1 + _AS_GOOD / len(stage.measured)) + rounding
    return bool(np.linalg.norm(stage.residuals(point[None])) <= allowed)
