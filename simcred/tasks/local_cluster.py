"""A cluster on loopback that ends with the run.

Its scheduler and its one worker are threads of this process, as the work is in their children.
"""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import LocalCluster, Security

from simcred.tasks.relay import Crew

_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # A laptop may sleep in mid-run.
    "distributed.scheduler.idle-timeout": None,
}


@contextmanager
def local_cluster(processes: int) -> Iterator[LocalCluster]:
    stack = ExitStack()
    try:
        stack.enter_context(dask.config.set(_SETTINGS))
        with _ctrl_c_postponed():
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=processes,
                processes=False,
                host="127.0.0.1",
                protocol="tls://" if Security().require_encryption else "tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # A paused worker would wait for ever: it holds nothing to spill.
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            (crew,) = map(Crew.of, cluster.workers.values())
            stack.callback(crew.close)
            crew.warm_up(processes)
        yield cluster
    finally:
        with _ctrl_c_postponed():
            stack.close()


@contextmanager
def _ctrl_c_postponed() -> Iterator[None]:
    """A cluster that is half started or half stopped cannot be cleaned up."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])
