"""Trying a model on a few realizations, before any work is handed out."""

import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import Warn
from simcred.models.memory import CUT_IN_TIME, require_memory
from simcred.models.protocol import Evaluate, Model
from simcred.models.simulation import Batch, Simulation
from simcred.models.watching import watching

_MOST_STEPS, _MOST_BLOCKS = 2048, 64  # of a model that can be cut in time
_QUICK_SECONDS = 3.0  # A slower model is called only once.
_USUAL_BYTES_PER_VALUE = 64

_Call = Callable[[Integers, Sequence[slice]], tuple[dict[str, Floats], float]]


@dataclass(frozen=True)
class Trial:
    outputs: Mapping[str, Floats]  # the first realizations, over the first instants
    cuttable: bool
    seconds_per_step: float  # of a call on two realizations: mostly what a call costs at all
    bytes_per_value: float = _USUAL_BYTES_PER_VALUE  # its peak, for each realization and instant

    @property
    def shape(self) -> tuple[int, ...]:
        """The realizations and instants that were tried."""
        return next(iter(self.outputs.values())).shape


def try_model(
    simulation: Simulation, most_steps: int | None, warn: Warn, like: Trial | None
) -> Trial:
    """Call the model once. If that was quick, also see whether batching changes its results.

    `most_steps` is the longest block that the job will cut. `like` is the trial of the same model
    at the same site, which has settled all but the outputs.
    """
    model, length = simulation.model, len(simulation.instants)
    cuttable = like.cuttable if like else model.signature.cuttable
    steps = min(length, _MOST_STEPS, most_steps or length) if cuttable else length
    count = 4 if steps == 3 else 3  # not as many, so that a transposed result cannot pass
    require_memory(
        count * steps * _USUAL_BYTES_PER_VALUE, f"a call on {steps:,} instants", CUT_IN_TIME
    )
    with watching(model.touched), model.running() as evaluate:
        outputs, seconds = _timed(simulation, evaluate, np.arange(count), [slice(0, steps)])
        trial = (
            replace(like, outputs=outputs) if like else Trial(outputs, cuttable, seconds / steps)
        )
        if like or seconds > _QUICK_SECONDS:
            return trial
        simulation = replace(simulation, outputs=tuple(outputs))
        trial = _examined(model, partial(_timed, simulation, evaluate), trial, length, warn)
    if cuttable and not trial.cuttable:
        # Once more, for the files that its later instants read.
        return try_model(simulation, None, warn, trial)
    with model.running_as_given() as given:
        direct = (
            _timed(simulation, given, np.arange(count), [slice(0, steps)])[0] if given else outputs
        )
        if (differing := _differing(outputs, direct)) is not None:
            warn(
                f"{model.name} gives another {differing!r} in this process than it will in the "
                "run, which imports its modules afresh from their files. Save your changes to them."
            )
    return trial


def _examined(model: Model, call: _Call, trial: Trial, length: int, warn: Warn) -> Trial:
    """With a better time, its memory, and whether it really can be cut."""
    outputs, first = trial.outputs, next(iter(trial.outputs.values()))
    realizations, steps = np.arange(len(first)), first.shape[1]
    # The middle one, which is neither the batch's largest nor its smallest.
    middle = np.full(2, np.argsort(first[:, -1])[len(first) // 2])
    alone, seconds = call(middle, [slice(0, steps)])
    trial = replace(trial, seconds_per_step=seconds / steps)
    if (differing := _differing({k: v[middle] for k, v in outputs.items()}, alone)) is not None:
        warn(
            f"{model.name} gave another {differing!r} for the same inputs when called again in "
            "another batch, so the scores will not repeat exactly. Does it draw random numbers "
            "of its own, or mix realizations, as max() or mean() without axis=1 do?"
        )
        return trial
    if seconds < _QUICK_SECONDS / 10:
        peak = _peak_memory(partial(call, realizations, [slice(0, steps)]))
        # Small arrays' overheads say nothing of large ones.
        per_value = (peak - 200_000) / first.size
        trial = replace(trial, bytes_per_value=max(per_value, _USUAL_BYTES_PER_VALUE))
    if not trial.cuttable or steps < 4:
        return trial
    # Cut in two ways, for as long as is quick: little may have happened in the first instants.
    span = min(length, steps * int(np.clip(_QUICK_SECONDS / 6 / seconds, 1, _MOST_BLOCKS)))
    cuts = [_even_blocks(span, pieces * -(-span // steps)) for pieces in (1, 2)]
    differing = _differing(*(call(middle, cut)[0] for cut in cuts))
    if differing is not None:
        warn(
            f"{model.name} gave another {differing!r} when its time was cut, so it is called on "
            "whole histories. It is not pointwise, or its state leaves something out."
        )
    return replace(trial, cuttable=differing is None)


def seconds_per_realization(simulation: Simulation, trial: Trial, batch: int) -> float:
    """Timed on as much of a run's batch as is sure to be quick, so it errs on the slow side."""
    steps = trial.shape[1]
    count, seconds = 2, trial.seconds_per_step * steps
    with simulation.model.running() as evaluate:
        while count < batch and seconds < _QUICK_SECONDS / 10:
            count = min(8 * count, batch)
            _, seconds = _timed(simulation, evaluate, np.arange(count), [slice(0, steps)])
    return float(seconds / count * len(simulation.instants) / steps)


def _timed(
    simulation: Simulation, evaluate: Evaluate, realizations: Integers, cut: Sequence[slice]
) -> tuple[dict[str, Floats], float]:
    batch, spent = Batch(simulation, evaluate, realizations), 0.0
    parts = []
    for block in cut:
        for sample in simulation.samplers(block).values():
            sample(realizations[:1], None)  # so that loading our kernels is not the model's time
        started = time.perf_counter()
        parts.append({name: values.copy() for name, values in batch.advance(block).items()})
        spent += time.perf_counter() - started
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}, spent


def _even_blocks(length: int, count: int) -> list[slice]:
    """None of a single instant, which a model that is never cut so finely need not handle."""
    edges = np.linspace(0, length, min(count, length // 2) + 1).astype(int).tolist()
    return list(map(slice, edges, edges[1:]))


def _peak_memory(call: Callable[[], object]) -> int:
    if tracemalloc.is_tracing():  # Someone else's measurement is not ours to reset.
        return 0
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _differing(expected: Mapping[str, Floats], got: Mapping[str, Floats]) -> str | None:
    for name, values in expected.items():
        scale = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        if not np.allclose(got[name], values, rtol=0, atol=1e-6 * scale, equal_nan=True):
            return name
    return None
