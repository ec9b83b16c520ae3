"""Finding and removing what no kept run uses. Complete runs are never touched."""

import re
import uuid
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from simcred.errors import RunError
from simcred.store.claims import Holder, claimed, holders
from simcred.store.files import Store
from simcred.store.layout import CHECKPOINTS, ENSEMBLES
from simcred.store.runs import job_summaries, stored_runs

_FINGERPRINTED = re.compile(r"([0-9a-f]{32})(-\d+\.zarr|\.npz)?")


@dataclass(frozen=True)
class Unused:
    kind: Literal["ensemble", "checkpoint", "design", "unfinished run"]
    key: str
    claimed_as: str
    bytes: int


@dataclass(frozen=True)
class Keep:
    """The runs whose ensembles are kept."""

    latest: int | None  # so many of each job's; None for all
    study: str | None  # the one that this holds for, all runs of others being kept; None for each


def find_unused(store: Store, keep: Keep) -> list[Unused]:
    return [
        Unused(kind, key, name, sum(entry.size for entry in store.entries(key)))
        for kind, key, name in _unused(store, keep, holders(store))
    ]


def free(store: Store, found: Sequence[Unused], keep: Keep) -> list[Unused]:
    """Remove those that are still unused, and return them. A run that wants one waits."""
    with claimed(store, f"clean-{uuid.uuid4().hex}", [one.claimed_as for one in found]) as others:
        # After the claims, since a run writes its summary before it withdraws its claim.
        still = {key for _, key, _ in _unused(store, keep, others)}
        freed = [one for one in found if one.key in still]
        for one in freed:
            if one.kind == "checkpoint":
                store.remove(one.key)
            elif one.kind == "design":
                store.remove_folder(one.key)
            else:
                store.remove(f"{one.key}/zarr.json")  # First, so that a half-removed one is void.
                store.remove_folder(one.key)
    return freed


def _unused(store: Store, keep: Keep, live: Collection[Holder]) -> list[tuple[Any, str, str]]:
    runs = stored_runs(store)
    if runs.unreadable:
        raise RunError(
            f"{runs.unreadable[0]} So what that run uses is unknown, and nothing was removed."
        )
    used = set(_used_by(runs.complete, keep))
    found = [("unfinished run", run.key, run.name) for run in runs.incomplete] + [
        (kind if match[2] else "design", f"{folder}/{name}", match[1])
        for kind, folder in (("ensemble", ENSEMBLES), ("checkpoint", CHECKPOINTS))
        for name in store.names(folder)
        if (match := _FINGERPRINTED.fullmatch(name)) and name not in used
    ]
    return [one for one in found if not any(one[2] in holder.holds for holder in live)]


def _used_by(summaries: Sequence[dict[str, Any]], keep: Keep) -> Iterable[str]:
    """By name and not by path, as a store may have been moved."""
    seen: Counter[tuple[str, str]] = Counter()
    for summary in reversed(summaries):
        for name, job in job_summaries(summary).items():
            seen[summary["study"], name] += 1
            latest = keep.latest if keep.study in (None, summary["study"]) else None
            if latest is None or seen[summary["study"], name] <= latest:
                for fingerprint in (job.get("fingerprint"), *job.get("checkpoints", ())):
                    yield from (f"{fingerprint}.npz", f"{fingerprint}")  # A design is a folder.
                for ensembles in job.get("ensembles", {}).values():
                    yield from (re.split(r"[/\\]", one["path"])[-1] for one in ensembles)
