"""Each level's validation experiments, against the posterior predictive of that level alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers
from simcred.core.fitted import Fitted
from simcred.core.ranges import spread_rows
from simcred.core.rollup.reliability import Predictive, agreement, disagree
from simcred.core.streams import normals, stream_key
from simcred.errors import listed, located
from simcred.flows.rollup.levels import FEWEST_DRAWS, Level
from simcred.flows.rollup.plan import RollupPlan
from simcred.flows.rollup.runs import Runs, Step
from simcred.flows.tracking import Tracker

_MOST_VALUES_DRAWN = 10_000_000


@dataclass(frozen=True)
class Validated:
    level: Level
    reliability: Floats  # (tolerance, experiment)
    within: Floats  # the chance that every value is within its own tolerance
    unsteady: Flags  # (experiment,) whether a single draw sets much of its covariance


def table(fitted: Fitted, names: Sequence[str]) -> Floats:
    """Over (draw, parameter)."""
    return np.column_stack([fitted.draws[name] for name in names])


def validated(
    plan: RollupPlan, fits: Sequence[Fitted], runs: Runs, tracker: Tracker
) -> list[Validated]:
    """`fits` are each level's own."""
    steps = []
    for level, fitted in zip(plan.levels, fits, strict=True):
        draws = table(fitted, plan.problem.names)
        rows = spread_rows(len(draws), min(plan.keys.realizations, len(draws)))
        reduce = partial(_agreements, plan, level, fitted, rows, tracker)
        steps.append(Step("reliability", level.validation, draws[rows], 0 * rows, reduce))
    found = runs.results("reliability", steps)
    return [
        Validated(level, own[0], own[1], own[2, 0] > 0)
        for level, own in zip(plan.levels, found, strict=True)
    ]


def _agreements(
    plan: RollupPlan, level: Level, fitted: Fitted, rows: Integers, tracker: Tracker, model: Floats
) -> Floats:
    """From the model's values at these rows of the fit, to a Validated's arrays, stacked.

    Each run serves several draws, with noise of their own. One that failed never agrees.
    """
    probe, sound = level.validation, np.flatnonzero(~np.isnan(model).any(axis=1))
    widest = max(map(len, level.members))
    wanted = max(min(plan.keys.realizations, _MOST_VALUES_DRAWN // widest), FEWEST_DRAWS)
    runs = np.tile(sound, math.ceil(wanted / len(sound)))
    # Every experiment meets the same noise, so that their reliabilities differ by their data alone.
    key = stream_key(plan.problem.seed, "predictive", level.name)
    scores = normals(key, np.arange(len(runs)), np.arange(widest)).T
    errors = [fitted.errors[level.name, output] for output in probe.outputs]
    noise = np.column_stack([one.noise[rows[runs]] for one in errors])
    lognormal = np.array([one.lognormal for one in errors])
    outputs = np.repeat(np.arange(len(errors)), probe.sizes)
    starts = np.cumsum([0, *probe.sizes])
    found = np.empty((3, len(level.tolerances), len(level.members)))
    for index, values in enumerate(level.members):
        tracker.raise_if_cancelled()
        own, discrepancy = outputs[values], np.zeros((len(rows), len(values)))
        for output, error in enumerate(errors):
            if error.discrepancy and (here := own == output).any():
                where = level.where[output][values[here] - starts[output]]
                discrepancy[:, here] = error.discrepancy.at(rows, where)
        predictive = Predictive.of(
            model[:, values][runs],
            discrepancy[runs],
            noise[:, own],
            lognormal[own],
            scores[:, : len(values)],
        )
        with located(f"{plan.key}: sites.{level.name}, experiment {level.experiments[index]!r}"):
            names = [probe.outputs[output] for output in own]
            shares = agreement(
                predictive, level.measured[values], level.tolerances[:, values], names
            )
        found[:2, :, index] = shares * (len(sound) / len(model))
        found[2, :, index] = len(values) > 1 and predictive.heavy_tailed().any()
    return found


def doubts(found: Validated, fitted: Fitted, labels: Sequence[object]) -> Iterator[str]:
    """`labels` are the tolerances'."""
    level = found.level
    for label, reliability, within in zip(labels, found.reliability, found.within, strict=True):
        if (apart := disagree(reliability, within)).any():
            worst, others = int((apart * abs(reliability - within)).argmax()), int(apart.sum()) - 1
            yield (
                f"the Mahalanobis reliability of {level.experiments[worst]!r} is "
                f"{reliability[worst]:.3f}, but the probability that every output is within its "
                f"own tolerance ({label}) is {within[worst]:.3f}"
                + f", and they disagree in {others} more experiment(s)"
                * bool(others)
                + ". One distance can hide a gross error in one output, and the weights rest on "
                "it. Roll up that output alone, with `outputs`, to see."
            )
    if found.unsteady.any():
        yield (
            "the data leave the noise so uncertain that single draws set the outputs' covariance, "
            "so the reliability is rough. Give `noise` in [calibrate], or more measurements."
        )
    for output, where in zip(level.validation.outputs, level.where, strict=True):
        error = fitted.errors[level.name, output]
        span = error.discrepancy.span if error.discrepancy else None
        if span is not None and (beyond := ((where < span[0]) | (where > span[1])).any(0)).any():
            axes = listed(np.array(error.axes)[beyond].tolist())
            yield (
                f"the validation data of {output!r} go beyond the values of {axes} that its "
                "discrepancy was fitted on, so that is extrapolated there."
            )
