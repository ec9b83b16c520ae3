"""Noting which local files a model touches while it is tried, through Python's audit events."""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import source_from_cache
from types import FrameType
from typing import Any
from urllib.parse import unquote, urlsplit

from simcred.models.locality import is_local

_IMPORTING = ("importlib._bootstrap", "_frozen_importlib", "importlib.metadata", "zipimport")
_CACHES = (".pyc", ".nbi", ".nbc")
_EVENTS = frozenset(
    (
        "open",
        "import",
        "os.listdir",
        "os.scandir",
        "os.system",
        "ctypes.dlopen",
        "sqlite3.connect",
        "subprocess.Popen",
    )
)


@dataclass
class Touched:
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    listed: set[str] = field(default_factory=set)
    overwritten: set[str] = field(default_factory=set)  # of those written
    ran_a_program: bool = False

    def add(self, other: "Touched") -> None:
        self.read |= other.read
        self.written |= other.written
        self.listed |= other.listed
        self.overwritten |= other.overwritten
        self.ran_a_program |= other.ran_a_program


_watchers: list[tuple[Touched, set[threading.Thread]]] = []  # each with the threads that it ignores


@contextmanager
def watching(touched: Touched, among_others: bool = False) -> Iterator[None]:
    """With `among_others`, threads that are already running are not the model's, but Prefect's."""
    _install_hook()
    others = set(threading.enumerate()) - {threading.current_thread()} if among_others else set()
    _watchers.append((touched, others))
    try:
        yield
    finally:
        _watchers.pop()


@contextmanager
def unwatched() -> Iterator[None]:
    """Around what keeps its own account of its files, such as a program among Python models."""
    paused, _watchers[:] = _watchers[:], []
    try:
        yield
    finally:
        _watchers[:] = paused


def pass_on(touched: Touched) -> None:
    """What was seen in another process, as if it had happened here."""
    for watcher, _ in _watchers:
        watcher.add(touched)


@cache
def _install_hook() -> None:
    sys.addaudithook(_hook)  # It cannot be removed, so it returns at once when nothing is watched.


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watchers or event not in _EVENTS:
        return
    touched = Touched()
    _note(touched, event, arguments)
    for watcher, others in _watchers:
        if threading.current_thread() not in others:
            watcher.add(touched)


def _note(touched: Touched, event: str, arguments: tuple[Any, ...]) -> None:
    touched.ran_a_program = event in ("subprocess.Popen", "os.system")
    if event == "os.system":
        return
    if event == "subprocess.Popen":
        given = arguments[1] if isinstance(arguments[1], list | tuple) else [arguments[1]]
        words = [os.fsdecode(word) for word in given]
        words += re.split(r"""[\s=<>|;&"']+""", " ".join(words))  # those of a shell's command too
        folder = os.fsdecode(arguments[2] or "")
        touched.read.update(p for word in words if (p := _local(os.path.join(folder, word))))
        return
    named = arguments[1] if event == "import" else arguments[0]
    if event == "sqlite3.connect" and str(named).startswith("file:"):
        named = unquote(urlsplit(named).path)
    if not (path := _local("." if named is None and event.startswith("os.") else named)):
        return
    if _is_importing(sys._getframe(2)):
        with suppress(ValueError):
            path = source_from_cache(path)
        if event == "import" or path.endswith(".py"):
            touched.read.add(path)
    elif event.startswith("os."):
        touched.listed.add(path)
    elif event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL):
        touched.written.add(path)
        if arguments[2] & os.O_TRUNC:
            touched.overwritten.add(path)
    elif not path.endswith(_CACHES):
        touched.read.add(path)


def _local(named: Any) -> str | None:
    if not isinstance(named, str | bytes | os.PathLike):
        return None
    path = os.path.abspath(os.fsdecode(named))
    return path if "\0" not in path and is_local(path) else None


def _is_importing(frame: FrameType | None) -> bool:
    """Whether this is the doing of an import, and not of the user's code that was imported."""
    while frame is not None:
        in_importlib = str(frame.f_globals.get("__name__")).startswith(_IMPORTING)
        if in_importlib and frame.f_code.co_name != "get_data":  # which reads package data too
            return True
        file = frame.f_code.co_filename
        if not file.startswith("<") and is_local(file):
            return False
        frame = frame.f_back
    return False
