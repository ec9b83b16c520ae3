"""Trying a model on a few realizations, before any work is handed out."""

import time
import tracemalloc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.errors import Warn
from simcred.models.memory import CUT_IN_TIME, require_memory
from simcred.models.protocol import Evaluate
from simcred.models.simulation import Batch, Simulation
from simcred.models.watching import watching

_MOST_STEPS = 2048  # of a model that can be cut in time
_QUICK_SECONDS = 3.0  # A slower model is called only once.
_USUAL_BYTES_PER_VALUE = 64


@dataclass(frozen=True)
class Trial:
    outputs: Mapping[str, Floats]  # the first realizations, over the first instants
    cuttable: bool
    seconds_per_step: float  # of a call on two realizations: mostly what a call costs at all
    bytes_per_value: float  # the model's peak memory, for each realization and instant


def try_model(simulation: Simulation, warn: Warn, like: Trial | None = None) -> Trial:
    """Call the model once. If that was quick, also see whether batching changes its results.

    `like` is the trial of the same model at the same site, which has settled all but the outputs.
    """
    model, length = simulation.model, len(simulation.instants)
    cuttable = like.cuttable if like else model.signature.cuttable
    steps = min(length, _MOST_STEPS) if cuttable else length
    # A count that equals no length of time, so that a transposed result cannot pass.
    count = next(n for n in range(3, 8) if n not in (steps, steps // 2, steps - steps // 2))
    require_memory(
        count * steps * _USUAL_BYTES_PER_VALUE, f"a call on {steps:,} instants", CUT_IN_TIME
    )
    realizations, whole = np.arange(count), [slice(0, steps)]
    with watching(model.touched), model.running() as evaluate:
        outputs, seconds = _timed(simulation, evaluate, realizations, whole)
        if like:
            return replace(like, outputs=outputs)
        trial = Trial(outputs, cuttable, seconds / steps, _USUAL_BYTES_PER_VALUE)
        if seconds > _QUICK_SECONDS:
            return trial
        simulation = replace(simulation, outputs=tuple(outputs))
        # The middle one, which is neither the batch's largest nor its smallest.
        middle = np.full(2, np.argsort(next(iter(outputs.values()))[:, -1])[count // 2])
        alone, seconds = _timed(simulation, evaluate, middle, whole)
        trial = replace(trial, seconds_per_step=seconds / steps)
        if (differing := _differing({k: v[middle] for k, v in outputs.items()}, alone)) is not None:
            warn(
                f"{model.name} gave another {differing!r} for the same inputs when called again in "
                "another batch, so the scores will not repeat exactly. Does it draw random numbers "
                "of its own, or mix realizations, as max() or mean() without axis=1 do?"
            )
            return trial
        cut = [slice(0, steps // 2), slice(steps // 2, steps)] if cuttable and steps > 3 else whole
        if cut is whole and seconds > _QUICK_SECONDS / 10:
            return trial
        again, peak = _with_peak_memory(simulation, evaluate, realizations, cut)
    if (differing := _differing(outputs, again)) is not None and cut is not whole:
        warn(
            f"{model.name} gave another {differing!r} when its time was cut in two, so it is "
            "called on whole histories. It is not pointwise, or its state leaves something out."
        )
        # Its later instants have not been tried, nor the files that it reads for them.
        return try_model(simulation, warn, replace(trial, cuttable=False))
    # Small arrays' overheads say nothing of large ones.
    per_value = (peak - 200_000) / (count * (cut[-1].stop - cut[-1].start))
    return replace(trial, bytes_per_value=max(per_value, _USUAL_BYTES_PER_VALUE))


def seconds_per_realization(simulation: Simulation, trial: Trial, batch: int) -> float:
    """Timed on as much of a run's batch as is sure to be quick, so it errs on the slow side."""
    steps = next(iter(trial.outputs.values())).shape[1]
    count, seconds = 2, trial.seconds_per_step * steps
    with simulation.model.running() as evaluate:
        while count < batch and seconds < _QUICK_SECONDS / 10:
            count = min(8 * count, batch)
            _, seconds = _timed(simulation, evaluate, np.arange(count), [slice(0, steps)])
    return float(seconds / count * len(simulation.instants) / steps)


def _timed(
    simulation: Simulation, evaluate: Evaluate, realizations: Integers, blocks: Sequence[slice]
) -> tuple[dict[str, Floats], float]:
    batch, spent = Batch(simulation, evaluate, realizations), 0.0
    parts = []
    for block in blocks:
        for sample in simulation.samplers(block).values():
            sample(realizations[:1], None)  # so that loading our kernels is not the model's time
        started = time.perf_counter()
        parts.append({name: values.copy() for name, values in batch.advance(block).items()})
        spent += time.perf_counter() - started
    return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}, spent


def _with_peak_memory(
    simulation: Simulation, evaluate: Evaluate, realizations: Integers, blocks: Sequence[slice]
) -> tuple[dict[str, Floats], int]:
    if tracemalloc.is_tracing():  # Someone else's measurement is not ours to reset.
        return _timed(simulation, evaluate, realizations, blocks)[0], 0
    tracemalloc.start()
    try:
        outputs, _ = _timed(simulation, evaluate, realizations, blocks)
        return outputs, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _differing(expected: Mapping[str, Floats], got: Mapping[str, Floats]) -> str | None:
    for name, values in expected.items():
        scale = np.abs(values[np.isfinite(values)]).max(initial=0.0)
        if not np.allclose(got[name], values, rtol=0, atol=1e-6 * scale, equal_nan=True):
            return name
    return None
