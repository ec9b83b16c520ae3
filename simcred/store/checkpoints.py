"""How far a job has got, under the job's fingerprint. A finished job's last one is its result."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simcred.store.files import Store
from simcred.store.layout import CHECKPOINTS, FORMAT


@dataclass(frozen=True)
class Checkpoint:
    """Plain values and arrays. Nothing is pickled, as others can write to a store."""

    facts: Mapping[str, Any]
    arrays: Mapping[str, NDArray[Any]]


def checkpoint_key(fingerprint: str) -> str:
    return f"{CHECKPOINTS}/{fingerprint}.npz"


def save_checkpoint(store: Store, fingerprint: str, stamp: str, checkpoint: Checkpoint) -> None:
    """`stamp` names the state of the ensembles that it holds for."""
    facts = json.dumps({"format": FORMAT, "stamp": stamp, "facts": checkpoint.facts})
    content = io.BytesIO()
    arrays: dict[str, Any] = {"facts": np.frombuffer(facts.encode(), np.uint8), **checkpoint.arrays}
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in arrays.items():
            # Floats hardly compress, and trying takes twenty times as long as writing them.
            floats = np.asarray(values).dtype.kind == "f"
            archive.compression = zipfile.ZIP_STORED if floats else zipfile.ZIP_DEFLATED
            archive.compresslevel = 1
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
    store.write(checkpoint_key(fingerprint), content.getbuffer())


def load_checkpoint(store: Store, fingerprint: str, stamp: str) -> Checkpoint | None:
    """None too if it is outdated or damaged: the archive has a checksum for each array."""
    if not (content := store.read(checkpoint_key(fingerprint))):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        record = json.loads(arrays.pop("facts").tobytes())
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, OSError, EOFError, RuntimeError):
        return None
    current = record["format"] == FORMAT and record["stamp"] == stamp
    return Checkpoint(record["facts"], arrays) if current else None
