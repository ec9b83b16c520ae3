"""The store's folders, its format version, and names that are safe in it."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simcred.errors import RunError
from simcred.store.files import Store

FORMAT = 1

RUNS, LATEST, ENSEMBLES = "runs", "latest", "ensembles"
CHECKPOINTS, CLAIMS, FRESH = "checkpoints", "claims", "fresh"


def failed_runs(store: Store, study_folder: Path) -> Path:
    """Where the folders of a program's failed runs are kept, which must be on a disk."""
    return Path((store if store.is_local else Store.beside(study_folder, None)).location, "failed")


def node_name(name: str) -> str:
    """A user's name as one file or Zarr node: what could lead elsewhere is percent-encoded."""
    unsafe = r'[%/\\:*?"<>|\x00-\x1f]|^\.|^_(?=_)|[. ]$|^z(?=arr\.json$)'
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X}", name) or "%"


def write_record(store: Store, key: str, record: Mapping[str, Any], durable: bool = True) -> None:
    text = json.dumps({"format": FORMAT, **record}, indent=2, allow_nan=False) + "\n"
    store.write(key, text.encode(), durable)


def read_record(store: Store, key: str) -> dict[str, Any] | None:
    """None if there is no such file."""
    if (content := store.read(key)) is None:
        return None
    try:
        record: dict[str, Any] = json.loads(content)
        if record["format"] == FORMAT:
            return record
    except (ValueError, KeyError, TypeError):
        raise UnreadableError(f"{store.address(key)} is damaged.") from None
    raise UnreadableError(f"{store.address(key)} is from a later version of simcred.")


class UnreadableError(RunError):
    pass
