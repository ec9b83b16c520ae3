"""The parameters as the separate tests alone have them, to show what the whole system trades."""

from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.discrepancy_fit.problem import Problem
from simcred.core.discrepancy_fit.result import Fit
from simcred.flows.coupling.runner import Runner

_APART = 3  # standard errors
_DISTINCT = 1e-3  # of its value


@dataclass(frozen=True)
class Alone:
    estimate: float  # NaN if those tests do not determine it
    standard_error: float
    moved: bool


def separate_estimates(runner: Runner, joint: Fit) -> dict[str, Alone]:
    """With the weights and degrees of the joint fit, so that only the tests differ."""
    plan, problem = runner.plan, runner.plan.problem
    channels = plan.channels("separate", "single")
    own = sorted({k for number in channels for k in problem.channels[number].parameters})
    if not (own and plan.channels("whole-system")):
        return {}

    def completed(parts: Floats) -> Floats:
        points = np.tile(joint.parameters, (len(parts), 1))
        points[:, own] = parts
        return points

    separate = Problem(
        [
            replace(
                one,
                weight=joint.channels[k].weight,
                parameters=tuple(map(own.index, one.parameters)),
            )
            for k in channels
            for one in [problem.channels[k]]
        ],
        [replace(problem.parameters[k], start=float(joint.parameters[k])) for k in own],
        [
            replace(
                one,
                channels=tuple(map(channels.index, one.channels)),
                degree=fitted.degree,
                passed_on=False,
            )
            for one, fitted in zip(problem.polynomials, joint.polynomials, strict=True)
            if one.channels[0] in channels
        ],
        starts=1,
        seed=problem.seed,
    )
    if (alone := runner.fit(separate, channels, completed)) is None:
        return {}
    found = {}
    for number, column in enumerate(own):
        estimate = np.nan if number in alone.reasons else float(alone.parameters[number])
        error, value = float(alone.standard_errors[number]), joint.parameters[column]
        moved = abs(value - estimate) > max(_APART * error, _DISTINCT * abs(value))
        found[plan.names[column]] = Alone(estimate, error, bool(moved and alone.converged))
    return found
