"""Worker processes on this machine, on loopback, that end with the run."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import LocalCluster

_SETTINGS = {
    # Dask's own setting hands every large array back to the system, and pays for it in page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.daemon": False,  # so that a model may start processes
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # A compiled model may hold the GIL for hours.
}


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    stack = ExitStack()
    try:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_plain_spawning())
        with _ctrl_c_postponed():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # A paused worker would wait for ever: it holds nothing to spill.
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            stack.push(lambda failure, *_: _kill_workers(cluster) if failure else None)
        yield cluster
    finally:
        with _ctrl_c_postponed():
            stack.__exit__(*sys.exc_info())


def _kill_workers(cluster: LocalCluster) -> None:
    """With whatever they started: a model in mid-call would hold up a polite stop."""
    for nanny in cluster.workers.values():
        nanny.close_gracefully()  # so that it starts no other
        with suppress(psutil.NoSuchProcess):
            worker = psutil.Process(nanny.pid) if nanny.pid else None
            for process in [worker, *worker.children(recursive=True)] if worker else []:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """A cluster that is half started or half stopped cannot be cleaned up.

    Workers started meanwhile inherit the blocked signal, and so leave Ctrl-C to this process.
    """
    handler = signal.getsignal(signal.SIGINT)
    if (
        sys.platform == "win32"
        or threading.current_thread() is not threading.main_thread()
        or not callable(handler)
    ):
        yield
        return
    pressed: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])


@contextmanager
def _plain_spawning() -> Iterator[None]:
    """Keep new processes from running the user's script again, and leave no helper process."""
    script = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {
        name: script.pop(name) for name in ("__file__", "__spec__") if name in script
    }
    script["__spec__"] = None
    tracker: Any = resource_tracker._resource_tracker
    ours = sys.platform != "win32" and tracker._fd is None
    if ours:
        tracker.ensure_running()  # now, because starting it unblocks Ctrl-C
    try:
        yield
    finally:
        script.update(saved)
        if ours:
            gc.collect()  # The cluster's semaphores must be gone before their tracker.
            tracker._stop()
