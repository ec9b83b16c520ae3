"""Trying a model on a few realizations, before any work is handed out."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import RunError, Warn
from simcred.models.cohort import Cohort, Tile, too_many_failures
from simcred.models.corrected import CORRECTIONS
from simcred.models.guard import Guard
from simcred.models.memory import CUT_IN_TIME, require_memory
from simcred.models.protocol import Answer, Call, Evaluate, Failure, Form, Model
from simcred.models.simulation import Simulation

_MOST_STEPS, _MOST_BLOCKS = 2048, 64  # of a model that can be cut in time
_QUICK_SECONDS = 3.0  # A slower model is called only once.
_USUAL_BYTES_PER_VALUE = 64
_MOST_FAILURES = 60  # in a row, before a model is given up whatever the job allows
_MOST_EXPLORED, _EXPLORING_SECONDS = 3000, 10.0  # beyond those, among priors

_Call = Callable[[Integers, Sequence[slice]], tuple[dict[str, Floats], float]]


@dataclass(frozen=True)
class Trial:
    realizations: Integers  # the first few that did not fail
    outputs: Mapping[str, Floats]  # theirs, over the first instants
    cuttable: bool
    seconds_per_step: float  # of the smallest call: mostly what a call costs at all
    form: Form
    bytes_per_value: float = _USUAL_BYTES_PER_VALUE  # its peak, for each realization and instant
    repeats: bool = False  # It was seen to give the same values again.

    @property
    def steps(self) -> int:
        return int(next(iter(self.outputs.values())).shape[1])


@dataclass(frozen=True)
class Terms:
    """How a job will call its models."""

    most_steps: int | None = None  # the longest block that it will cut
    allowed: int = 0  # realizations that may fail
    exploring: bool = False  # Its draws are from priors, most of which may be far from the truth.


EXPLORING = Terms(allowed=2**62, exploring=True)


def try_model(
    simulation: Simulation, guard: Guard, terms: Terms, warn: Warn, like: Trial | None
) -> Trial:
    """Call the model once. If that was quick, also see whether batching changes its results.

    `like` is the trial of the same model at the same site, which has settled all but the outputs.
    """
    model, length = simulation.model, len(simulation.instants)
    cuttable = like.cuttable if like else model.signature.cuttable
    steps = min(length, _MOST_STEPS, terms.most_steps or length) if cuttable else length
    count = 4 if steps == 3 else 3  # not as many, so that a transposed result cannot pass
    count = count if model.signature.batched else 1
    require_memory(
        count * steps * _USUAL_BYTES_PER_VALUE, f"a call on {steps:,} instants", CUT_IN_TIME
    )
    answered: list[tuple[Form, float]] = []

    def noting(call: Call) -> Answer:
        before, answer = guard.seconds, evaluate(call)
        answered.append((answer.form, guard.seconds - before))
        for warning in answer.warnings:
            warn(f"{model.name}: {warning}")
        return answer

    with guard.running(model) as evaluate:
        realizations, outputs = _first_to_succeed(simulation, noting, count, steps, terms)
    form, seconds = answered[-1][0], sum(seconds for _, seconds in answered)
    if like:
        return replace(like, realizations=realizations, outputs=outputs, form=form)
    trial = Trial(realizations, outputs, cuttable, seconds / steps, form)
    if seconds > _QUICK_SECONDS or model.signature.grain:  # Stored arrays always repeat.
        return trial
    simulation = replace(simulation, outputs=tuple(outputs), form=form)
    try:
        trial = _examined(model, guard, partial(_timed, simulation, guard), trial, length, warn)
    except RunError:
        if not terms.allowed:
            raise
        if terms.exploring and model.signature.batched and not model.limits.timeout:
            warn(
                f"{model.name} failed on several points together, but not on each alone, which is "
                "slow to find out. If it takes plain numbers, set vectorized = false in its table."
            )
        return trial
    if cuttable and not trial.cuttable:
        # Once more, for the files that its later instants read.
        return try_model(simulation, guard, replace(terms, most_steps=None), warn, trial)
    with model.running_as_given() as given:
        direct = (
            _outputs(simulation, given, realizations, [slice(0, steps)])[0] if given else outputs
        )
        if (name := differing(outputs, direct)) is not None:
            warn(
                f"{model.name} gives another {name!r} in this process than it will in the "
                "run, which imports its modules afresh from their files. Save your changes to them."
            )
    return trial


def _first_to_succeed(
    simulation: Simulation, evaluate: Evaluate, count: int, steps: int, terms: Terms
) -> tuple[Integers, dict[str, Floats]]:
    most = _MOST_EXPLORED if terms.exploring else _MOST_FAILURES
    most = min(simulation.model.signature.realizations or most, most)
    allowed, deadline = terms.allowed, time.monotonic() + _EXPLORING_SECONDS
    for first in range(0, most, count):
        realizations = np.arange(first, min(first + count, most))
        outputs, failures = _outputs(simulation, evaluate, realizations, [slice(0, steps)], allowed)
        if terms.exploring and outputs and steps == len(simulation.instants):
            blank = ~np.isfinite([*outputs.values()]).any(axis=(0, 2))
            failure = Failure("not finite", "It gave no finite value.")
            failures = {**dict.fromkeys(np.flatnonzero(blank).tolist(), failure), **failures}
        if good := [row for row in range(len(realizations)) if row not in failures]:
            return realizations[good], {name: values[good] for name, values in outputs.items()}
        if realizations[-1] >= allowed:
            raise too_many_failures(simulation, first, failures[0], allowed)
        if (tried := realizations[-1] + 1) >= _MOST_FAILURES and time.monotonic() > deadline:
            break
    draws = "draws from the priors" if terms.exploring else "realizations"
    raise RunError(
        f"{simulation.model.name} failed on each of the first {tried} {draws}.\n\n"
        f"{failures[0].message}\n\nThe inputs of realization {first}:\n"
        + simulation.described(first)
    )


def _examined(
    model: Model, guard: Guard, call: _Call, trial: Trial, length: int, warn: Warn
) -> Trial:
    """With a better time, its memory, and whether it really can be cut."""
    outputs, first, steps = trial.outputs, next(iter(trial.outputs.values())), trial.steps
    # The middle one, which is neither the batch's largest nor its smallest.
    rows = np.full(2 if model.signature.batched else 1, np.argsort(first[:, -1])[len(first) // 2])
    middle = trial.realizations[rows]
    alone, seconds = call(middle, [slice(0, steps)])
    trial = replace(trial, seconds_per_step=seconds / steps)
    if (name := differing({k: v[rows] for k, v in outputs.items()}, alone)) is not None:
        batched = model.signature.batched
        warn(
            f"{model.name} gave another {name!r} for the same inputs when called again"
            + " in another batch" * batched
            + ", so the scores will not repeat exactly. Does it draw random numbers of its own, "
            "and not from `rng` or `{{seed}}`"
            + ", or mix realizations, as max() or mean() without axis=1 do" * batched
            + "?"
        )
        return trial
    trial = replace(trial, repeats=True)
    if seconds < _QUICK_SECONDS / 10 and model.signature.batched:
        with guard.measuring_memory():
            call(trial.realizations, [slice(0, steps)])
        # Small arrays' overheads say nothing of large ones.
        per_value = (guard.peak_bytes - 200_000) / first.size
        trial = replace(trial, bytes_per_value=max(per_value, _USUAL_BYTES_PER_VALUE))
    if not trial.cuttable or steps < 4:
        return trial
    # Cut in two ways, for as long as is quick: little may have happened in the first instants.
    span = min(length, steps * int(np.clip(_QUICK_SECONDS / 6 / seconds, 1, _MOST_BLOCKS)))
    cuts = [_even_blocks(span, pieces * -(-span // steps)) for pieces in (1, 2)]
    name = differing(*(call(middle, cut)[0] for cut in cuts))
    if name is not None:
        warn(
            f"{model.name} gave another {name!r} when its time was cut, so it is called on "
            "whole histories. It is not pointwise, or its state leaves something out."
        )
    return replace(trial, cuttable=name is None)


def confirm_as_tried(simulation: Simulation, guard: Guard, trial: Trial) -> None:
    """Away from the study's folder, a model may quietly do without a file that was not sent."""
    if not trial.repeats:
        return
    rows, cut = trial.realizations, [slice(0, trial.steps)]
    constants = {k: v for k, v in simulation.constants.items() if k != CORRECTIONS}
    simulation = replace(simulation, constants=constants)  # The trial came before any fit.
    with guard.running(simulation.model) as evaluate:
        outputs, failures = _outputs(simulation, evaluate, rows, cut, allowed=len(rows))
    kept = [row for row in range(len(rows)) if row not in failures]  # The run will list the others.
    tried, here = ({k: v[kept] for k, v in one.items()} for one in (trial.outputs, outputs))
    if kept and (name := differing(tried, here)) is not None:
        raise RunError(
            f"{simulation.model.name} gives another {name!r} on a worker than in its trial. If it "
            "needs a file that was not sent, list that in the model's `files`; if it reads a "
            "variable of the environment, make that an input."
        )


