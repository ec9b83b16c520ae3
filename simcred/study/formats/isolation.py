"""Files are opened in a second process, because a damaged one can crash or hang a C library.

One such process serves all of this one's files, and ends when its input closes.
"""

import atexit
import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from simcred.errors import StudyError
from simcred.study.formats.limits import GIB, damaged
from simcred.study.formats.sources import Source

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from simcred.study.formats.reader_process import serve; serve()"
)
_LEAST_SECONDS = 10.0  # of the processor's time, so that a busy machine or a slow disk is no fault


class IsolatedFile:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._version = self._current_version()

    def ask(self, method: str, *arguments: object, values: int = 0) -> Any:
        """Call a method of the file's contents, which will load about so many values."""
        if self._current_version() != self._version:
            raise StudyError("the file changed while it was being read. Run again.")
        form, size = self.source.format, self._version[0]
        request = {
            "file": [form.module, str(self.source.path), *self._version],
            "format": form.name,
            "method": method,
            "arguments": arguments,
            "seconds": _LEAST_SECONDS + (form.seconds_per_megabyte * size + values) / 1e6,
            "bytes": 4 * GIB + 100 * size + 64 * values,
        }
        return _reader.answer(request)

    def _current_version(self) -> tuple[int, ...]:
        try:
            facts = self.source.path.stat()
        except OSError as error:
            raise StudyError(f"cannot be read: {error.strerror}.") from None
        return facts.st_size, facts.st_mtime_ns, facts.st_ino


class _Reader:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()

    def answer(self, request: dict[str, Any]) -> Any:
        with self._turn:
            try:
                reply = self._exchange(request)
            except (EOFError, BrokenPipeError, json.JSONDecodeError):
                self.stop()
                raise damaged(
                    f"the {request['format']} reader crashed on it, or ran out of time or memory"
                ) from None
            except BaseException:  # The reply to this request must not answer the next.
                self.stop()
                raise
        if "error" in reply:
            raise StudyError(reply["error"])
        return reply["value"]

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass

    def _exchange(self, request: dict[str, Any]) -> Any:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._start()
        assert self._process
        requests: Any = self._process.stdin
        replies: Any = self._process.stdout
        requests.write(json.dumps(request).encode() + b"\n")
        requests.flush()
        reply = json.loads(replies.readline())
        if "dtype" in reply:
            reply["value"] = values = np.empty(reply["length"], reply["dtype"])
            if replies.readinto(values.view(np.uint8)) != values.nbytes:
                raise EOFError
        return reply

    def _start(self) -> None:
        remedy = "Check that this Python can be started, or save the data as CSV."
        try:
            self._process = process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
        except OSError as error:
            raise StudyError(f"no process could be started to read it: {error}. {remedy}") from None
        assert process.stdout
        if b"ready\n" not in process.stdout:  # A sitecustomize may print first.
            raise StudyError(f"the process that reads it did not start. {remedy}")


_reader = _Reader()
atexit.register(_reader.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reader.forget)
