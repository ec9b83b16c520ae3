"""Running a program in its folder, so that it leaves no process behind."""

import os
import subprocess
import threading
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from simcred.models.process_tree import POSIX, how_it_ended, kill_marked, kill_tree, kill_when_cut
from simcred.models.protocol import Failure

LOG = "simcred.log"

_MARK = "SIMCRED_CALL"
_LOG_BYTES_SHOWN, _LOG_LINES_SHOWN = 3000, 20


def run_program(
    arguments: Sequence[str],
    folder: Path,
    stdin: str | None,
    stdout: str | None,
    timeout: float | None,
) -> Failure | None:
    """`stdin` and `stdout` are files in the folder. All else that it prints goes to its log."""
    mark, expired = uuid.uuid4().hex, threading.Event()
    with ExitStack() as stack:
        lifeline, held_end = os.pipe()
        stack.callback(os.close, lifeline)
        stack.callback(os.close, held_end)
        log = stack.enter_context(open(folder / LOG, "wb"))
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=stack.enter_context(open(folder / stdin if stdin else os.devnull, "rb")),
                stdout=stack.enter_context(open(folder / stdout, "wb")) if stdout else log,
                stderr=log,
                env=os.environ | {_MARK: mark, "PWD": str(folder)},
                pass_fds=[lifeline] if POSIX else [],
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            return Failure("raised", _not_started(arguments[0], folder, error))
        stack.callback(kill_tree, process)
        kill_when_cut(lifeline, process.pid)
        if timeout:  # Waiting with a timeout would poll, and so be late for a quick program.
            timer = threading.Timer(timeout, _expire, [process, expired])
            timer.start()
            stack.callback(timer.cancel)
        status = process.wait()
    if expired.is_set():
        kill_marked(_MARK, mark)
        return Failure("timed out", f"It was still running after {timeout:g} s.")
    if status:
        return Failure("crashed" if status < 0 else "raised", f"It {how_it_ended(status)}.")
    return None


def end_of_log(folder: Path) -> str:
    try:
        with open(folder / LOG, "rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES_SHOWN, 0))
            lines = log.read().decode(errors="replace").splitlines()[-_LOG_LINES_SHOWN:]
    except OSError:
        return ""
    printable = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
    return "\n".join(f"  {line}".rstrip() for line in printable if line.strip())


def _expire(process: subprocess.Popen[bytes], expired: threading.Event) -> None:
    expired.set()
    kill_tree(process)


def _not_started(program: str, folder: Path, error: OSError | ValueError) -> str:
    cause = f"{program} could not be started: {getattr(error, 'strerror', None) or error}."
    if isinstance(error, OSError) and (folder / program).is_file():
        cause += (
            " It must be built for this machine. A script needs a #! line that names an "
            "interpreter, with a Unix line ending; or put the interpreter first in `command`."
        )
    return cause