def seconds_per_realization(
    simulation: Simulation, guard: Guard, trial: Trial, batch: int, steps: int
) -> float:
    """Timed on as much of a run's batch as is sure to be quick, so it errs on the slow side."""
    if not simulation.model.signature.batched:
        return trial.seconds_per_step * len(simulation.instants)
    count, seconds = 2, trial.seconds_per_step * trial.steps
    if simulation.model.signature.grain:  # A few rows cost as much as their whole chunks.
        before = guard.seconds
        with guard.running(simulation.model) as evaluate:
            _outputs(simulation, evaluate, np.arange(batch), [slice(0, steps)], batch)
        return (guard.seconds - before) / batch * len(simulation.instants) / steps
    while count < batch and seconds < _QUICK_SECONDS / 10:
        count, started = min(8 * count, batch), time.perf_counter()
        _timed(simulation, guard, np.resize(trial.realizations, count), [slice(0, trial.steps)])
        seconds = time.perf_counter() - started
    return seconds / count * len(simulation.instants) / trial.steps


def _timed(
    simulation: Simulation, guard: Guard, realizations: Integers, cut: Sequence[slice]
) -> tuple[dict[str, Floats], float]:
    before = guard.seconds
    with guard.running(simulation.model) as evaluate:
        return _outputs(simulation, evaluate, realizations, cut)[0], guard.seconds - before


