"""Ending a process with all that it started. On POSIX it must lead a session."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

POSIX = sys.platform != "win32"


def kill_tree(process: subprocess.Popen[bytes]) -> None:
    family: list[psutil.Process] = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        for pid in psutil.pids():  # such as those under `timeout`, which starts a group
            with suppress(OSError):
                if os.getsid(pid) == process.pid:
                    os.kill(pid, signal.SIGKILL)
    process.kill()
    for member in family:  # Some have left its session.
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def kill_marked(variable: str, value: str) -> None:
    """A daemon leaves both the tree and the group, but keeps the environment that it was given."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(variable) == value:
                process.kill()


def kill_when_cut(lifeline: int, group: int) -> None:
    """Have Linux kill the group once no process holds the other end of this pipe."""
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -group)
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def how_it_ended(status: int) -> str:
    names = {-number: number.name for number in signal.Signals}
    return f"was ended by {names[status]}" if status in names else f"exited with status {status}"
