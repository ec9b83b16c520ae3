"""A process that runs functions for this one, and can die or be killed without harm to it.

It ends, with all that it started, when its parent does. Nothing here is a security boundary.
"""

import faulthandler
import gc
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Any, TypeVar

from simcred.models.process_tree import POSIX, how_it_ended, kill_tree, kill_when_cut

Result = TypeVar("Result")

_WATCH_SECONDS = 0.05
_SECONDS_TO_EXIT = 2.0
_START = (
    f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {__name__} as c; c._serve()"
)
_DEFAULTS = {  # as for Dask's own workers, which get a core each
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",
}
# Dask's own setting hands every large array back to the system, and pays for it in page faults.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


class ChildEndedError(Exception):
    """It ended in mid-call. The message says how, and `frames` where, if it had time to say."""

    def __init__(self, how: str, stopped: bool, frames: str) -> None:
        super().__init__(how, stopped, frames)
        self.how, self.stopped, self.frames = how, stopped, frames


class Child:
    def __init__(self, preload: str = __name__) -> None:
        """While it waits for a call, it imports `preload`, and calls any `warm_up` there."""
        self._crash_log = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        lifeline, self._lifeline = os.pipe()
        passed = [lifeline, self._crash_log.fileno()] if POSIX else []
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, json.dumps(list(map(str, sys.path))), preload]
            + [str(descriptor) for descriptor in passed],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_DEFAULTS, **os.environ, **ALLOCATOR},
            pass_fds=passed,
            start_new_session=True,  # Ctrl-C is for the parent, which decides what to stop.
        )
        os.close(lifeline)
        self.settings: Mapping[str, str] = {}  # of its environment, which go with each call
        self._stop_if: Callable[[], bool] | None = None
        self._stopped = self._ended = False
        self._ending = threading.Lock()
        threading.Thread(target=self._watch, name="simcred child", daemon=True).start()

    @property
    def alive(self) -> bool:
        return not self._ended and self._process.poll() is None

    def call(
        self,
        function: Callable[..., Result],
        *arguments: Any,
        stop_if: Callable[[], bool] | None = None,
    ) -> Result:
        """Return or raise what the function does there. It is killed as soon as `stop_if()`."""
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._stop_if = stop_if
        try:
            _send(self._process.stdin, pickle.dumps(self.settings))
            _send(self._process.stdin, request)
            reply = _receive(self._process.stdout)
        except (OSError, EOFError, ValueError):
            raise self._account() from None
        except BaseException:
            self.kill()
            raise
        finally:
            self._stop_if = None
        result: Result
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        """Let an idle one exit by itself, so that a model's files are flushed."""
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._process.stdin.close()
                self._process.wait(_SECONDS_TO_EXIT)
        finally:
            self.kill()
            self._process.stdout.close()
            self._crash_log.close()

    def kill(self) -> None:
        with self._ending:
            if self._ended:
                return
            kill_tree(self._process)
            self._ended = True
            os.close(self._lifeline)

    def _watch(self) -> None:
        """A dead one's forks would keep its pipe open, so its end is watched for too."""
        while self.alive:
            if (stop_if := self._stop_if) and stop_if():
                self._stopped = True
                break
            time.sleep(_WATCH_SECONDS)
        self.kill()

    def _account(self) -> ChildEndedError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_EXIT)
        self.kill()
        status, frames = self._process.returncode, ""
        with suppress(ValueError):
            self._crash_log.seek(0)
            frames = self._crash_log.read().decode(errors="replace")
        self.close()
        return ChildEndedError(how_it_ended(status), self._stopped, frames)


_early: dict[str, Child] = {}  # by what each preloads


@contextmanager
def started_early(*preloads: str) -> Iterator[None]:
    """So that they import on another core while this process does."""
    try:
        for preload in preloads:
            _early[preload] = Child(preload)
        yield
    finally:
        while _early:
            unused = _early.popitem()[1]
            unused.kill()
            unused.close()


def new_child(preload: str, settings: Mapping[str, str]) -> Child:
    child = _early.pop(preload, None) or Child(preload)
    child.settings = settings
    return child


@contextmanager
def importing() -> Iterator[None]:
    """Modules hold no garbage, and searching them for it takes a fifth of their time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8))
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a model prints is a log.
    preload, *descriptors = sys.argv[2:]
    del sys.argv[1:]
    if descriptors:
        _end_with_parent(int(descriptors[0]))
        faulthandler.enable(int(descriptors[1]), all_threads=False)
    with importing():
        getattr(import_module(preload), "warm_up", lambda: None)()
    with suppress(EOFError, BrokenPipeError):
        while True:
            os.environ.update(pickle.loads(_receive(requests)))
            _send(replies, _answer(_receive(requests)))


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        return pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        if not type(error).__module__.startswith("simcred"):
            error.add_note(f"In the child process:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))
    finally:
        with suppress(OSError, ValueError):
            sys.stdout.flush()


def _end_with_parent(lifeline: int) -> None:
    """Only the parent holds this pipe's other end, and it never writes."""

    def wait() -> None:
        os.read(lifeline, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    kill_when_cut(lifeline, os.getpid())  # Compiled code cannot hold the kernel up.
    threading.Thread(target=wait, daemon=True).start()
