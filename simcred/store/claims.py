"""Taking turns over an ensemble, on stores that have no locks.

A process writes a file that names what it holds, then lists the others' files, and withdraws if
one names the same. Two that start together each see the other, so they cannot both go on.
"""

import random
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from simcred.errors import RunError
from simcred.store.files import Store
from simcred.store.layout import CLAIMS, UnreadableError, read_record, write_record
from simcred.store.patience import briefly
from simcred.store.processes import has_ended, this_process

_RENEWAL_SECONDS = 5.0
# After so long a silence another run takes over, which at worst writes the same values twice.
_SILENT_SECONDS = 45.0
_ABANDONED_SECONDS = 3600.0  # Only after this may what it holds be removed.


@dataclass(frozen=True)
class Holder:
    name: str
    host: str
    holds: frozenset[str]
    silent_seconds: float


def claim_key(name: str) -> str:
    return f"{CLAIMS}/{name}.json"


@contextmanager
def claimed(store: Store, name: str, holds: Collection[str]) -> Iterator[list[Holder]]:
    """Stake a claim and keep it fresh. Yields the other processes that have one."""
    key, ended = claim_key(name), threading.Event()
    record = {"holds": sorted(holds), "host": socket.gethostname(), "process": this_process()}

    def renew() -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with suppress(RunError):
                write_record(store.impatient(), key, record, durable=False)

    def withdraw() -> None:
        if renewing.is_alive():
            renewing.join()
        store.impatient().remove(key)

    renewing = threading.Thread(target=renew, name="simcred claim", daemon=True)
    try:
        write_record(store, key, record, durable=False)
        renewing.start()
        yield _others(store, name)
    finally:
        ended.set()
        briefly(withdraw)


# It adds fingerprints to a turn, until that ends.
Extend = Callable[[Collection[str]], None]


@contextmanager
def in_turn(
    store: Store, name: str, holds: Collection[str], waiting: Callable[[Holder], None]
) -> Iterator[Extend]:
    """Hold these alone, once whoever has any of them is done.

    Two runs that extend their turns could wait for each other for ever. So a run may add only what
    no other would want without also wanting some of `holds`. Cleaning never waits.
    """
    held = set(holds)

    def extend(more: Collection[str]) -> None:
        if new := set(more) - held:
            turns.enter_context(_alone(store, f"{name}+{len(held)}", new, waiting))
            held.update(new)

    with ExitStack() as turns:
        turns.enter_context(_alone(store, name, holds, waiting))
        yield extend


@contextmanager
def _alone(
    store: Store, name: str, holds: Collection[str], waiting: Callable[[Holder], None]
) -> Iterator[None]:
    while True:
        with claimed(store, name, holds) as others:
            live = [one for one in others if one.silent_seconds < _SILENT_SECONDS]
            if not (rivals := [one for one in live if not one.holds.isdisjoint(holds)]):
                yield
                return
        waiting(rivals[0])
        time.sleep(random.uniform(0.2, 1.5))


def holders(store: Store) -> list[Holder]:
    """As they are now, and with no claim of this process's own."""
    return _others(store, None)


def _others(store: Store, own: str | None) -> list[Holder]:
    now = (own and store.modified(claim_key(own))) or time.time()  # Machines' clocks differ.
    names = [name.removesuffix(".json") for name in store.names(CLAIMS) if name.endswith(".json")]
    others = []
    for name in set(names) - {own}:
        key = claim_key(name)
        with suppress(UnreadableError):
            if record := read_record(store, key):
                silent = now - (store.modified(key) or now)
                if silent < _ABANDONED_SECONDS and not has_ended(record["process"]):
                    others.append(Holder(name, record["host"], frozenset(record["holds"]), silent))
                elif own:
                    store.remove(key)
    return others
