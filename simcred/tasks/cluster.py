"""A Dask cluster, local or not, as the jobs see it."""

import logging
import os
import pickle
import uuid
import warnings
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client as Client
from distributed.versions import VersionMismatchWarning

from simcred.errors import RunError, StudyError, redacted
from simcred.models.guard import Guard
from simcred.models.memory import in_bytes
from simcred.models.parcel import Home, Parcel
from simcred.models.provenance import Provenance
from simcred.tasks.fan_out import FanOut, Onlooker, Rows, scheduler_lost
from simcred.tasks.local_cluster import local_cluster
from simcred.tasks.needs import PLATFORM, Needs
from simcred.tasks.relay import Job, inspect

Shared = TypeVar("Shared")
Result = TypeVar("Result")

_THIS_CLIENT = uuid.uuid4().hex
_EXPECTED_THREADS = 16  # of a cluster whose workers have yet to come
_ALWAYS_SENT_BYTES, _MOST_SENT_BYTES = 16e6, 500e6


class Cluster:
    def __init__(self, client: Client, is_own: bool, linger_seconds: float) -> None:
        self._client, self._is_own, self._linger_seconds = client, is_own, linger_seconds
        self._needs: Needs | None = None
        self._libraries: set[str] = set()

    @property
    def threads(self) -> int:
        with _reaching_scheduler():
            return sum(self._client.nthreads().values()) or _EXPECTED_THREADS

    def admit(self, needs: Needs) -> None:
        """Refuse a cluster that lacks these. A worker that joins later is checked then."""
        if self._is_own:
            return
        self._needs = needs
        with _reaching_scheduler():
            # Dask's own call comes first, as it works where simcred's code would not even load.
            found: Any = self._client.get_versions(packages=["simcred"])
            workers = {f"the worker {address}": own for address, own in found["workers"].items()}
            for who, own in {"the scheduler": found["scheduler"], **workers}.items():
                needs.confirm_versions(who, {name: own["packages"].get(name) for name in PLATFORM})
            for error in filter(None, self._on_each_worker(inspect, needs)):
                raise error

    def parcel(self, folder: Path, provenance: Provenance) -> Parcel:
        """A model's files, or only their names where all the workers can read them in place."""
        files = provenance.data_files
        self._libraries |= {file.digest for file in files if file.is_library}
        home = Home.of(folder, [*provenance.sources, *(file.path for file in files)])
        size = sum(file.stamp[0] for file in files)
        if self._is_own or (size > _ALWAYS_SENT_BYTES and self._all_see(home)):
            return Parcel.of(home, provenance, with_contents=False)
        if size > _MOST_SENT_BYTES:
            raise StudyError(
                f"the model's files take {in_bytes(size)}, and at most "
                f"{in_bytes(_MOST_SENT_BYTES)} are sent with the work. Put the study in a folder "
                "that the workers share."
            )
        return Parcel.of(home, provenance, with_contents=True)

    def fan_out(
        self,
        work: Callable[[Shared, Any, Guard], Result],
        shared: Shared,
        parts: Iterable[slice],
        unit: int,
        onlooker: Onlooker,
        rows: Rows | None = None,
    ) -> Generator[tuple[slice, Result]]:
        """Cut these ranges at multiples of `unit`, and yield each piece's result as it comes.

        The work is given its piece of the `rows`, or with none the range itself.
        """
        with self.pool(work, shared, onlooker) as pool:
            yield from pool.of_ranges(parts, unit, rows)

    def pool(
        self, work: Callable[[Shared, Any, Guard], Any], shared: Shared, onlooker: Onlooker
    ) -> closing[FanOut]:
        """For round after round of work. What they share goes to each worker once."""
        # A process cannot unload a library, so one that was rebuilt gets new processes.
        owner = repr([_THIS_CLIENT, os.getpid(), sorted(self._libraries)])
        name, pickled = f"{work.__name__}-{uuid.uuid4().hex}", pickle.dumps((work, shared))
        # A long record's is large, and a worker holds several copies.
        job = Job(name, zlib.compress(pickled, 1), owner, self._linger_seconds, self._needs)
        return closing(FanOut(self._client, job, onlooker))

    def _all_see(self, home: Home) -> bool:
        with _reaching_scheduler():
            seen = self._on_each_worker(Home.is_here, home)
        return bool(seen) and all(seen)

    def _on_each_worker(self, function: Callable[..., Any], argument: Any) -> list[Any]:
        """But for those that are just leaving."""
        return list(self._client.run(function, argument, on_error="ignore").values())


@contextmanager
def _reaching_scheduler() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise scheduler_lost() from None


@contextmanager
def open_cluster(given: Client | str | None, workers: int) -> Iterator[Cluster]:
    """The user's client, scheduler or scheduler file; else local processes, for this block."""
    if isinstance(given, Client):
        if given.status != "running" or given.asynchronous:
            raise StudyError("scheduler: give a Client that is open, and not asynchronous.")
        yield Cluster(given, is_own=False, linger_seconds=60)
        return
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        address = given or stack.enter_context(local_cluster(workers))
        client = _connected(address)
        stack.callback(_close, client)
        yield Cluster(client, is_own=not given, linger_seconds=3 if given else 600)


def _connected(address: Any) -> Client:
    in_file = isinstance(address, str) and address.endswith(".json")
    if in_file and not os.path.isfile(address):
        raise StudyError(f"--scheduler: there is no scheduler file {address}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # Those that matter are errors.
            where = {"scheduler_file" if in_file else "address": address}
            return Client(**where, set_as_default=False)
    except Exception as error:
        raise RunError(
            redacted(f"cannot reach the Dask scheduler at {address}: {str(error).rstrip('.')}. ")
            + "Check that it is up and, if it uses TLS, the tls:// address and Dask's settings."
        ) from None


def _close(client: Client) -> None:
    try:
        client.close(timeout=3)
    except OSError:
        client.status = "closed"  # Its scheduler is gone; Dask would wait again at exit.


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """What it would log of a lost scheduler reaches the user as a RunError."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield
