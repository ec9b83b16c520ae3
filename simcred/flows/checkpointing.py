"""When a job saves its progress."""

import time
from collections.abc import Callable
from contextlib import suppress

from simcred.store.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from simcred.store.files import Store
from simcred.store.patience import OutageError, briefly

_SECONDS_BETWEEN = 1.0
_LARGEST_SHARE = 0.03  # of the time


class Checkpoints:
    def __init__(self, store: Store, fingerprint: str, stamp: str) -> None:
        self._store, self._fingerprint, self._stamp = store, fingerprint, stamp
        self._due = time.monotonic() + _SECONDS_BETWEEN

    def last(self) -> Checkpoint | None:
        return load_checkpoint(self._store, self._fingerprint, self._stamp)

    def save(self, checkpoint: Checkpoint) -> None:
        save_checkpoint(self._store, self._fingerprint, self._stamp, checkpoint)

    def save_now_and_then(self, make: Callable[[], Checkpoint]) -> None:
        """The job goes on through an outage."""
        if (started := time.monotonic()) < self._due:
            return
        with suppress(OutageError):
            self._save_without_waiting(make())
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN, (now - started) / _LARGEST_SHARE)

    def save_briefly(self, make: Callable[[], Checkpoint]) -> None:
        briefly(lambda: self._save_without_waiting(make()))

    def _save_without_waiting(self, checkpoint: Checkpoint) -> None:
        save_checkpoint(self._store.impatient(), self._fingerprint, self._stamp, checkpoint)
