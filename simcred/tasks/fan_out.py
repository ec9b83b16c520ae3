"""Handing a job's parts to the workers that there are, a few at a time."""

import pickle
import queue
import time
import warnings
from collections import Counter, deque
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Protocol

from distributed import Client, Future, KilledWorker

from simcred.core.ranges import length
from simcred.errors import RunError
from simcred.tasks.relay import Job, relay

_TASK_SECONDS = 0.5  # long enough for Dask's few milliseconds a task not to count
_MOST_TASKS_A_SECOND = 50  # over all the workers, so that the client and scheduler keep up
_FEW_WORKERS = 3  # that Dask spreads the work over quickly enough
_TICK_SECONDS = 0.25
_COUNTING_SECONDS = 1.0
_MOST_LOSSES = 5  # of one part. Dask itself tries several workers before it reports one.


class Onlooker(Protocol):
    def say(self, message: str) -> None: ...

    def raise_if_cancelled(self) -> None: ...


class Rows(Protocol):
    """An array, or anything else that can be sliced and pickled."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> Any: ...


def scheduler_lost() -> RunError:
    return RunError(
        "lost the Dask scheduler, or it dropped this run's work. Run again once it is back: "
        "whatever was stored is kept."
    )


class FanOut:
    """Neither this process nor the scheduler holds more for a larger job."""

    def __init__(self, client: Client, job: Job, onlooker: Onlooker) -> None:
        self._client, self._job, self._onlooker = client, job, onlooker
        self._waiting: deque[slice] = deque()
        self._rows: Rows | None = None
        self._left, self._unit = 0, 1
        self._running: dict[Future[Any], tuple[slice, int]] = {}  # with how often it was lost
        self._done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._sent: Future[Any] | None = None
        self._rows_per_task, self._submissions = 1.0, 0
        self._threads, self._counted = 1, -float("inf")
        self._workers: Mapping[str, int] = {}  # their threads
        self._placed: dict[Future[Any], str] = {}

    def results(self, rows: Rows, unit: int) -> Generator[tuple[slice, Any]]:
        """Hand out these rows, cut at multiples of `unit`. Each piece's result comes when done."""
        return self.of_ranges([slice(0, len(rows))] if len(rows) else [], unit, rows)

    def of_ranges(
        self, parts: Iterable[slice], unit: int, rows: Rows | None = None
    ) -> Generator[tuple[slice, Any]]:
        """With no rows, the work is given the range itself."""
        self._waiting, self._unit, self._rows = deque(parts), unit, rows
        self._left, self._done = length(*self._waiting), queue.SimpleQueue()
        try:
            while self._waiting or self._running:
                self._onlooker.raise_if_cancelled()
                self._count_threads()
                while self._waiting and len(self._running) <= 2 * self._threads:
                    self._submit(self._next_part(), 0)
                try:
                    future = self._done.get(timeout=_TICK_SECONDS)
                except queue.Empty:
                    continue
                if finished := self._collect(future):
                    yield finished
        finally:
            _release(self._running)
            self._running = {}

    def close(self) -> None:
        _release([*self._running, *filter(None, [self._sent])])
        self._running, self._sent = {}, None

    def _count_threads(self) -> None:
        if self._client.status != "running":
            raise scheduler_lost()
        if time.monotonic() - self._counted < _COUNTING_SECONDS:
            return
        with suppress(OSError):  # which a busy scheduler's timeout is too
            self._workers = self._client.nthreads(callback_timeout=2)
            threads = sum(self._workers.values())
            if self._threads and not threads:
                self._onlooker.say("The cluster has no worker. Waiting for one.")
            self._threads = threads
        self._counted = time.monotonic()

    def _next_part(self) -> slice:
        fair_share = self._left // (2 * max(self._threads, 1) * self._unit)
        size = self._unit * max(min(int(self._rows_per_task / self._unit), fair_share), 1)
        whole = self._waiting.popleft()
        part = slice(whole.start, min(whole.start + size, whole.stop))
        if part != whole:
            self._waiting.appendleft(slice(part.stop, whole.stop))
        self._left -= length(part)
        return part

    def _submit(self, part: slice, losses: int) -> None:
        self._submissions += 1
        name, number, worker = self._job.name, self._submissions, self._least_busy()
        try:
            if self._sent is None or self._sent.status == "error":
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    # A task, not scattered data: the scheduler makes it again if its workers die.
                    job = pickle.dumps(self._job)
                    self._sent = self._client.submit(pickle.loads, job, key=(f"job-{name}", number))
            rows = None if self._rows is None else pickle.dumps(self._rows[part])
            where = {"workers": [worker], "allow_other_workers": True} if worker else {}
            future = self._client.submit(relay, self._sent, part, rows, key=(name, number), **where)
        except Exception:
            if self._client.status != "running" or (self._sent and self._sent.cancelled()):
                raise scheduler_lost() from None
            raise
        self._running[future] = part, losses
        self._placed[future] = worker
        future.add_done_callback(self._done.put)

    def _least_busy(self) -> str:
        """Dask would queue all on those that have the job, and only slowly steal for the others."""
        self._placed = {future: self._placed[future] for future in self._running}
        if len(self._workers) <= _FEW_WORKERS:
            return ""
        loads = Counter(self._placed.values())
        return min(self._workers, key=lambda one: loads[one] / self._workers[one])

    def _collect(self, future: Future[Any]) -> tuple[slice, Any] | None:
        part, losses = self._running[future]
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = None
        except (CancelledError, OSError):
            raise scheduler_lost() from None
        except Exception as error:  # The relay returns its errors, so it did not even start.
            raise RunError(
                f"the cluster could not start simcred's work ({error!r}). Install the same "
                "simcred for the scheduler and every worker."
            ) from None
        del self._running[future]
        future.release()
        if outcome is None:
            if losses == _MOST_LOSSES:
                raise RunError(
                    f"every worker that took the realizations from {part.start} on was lost. They "
                    "may be out of memory: try smaller chunks, or fewer threads on each."
                )
            self._submit(part, losses + 1)
            return None
        if isinstance(outcome, Exception):
            raise _explained(outcome)
        seconds, result = outcome
        wanted = max(_TASK_SECONDS, self._threads / _MOST_TASKS_A_SECOND)
        self._rows_per_task = wanted / seconds * length(part)
        return part, pickle.loads(result)


def _release(futures: Iterable[Future[Any]]) -> None:
    """Unlike cancelling, this does not wait for the scheduler."""
    for future in futures:
        with suppress(Exception):
            future.release()


def _explained(error: Exception) -> Exception:
    if isinstance(error, MemoryError):
        return RunError("a worker ran out of memory. Try smaller chunks, or fewer workers.")
    if isinstance(error, OSError):
        return RunError(f"a worker failed: {error}. Put that right and run again.")
    return error
