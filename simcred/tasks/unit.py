"""A unit of work, in the child process where a worker has it done. Dask is not imported here."""

import os
import pickle
import shutil
import time
import zlib
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from simcred.core.streams import normals
from simcred.models.guard import Guard
from simcred.models.parcel import SCRATCH

Work = Callable[[Any, Any, Guard], Any]

_loaded: tuple[Work, Any, Guard] | None = None


def warm_up() -> None:
    """What nearly every job needs: Numba sets itself up at its first call."""
    import_module("simcred.tasks.validate")
    normals(0, np.arange(1), np.arange(1))


def load(job: bytes) -> None:
    """Take up another job, packed as its work and what all its units share."""
    global _loaded
    if _loaded:
        _loaded[2].close()
    _loaded = None
    for entry in os.scandir(os.environ[SCRATCH]):
        shutil.rmtree(entry, ignore_errors=True)
    work, shared = pickle.loads(zlib.decompress(job))
    _loaded = work, shared, Guard()


def perform(part: slice, rows: bytes | None, guarded: bool) -> tuple[float, bytes]:
    """Its seconds, and its result, which the worker passes on unopened."""
    assert _loaded is not None
    work, shared, guard = _loaded
    guard.always |= guarded
    started = time.perf_counter()
    result = work(shared, part if rows is None else pickle.loads(rows), guard)
    return time.perf_counter() - started, pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