def _outputs(
    simulation: Simulation,
    evaluate: Evaluate,
    realizations: Integers,
    cut: Sequence[slice],
    allowed: int = 0,
) -> tuple[dict[str, Floats], Mapping[int, Failure]]:
    outputs: dict[str, Floats] = {}

    def collect(tile: Tile) -> dict[int, Failure]:
        for name, values in tile.outputs.items():
            if name not in outputs:
                outputs[name] = np.full((len(realizations), cut[-1].stop), np.nan)
            outputs[name][tile.rows, tile.block] = values
        return {}

    tiles = [slice(0, len(realizations))]
    cohort = Cohort(simulation, evaluate, realizations, tiles, collect, allowed)
    for block in cut:
        cohort.advance(block)
    return outputs, cohort.failures


def _even_blocks(length: int, count: int) -> list[slice]:
    """None of a single instant, which a model that is never cut so finely need not handle."""
    edges = np.linspace(0, length, min(count, length // 2) + 1).astype(int).tolist()
    return list(map(slice, edges, edges[1:]))


def differing(expected: Mapping[str, Floats], got: Mapping[str, Floats]) -> str | None:
    """The first output that is not the same, but for rounding."""
    for name, values in expected.items():
        scale = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        if not np.allclose(got[name], values, rtol=0, atol=1e-6 * scale, equal_nan=True):
            return name
    return None
