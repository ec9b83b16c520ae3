"""Calling models in a child process, where a hang or a crash costs only that call."""

import os
import pickle
import time
import tracemalloc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle

from simcred.core.arrays import Floats
from simcred.errors import RunError, StudyError
from simcred.models.child import Child, ChildEndedError
from simcred.models.locality import is_local
from simcred.models.protocol import Evaluate, Failure, Model, ModelFailedError
from simcred.models.watching import Touched, watching


class Guard:
    def __init__(self, watch: bool = False) -> None:
        """With `watch`, the files that a call uses are added to its model's `touched`."""
        self.always = watch  # whether to guard the calls that do not ask for it
        self.peak_bytes = 0  # of the last call, if it was measured
        self.seconds = 0.0  # spent in the model, without what the guard itself costs
        self._watch, self._measure_memory = watch, False
        self._child: Child | None = None
        self._loaded: dict[int, Model] = {}

    @contextmanager
    def running(self, model: Model, needed: bool = False) -> Iterator[Evaluate]:
        """Unguarded calls are quicker by the time that it takes to copy their arrays twice."""
        if needed or self.always or model.limits.timeout:
            yield partial(self._evaluate, model)
        else:
            with model.running() as evaluate:
                yield evaluate

    @contextmanager
    def measuring_memory(self) -> Iterator[None]:
        self._measure_memory = True
        try:
            yield
        finally:
            self._measure_memory = False

    def start(self) -> Child:
        if self._child is None or not self._child.alive:
            self.close()
            self._child = Child(preload=__name__)
        return self._child

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child, self._loaded = None, {}

    def _evaluate(
        self, model: Model, inputs: Mapping[str, Any], instants: Floats, count: int, state: Any
    ) -> tuple[dict[str, Floats], Any]:
        child, timeout = self._with(model), model.limits.timeout
        call = _Call(id(model), inputs, instants, count, state, self._watch, self._measure_memory)
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            answer = child.call(_call, call, stop_if=lambda: time.monotonic() > deadline)
        except ChildEndedError as end:
            if end.stopped:
                failure = Failure("timed out", f"It was still running after {timeout:g} s.")
            else:
                self.always = True
                failure = Failure("crashed", f"Its process {end.how}.{_own_frames(model, end)}")
            raise ModelFailedError(failure) from None
        model.touched.add(answer.touched)
        self.seconds, self.peak_bytes = self.seconds + answer.seconds, answer.peak_bytes
        if isinstance(answer.outputs, Failure):
            raise ModelFailedError(answer.outputs)
        return answer.outputs, answer.state

    def _with(self, model: Model) -> Child:
        """A child that has loaded the model, which is not part of any call's time."""
        child = self.start()
        if id(model) not in self._loaded:
            try:
                child.call(_load, id(model), model)
            except ChildEndedError as end:
                raise RunError(
                    f"{model.name} could not be loaded: its process {end.how}."
                ) from None
            self._loaded[id(model)] = model
        return child


def _own_frames(model: Model, end: ChildEndedError) -> str:
    frames = [
        line
        for line in reversed(end.frames.splitlines())
        if line.startswith('  File "')
        and os.path.isabs(file := line.split('"')[1])
        and is_local(file)
    ]
    text = "\n".join(["", "It was in (most recent call last):", *frames]) if frames else ""
    return model.parcel.as_at_home(text) if model.parcel else text


@dataclass(frozen=True)
class _Call:
    model: int
    inputs: Mapping[str, Any]
    instants: Floats
    count: int
    state: bytes | None  # It stays pickled outside the child, which alone has the user's classes.
    watch: bool
    measure_memory: bool


@dataclass(frozen=True)
class _Answer:
    outputs: dict[str, Floats] | Failure
    state: bytes | None
    touched: Touched
    seconds: float
    peak_bytes: int


_models: dict[int, Model] = {}  # in the child


def _load(key: int, model: Model) -> None:
    with model.running():
        _models[key] = model


def _call(call: _Call) -> _Answer:
    model, touched = _models[call.model], Touched()
    outputs: dict[str, Floats] | Failure
    with watching(touched) if call.watch else nullcontext(), model.running() as evaluate:
        state = None if call.state is None else pickle.loads(call.state)
        if call.measure_memory:
            tracemalloc.start()
        started = time.perf_counter()
        try:
            outputs, state = evaluate(call.inputs, call.instants, call.count, state)
        except ModelFailedError as error:
            outputs, state = error.failure, None
        seconds, peak = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        try:
            pickled = None if state is None else cloudpickle.dumps(state)
        except Exception as error:
            raise StudyError(
                f"{model.name} returned a state that cannot be pickled ({error}). Make it of "
                "plain values and arrays."
            ) from None
    return _Answer(outputs, pickled, touched, seconds, peak)
