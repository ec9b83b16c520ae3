"""Naming a process in a record, so that its machine can later tell whether it has ended."""

import os
import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import psutil


def this_process() -> dict[str, Any]:
    return {"machine": _machine(), "pid": os.getpid()}


def has_ended(process: Mapping[str, Any]) -> bool:
    """Known only of this machine's processes."""
    return process["machine"] == _machine() and not is_running_here(process)


def is_running_here(process: Mapping[str, Any]) -> bool:
    if process["machine"] != _machine():
        return False
    try:
        return bool(psutil.Process(process["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _machine() -> list[str]:
    """Containers may share a host's name, but not its process numbers."""
    machine = [socket.gethostname()]
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        machine += [boot.read().strip(), os.readlink("/proc/self/ns/pid")]
    return machine
