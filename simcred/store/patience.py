"""How long to wait for a store that is not answering."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from simcred.errors import RunError, StudyError

Result = TypeVar("Result")

_VARIABLE, _USUAL_SECONDS = "SIMCRED_STORE_PATIENCE", 120.0


class OutageError(RunError):
    """The store failed in a way that may pass."""


def usual_patience() -> float:
    try:
        return float(os.environ.get(_VARIABLE) or _USUAL_SECONDS)
    except ValueError:
        raise StudyError(f"{_VARIABLE} must be a number of seconds.") from None


def patiently(attempt: Callable[[], Result], seconds: float) -> Result:
    deadline, pause = time.monotonic() + seconds, 0.25
    while time.monotonic() < deadline:
        with suppress(OutageError):
            return attempt()
        time.sleep(pause)
        pause = min(2 * pause, 5.0)
    return attempt()


def briefly(attempt: Callable[[], object], seconds: float = 2.0) -> None:
    """For tidying up, which must neither hold up a stop nor hide its cause."""

    def quietly() -> None:
        with suppress(RunError):
            attempt()

    thread = threading.Thread(target=quietly, daemon=True)
    thread.start()
    thread.join(seconds)
