"""The one place that talks to a Dask cluster."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client as Client
from distributed import KilledWorker, as_completed

from simcred.errors import RunError
from simcred.tasks.local_cluster import local_cluster

Shared = TypeVar("Shared")
Result = TypeVar("Result")

_TASK_SECONDS = 0.5  # long enough for Dask's few milliseconds a task not to count


@dataclass(frozen=True)
class Cluster:
    client: Client

    @property
    def workers(self) -> int:
        return max(len(self.client.nthreads()), 1)

    def fan_out(
        self, work: Callable[[Shared, slice], Result], shared: Shared, total: int, unit: int
    ) -> Iterator[tuple[int, Result]]:
        """Run `work` on consecutive slices of range(total), each a multiple of `unit` long.

        Yields each slice's length and result as it finishes. Only a few are submitted at a time,
        so neither this process nor the scheduler holds more for a larger total.
        """
        name, workers = f"{work.__name__}-{uuid.uuid4().hex}", self.workers
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data: the scheduler can make it again if its workers die.
            sent = self.client.submit(pickle.loads, pickle.dumps(shared), key=f"plan-{name}")
        running, submitted, units_per_task = as_completed(loop=self.client.loop), 0, 1
        pending: set[Any] = set()
        try:
            while submitted < total or pending:
                while submitted < total and len(pending) < 2 * workers:
                    fair_share = (total - submitted) // (2 * workers * unit)
                    length = unit * max(min(units_per_task, fair_share), 1)
                    part = slice(submitted, submitted := min(submitted + length, total))
                    future = self.client.submit(_timed, work, sent, part, key=(name, part.start))
                    pending.add(future)
                    running.add(future)
                future = next(running)
                length, seconds, result = _result(future)
                pending.remove(future)
                future.release()
                units_per_task = int(_TASK_SECONDS / seconds * length / unit)
                yield length, result
        finally:
            with suppress(Exception):
                self.client.cancel([*pending, sent])


def _timed(work: Callable[[Any, slice], Any], shared: Any, part: slice) -> tuple[int, float, Any]:
    started = time.perf_counter()
    result = work(shared, part)
    return part.stop - part.start, time.perf_counter() - started, result


def _result(future: Any) -> Any:
    try:
        return future.result()
    except KilledWorker:
        raise RunError(
            f"the realizations from {future.key[1]} on killed every worker that tried them. The "
            "model crashes its process, or runs out of memory: try smaller chunks."
        ) from None
    except MemoryError:
        raise RunError(
            "a worker ran out of memory. Try smaller chunks, or fewer workers."
        ) from None


@contextmanager
def open_cluster(given: Client | str | None, workers: int) -> Iterator[Cluster]:
    """The user's client or scheduler; else local processes, which end with the block."""
    if isinstance(given, Client):
        yield Cluster(given)
        return
    with ExitStack() as stack:
        address = given or stack.enter_context(local_cluster(workers))
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        yield Cluster(client)
