"""Refusing work that cannot fit in memory, before it is started."""

from contextlib import suppress
from pathlib import Path

import psutil

from simcred.errors import StudyError

CUT_IN_TIME = (
    "Use fewer instants, or let time be cut into blocks: mark the model pointwise = true if no "
    "instant depends on another, or give it a `state` argument."
)
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    limits = [psutil.virtual_memory().available]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()) - psutil.Process().memory_info().rss)
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (available := available_memory()):
        raise StudyError(
            f"{what} needs about {in_bytes(needed)} of memory, and {in_bytes(available)} is free. "
            + remedy
        )


def in_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"
