"""Calling models in a child process, where a hang or a crash costs only that call."""

import os
import pickle
import shutil
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import cloudpickle

from simcred.errors import RunError, StudyError
from simcred.models.child import Child, ChildEndedError, new_child
from simcred.models.locality import is_local
from simcred.models.parcel import SCRATCH
from simcred.models.protocol import Answer, Call, Evaluate, Failure, Model, ModelFailedError
from simcred.models.watching import Touched, watching


class Guard:
    def __init__(self, watch: bool = False) -> None:
        """With `watch`, the files that a call uses are added to its model's `touched`."""
        self.always = watch  # whether to guard the calls that do not ask for it
        self.peak_bytes = 0  # of the last call, if it was measured
        self.seconds = 0.0  # spent in the model, without what the guard itself costs
        self._watch, self._measure_memory = watch, False
        self._spare: Child | None = None
        self._children: dict[str, Child] = {}  # by the process that their models ask for
        self._scratch: str | None = None
        self._loaded: dict[Child, dict[int, Model]] = {}

    @contextmanager
    def running(self, model: Model, needed: bool = False) -> Iterator[Evaluate]:
        """Unguarded calls are quicker by the time that it takes to copy their arrays twice."""
        if needed or self.always or model.limits.timeout or model.limits.process:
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

    def start(self) -> None:
        """Have a process get ready for the first model that needs one."""
        self._spare = self._new_child()

    def close(self) -> None:
        for child in filter(None, [self._spare, *self._loaded]):
            child.close()
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
        self._spare, self._children, self._loaded, self._scratch = None, {}, {}, None

    def _new_child(self) -> Child:
        if not (self._scratch or SCRATCH in os.environ):  # A killed child cannot clear up.
            self._scratch = tempfile.mkdtemp(prefix="simcred-")
        return new_child(__name__, {SCRATCH: self._scratch or os.environ[SCRATCH]})

    def _evaluate(self, model: Model, call: Call) -> Answer:
        """Its state stays pickled outside the child, which alone has the user's classes."""
        child, timeout = self._with(model), model.limits.timeout
        request = id(model), call, self._watch, self._measure_memory
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            report = child.call(_call, *request, stop_if=lambda: time.monotonic() > deadline)
        except ChildEndedError as end:
            if end.stopped:
                failure = Failure("timed out", f"It was still running after {timeout:g} s.")
            else:
                self.always = True
                failure = Failure("crashed", f"Its process {end.how}.{_own_frames(model, end)}")
            raise ModelFailedError(failure) from None
        model.touched.add(report.touched)
        self.seconds, self.peak_bytes = self.seconds + report.seconds, report.peak_bytes
        if isinstance(report.outcome, Failure):
            raise ModelFailedError(report.outcome)
        return report.outcome

    def _with(self, model: Model) -> Child:
        """A child that has loaded the model, which is not part of any call's time."""
        child = self._children.get(model.limits.process)
        if child and not child.alive:
            child.close()
            del self._loaded[child]
        if child is None or not child.alive:
            child, self._spare = self._spare or self._new_child(), None
            self._children[model.limits.process], self._loaded[child] = child, {}
        if id(model) not in self._loaded[child]:
            try:
                child.call(_load, id(model), model)
            except ChildEndedError as end:
                raise RunError(
                    f"{model.name} could not be loaded: its process {end.how}."
                ) from None
            self._loaded[child][id(model)] = model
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
class _Report:
    outcome: Answer | Failure
    touched: Touched
    seconds: float
    peak_bytes: int


_models: dict[int, Model] = {}  # in the child


def _load(key: int, model: Model) -> None:
    with model.running():
        _models[key] = model


def _timing_numba(seconds: list[float]) -> AbstractContextManager[object]:
    """A first call's compiling would make a quick model seem slow, and so go unexamined."""
    events = sys.modules.get("numba.core.event")
    return events.install_timer("numba:compiler_lock", seconds.append) if events else nullcontext()


def _call(key: int, call: Call, watch: bool, measure_memory: bool) -> _Report:
    model, touched = _models[key], Touched()
    outcome: Answer | Failure
    with watching(touched) if watch else nullcontext(), model.running() as evaluate:
        if call.state is not None:
            call = replace(call, state=pickle.loads(call.state))
        if measure_memory:
            tracemalloc.start()
        started, compiling = time.perf_counter(), list[float]()
        with _timing_numba(compiling):
            try:
                outcome = evaluate(call)
            except ModelFailedError as error:
                outcome = error.failure
        seconds = time.perf_counter() - started - sum(compiling)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if isinstance(outcome, Answer) and outcome.state is not None:
            try:
                outcome = replace(outcome, state=cloudpickle.dumps(outcome.state))
            except Exception as error:
                raise StudyError(
                    f"{model.name} returned a state that cannot be pickled ({error}). Make it of "
                    "plain values and arrays."
                ) from None
    return _Report(outcome, touched, seconds, peak)
