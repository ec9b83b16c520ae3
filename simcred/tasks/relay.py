"""A worker's side of a run. No model runs in the worker itself, but in a child for each thread.

So a crash spares the worker, a cancelled task can be killed, and a child that has run one
client's code never runs another's.
"""

import asyncio
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import get_worker
from distributed.core import Status

from simcred.errors import RunError, StudyError
from simcred.models.child import Child, ChildEndedError, new_child
from simcred.models.parcel import SCRATCH
from simcred.tasks import unit
from simcred.tasks.needs import Needs

_ATTEMPTS = 3
_UNUSED_SECONDS = 600.0


@dataclass(frozen=True)
class Job:
    name: str
    pickled: bytes
    owner: str  # Only jobs with the same owner share a child.
    linger_seconds: float  # for which an idle child waits for its owner's next job
    needs: Needs | None


@dataclass
class _Hand:
    child: Child
    scratch: str
    owner: str | None = None
    job: str | None = None
    idle_until: float = 0.0

    def close(self) -> None:
        self.child.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


class Crew:
    """One worker's children. As its extension, it is closed with the worker."""

    _making = threading.Lock()

    def __init__(self, folder: str) -> None:
        self.admitted: set[str] = set()
        self.crashing: set[str] = set()  # the jobs that have killed a child
        self._folder, self._lock, self._closed = folder, threading.Lock(), threading.Event()
        self._idle: list[_Hand] = []
        self._busy: list[_Hand] = []
        threading.Thread(target=self._dismiss_idle, name="simcred crew", daemon=True).start()

    @classmethod
    def of(cls, worker: Any) -> "Crew":
        with cls._making:
            if "simcred" not in worker.extensions:
                worker.extensions = worker.extensions | {"simcred": cls(worker.local_directory)}
            crew: Crew = worker.extensions["simcred"]
            return crew

    def warm_up(self, count: int) -> None:
        for _ in range(count):
            self.give_back(self._new(), _UNUSED_SECONDS)

    def take(self, owner: str) -> _Hand:
        with self._lock:
            free = [one for one in self._idle if one.child.alive and one.owner in (owner, None)]
            if free:
                self._idle.remove(hand := max(free, key=lambda one: one.owner is not None))
            else:
                hand = self._new()
            hand.owner = owner
            self._busy.append(hand)
            return hand

    def give_back(self, hand: _Hand, linger_seconds: float) -> None:
        with self._lock:
            self._busy = [one for one in self._busy if one is not hand]
            if kept := hand.child.alive and not self._closed.is_set():
                hand.idle_until = time.monotonic() + linger_seconds
                self._idle.append(hand)
        if not kept:
            hand.close()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            idle, self._idle = self._idle, []
            for hand in self._busy + [one for one in idle if one.owner is None]:
                hand.child.kill()
        closing = [threading.Thread(target=hand.close) for hand in idle]
        for thread in closing:
            thread.start()
        for thread in closing:
            thread.join()

    def _new(self) -> _Hand:
        scratch = tempfile.mkdtemp(prefix="simcred-", dir=self._folder)
        return _Hand(new_child(unit.__name__, {SCRATCH: scratch}), scratch)

    def _dismiss_idle(self) -> None:
        while not self._closed.wait(0.5):
            with self._lock:
                now = time.monotonic()
                due = [one for one in self._idle if one.idle_until < now]
                self._idle = [one for one in self._idle if one.idle_until >= now]
            for hand in due:
                hand.close()


def relay(job: Job, part: slice, rows: bytes | None) -> tuple[float, bytes] | Exception | None:
    """None if it was stopped. An error is returned, to keep users' text out of Dask's logs."""
    worker = get_worker()
    crew, task = Crew.of(worker), worker.state.tasks.get(worker.get_current_task())

    def unwanted() -> bool:
        ending = worker.status in (Status.closing, Status.closed, Status.failed)
        return ending or task is None or task.state == "cancelled"

    try:
        if job.needs and job.needs.token not in crew.admitted:
            job.needs.confirm_met(f"the worker {worker.address}")
            crew.admitted.add(job.needs.token)
        return _performed(crew, job, part, rows, unwanted)
    except Exception as error:
        return error


async def inspect(needs: Needs, dask_worker: Any) -> Exception | None:
    """Outside the worker's queue of tasks, which may be long."""
    try:
        await asyncio.to_thread(needs.confirm_met, f"the worker {dask_worker.address}")
    except (RunError, StudyError) as error:
        return error
    Crew.of(dask_worker).admitted.add(needs.token)
    return None


def _performed(
    crew: Crew, job: Job, part: slice, rows: bytes | None, unwanted: Callable[[], bool]
) -> tuple[float, bytes] | None:
    for _ in range(_ATTEMPTS):
        hand = crew.take(job.owner)
        try:
            if hand.job != job.name:
                hand.job = None
                hand.child.call(unit.load, job.pickled, stop_if=unwanted)
                hand.job = job.name
            guarded = job.name in crew.crashing
            return hand.child.call(unit.perform, part, rows, guarded, stop_if=unwanted)
        except ChildEndedError as end:
            if end.stopped or unwanted():
                return None
            crew.crashing.add(job.name)
            how = end.how
        finally:
            crew.give_back(hand, job.linger_seconds)
    raise RunError(
        f"the process for the realizations from {part.start} on {how}, {_ATTEMPTS} times. It may "
        "be out of memory: try smaller chunks, or fewer workers."
    )
