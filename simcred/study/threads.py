"""Sharing a large file's work among a few threads, where it needs no lock of Python's."""

import io
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")

THREADS = min(os.cpu_count() or 1, 4)

_PIECE_BYTES = 2**24


def in_threads(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    if len(parts) < 2:
        return list(map(work, parts))
    with ThreadPoolExecutor(THREADS) as threads:
        return list(threads.map(work, parts))


def whole_content(path: Path) -> bytes:
    """Most of the time goes on first touching the memory, which threads can share."""
    before = path.stat()
    if before.st_size <= _PIECE_BYTES:
        return path.read_bytes()
    content = io.BytesIO(bytes(before.st_size))

    def fill(start: int) -> int:
        with path.open("rb") as file, content.getbuffer() as room:
            file.seek(start)
            return file.readinto(room[start : start + _PIECE_BYTES])

    filled, after = sum(in_threads(fill, range(0, before.st_size, _PIECE_BYTES))), path.stat()
    same = (after.st_ino, after.st_mtime_ns, filled) == (
        before.st_ino,
        before.st_mtime_ns,
        before.st_size,
    )
    return content.getvalue() if same else path.read_bytes()
