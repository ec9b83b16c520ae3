"""Data that a model can fit exactly. An unknown noise then has no posterior: it sinks to zero."""

from collections.abc import Iterator

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.likelihood.channel import Channel
from simcred.core.likelihood.determinacy import collapsed
from simcred.core.likelihood.forms import Constant, Polynomial
from simcred.errors import StudyError
from simcred.flows.calibrate.draws import Draws
from simcred.flows.calibrate.problem import Problem
from simcred.models.guard import Guard

_STEP = 1e-3  # of a score
_RESOLVED = (
    1e-5  # the least singular value, as a share of the largest, that is not the step's error
)
_CENTRES = (0.1, -0.7, 0.9)
_SURELY_EXACT = 1e9  # times the rounding of the measurements


def refuse_exact_fits(problem: Problem, guard: Guard) -> None:
    """The model is tried only where there are hardly more values than things to adjust."""
    for index, one in enumerate(problem.observed):
        channel = one.channel
        if channel.noise is not None:
            continue
        linear = isinstance(channel.discrepancy, Constant | Polynomial)
        free = len(problem.given[one.site]) + (channel.width - 1) * linear
        distinct = len(np.unique(np.c_[channel.where, channel.measured], axis=0))
        if distinct <= free + 1 and _can_be_met(problem, index, guard):
            raise StudyError(
                f"{problem.key}: {one.output!r} at sites.{one.site}: the data leave the noise "
                f"undetermined, as the fit has enough to adjust to meet all {distinct} distinct "
                "measurement(s) exactly. Give `noise`, as a standard deviation or a prior, or add "
                "measurements."
            )


def refuse_if_met(problem: Problem, nuisance: Floats) -> None:
    """One point of a round that fits to rounding settles it. `nuisance` is over (point, column)."""
    for one, columns in zip(problem.observed, problem.nuisance_columns, strict=True):
        least = np.fmin.reduce(nuisance[:, columns[0]], keepdims=True)
        if least[0] < _SURELY_EXACT * one.channel.rounding and (
            why := collapsed(one.channel, least)
        ):
            raise StudyError(f"{problem.key}: {one.output!r} at sites.{one.site}: {why}")


def sinking_noises(problem: Problem, draws: Draws) -> Iterator[str]:
    """An error where that is sure; else a reason, as unfinished chains may only look so."""
    for one, nuisance in zip(problem.observed, draws.nuisance, strict=True):
        if why := collapsed(one.channel, nuisance[:, 0]):
            why = f"{one.output!r} at sites.{one.site}: {why}"
            if (
                draws.chains.converged
                or nuisance[:, 0].min() < _SURELY_EXACT * one.channel.rounding
            ):
                raise StudyError(f"{problem.key}: {why}")
            yield f"a likely cause, for {why.removesuffix('.')}"


def _can_be_met(problem: Problem, index: int, guard: Guard) -> bool:
    """Whether the residuals lie in the span of the model's slopes and the discrepancy's shapes."""
    channel, steps = problem.observed[index].channel, _STEP * np.eye(problem.prior.dimensions)
    models = problem.models(None)
    for centre in _CENTRES:
        scores = centre * np.linspace(1, 1.5, len(steps)) + np.vstack([steps, -steps, 0 * steps[0]])
        residuals = channel.residuals(models.predict(problem.points(scores), guard).values[index])
        if np.isfinite(residuals).all():
            slopes = np.subtract(*np.split(residuals[:-1], 2))
            shapes = np.vstack([slopes, _discrepancy_shapes(channel)])
            shapes = shapes[(sizes := np.linalg.norm(shapes, axis=1)) > 0] / sizes[sizes > 0, None]
            left = residuals[-1] - np.linalg.lstsq(shapes.T, residuals[-1], _RESOLVED)[0] @ shapes
            return bool(np.linalg.norm(left) <= 1e-8 * np.linalg.norm(residuals[-1]))
    return False


def _discrepancy_shapes(channel: Channel) -> Floats:
    """Over (shape, measurement)."""
    if not isinstance(channel.discrepancy, Constant | Polynomial):
        return np.empty((0, len(channel.measured)))
    discrepancy = channel.discrepancy_of(np.eye(channel.width))
    assert discrepancy is not None
    return discrepancy.at(np.arange(1, channel.width), channel.where)
