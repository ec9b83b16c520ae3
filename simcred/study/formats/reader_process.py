"""The process that opens files. It answers in JSON and raw arrays, so nothing is unpickled."""

import faulthandler
import json
import os
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from simcred.errors import StudyError, needing
from simcred.study.formats.limits import damaged

_IDLE_SECONDS = 0.5  # after which a file is closed, so that it can be replaced or removed


class _OpenFile:
    def __init__(self) -> None:
        self._closing = ExitStack()
        self._file: list[Any] | None = None
        self._contents: Any = None

    def answer(self, request: dict[str, Any]) -> Any:
        module, path = request["file"][:2]
        with needing("formats", f"reading a {request['format']} file"):
            contents = import_module(f"{__package__}.{module}").contents
            with _limited(request["seconds"], request["bytes"]):
                if request["file"] != self._file:
                    self.close()
                    self._contents = contents(Path(path), self._closing)
                    self._file = request["file"]
                return getattr(self._contents, request["method"])(*request["arguments"])

    def close(self) -> None:
        self._file = self._contents = None
        with suppress(Exception):
            self._closing.close()


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints is no reply.
    replies.write(b"\nready\n")
    replies.flush()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    file = _OpenFile()
    while True:
        try:
            line = requests.get(timeout=_IDLE_SECONDS)
        except queue.Empty:
            file.close()
            line = requests.get()
        _reply(replies, file, json.loads(line))


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
    for line in sys.stdin.buffer:
        requests.put(line)
    os._exit(0)


def _reply(replies: BinaryIO, file: _OpenFile, request: dict[str, Any]) -> None:
    payload: Any = b""
    try:
        value = file.answer(request)
        if isinstance(value, np.ndarray):
            payload = np.ascontiguousarray(value).view(np.uint8)
            line = json.dumps({"dtype": value.dtype.str, "length": len(value)})
        else:
            line = json.dumps({"value": value})
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        line = json.dumps({"error": _explained(error, request["format"])})
        file.close()
    replies.write(line.encode() + b"\n")
    replies.write(payload)
    replies.flush()


def _explained(error: BaseException, form: str) -> str:
    if isinstance(error, StudyError):
        return str(error)
    if isinstance(error, MemoryError):
        return str(damaged("it declares more values than there is memory for"))
    words = " ".join(str(error).split())[:200] or type(error).__name__
    if isinstance(error, ImportError):
        return f"the library that reads {form} files does not load: {words}. Install it again."
    return str(damaged(f"the {form} reader says {words!r}"))


@contextmanager
def _limited(seconds: float, memory: int) -> Iterator[None]:
    """Past its time the process ends, even inside C code."""
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(6 * seconds, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
        return
    import resource

    for limit, most in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # A lower limit is in force already.
            resource.setrlimit(limit, (most, resource.getrlimit(limit)[1]))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
