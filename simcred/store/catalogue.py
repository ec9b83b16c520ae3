"""Finding, creating and extending ensembles, each under its fingerprint."""

import hashlib
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from simcred.core.arrays import Floats
from simcred.errors import RunError
from simcred.models.simulation import Simulation
from simcred.store.ensembles import StoredEnsemble, open_variable
from simcred.store.files import Store
from simcred.store.layout import (
    ENSEMBLES,
    FORMAT,
    FRESH,
    UnreadableError,
    node_name,
    read_record,
    write_record,
)
from simcred.store.zarr_folder import DAMAGE, ZarrFolder, consolidating

_DIMENSIONS = ("realization", "time")
_COORDINATE_CHUNK = 2**18


class Catalogue:
    """The store's ensembles, as one run sees them. It must hold a claim on those that it writes.

    An ensemble is never replaced, as earlier runs point to it. A new one gets the next number.
    A fresh run starts a new generation of a fingerprint, and only the latest one's are reused.
    """

    def __init__(self, store: Store, fresh: bool) -> None:
        self.store = store
        self._own_generation = uuid.uuid4().hex if fresh else None

    def begin(self, fingerprints: Iterable[str]) -> None:
        for fingerprint in fingerprints if self._own_generation else ():
            record = {"generation": self._own_generation}
            write_record(self.store, f"{FRESH}/{fingerprint}.json", record)

    def find(self, fingerprint: str, simulation: Simulation) -> StoredEnsemble | None:
        """The newest one with this fingerprint, unless its metadata is damaged."""
        if not (number := self._newest(fingerprint)):
            return None
        key, (outputs, inputs) = _key(fingerprint, number), _variables(simulation)
        try:
            folder = ZarrFolder(self.store, key)
            group = zarr.open_group(folder, mode="r", zarr_format=3, use_consolidated=False)
            nodes = (*outputs.values(), *inputs.values(), *_DIMENSIONS)
            first, *_ = [open_variable(self.store, key, node) for node in nodes]
        except DAMAGE:
            return None
        marks = group.attrs.get("format"), group.attrs.get("generation")
        if marks != (FORMAT, self._generation(fingerprint)):
            return None
        return StoredEnsemble(self.store, key, (first.chunks[0], first.chunks[1]), outputs, inputs)

    def ready(
        self,
        fingerprint: str,
        simulation: Simulation,
        realizations: int,
        existing: StoredEnsemble | None,
        chunks: tuple[int, int],
    ) -> StoredEnsemble:
        """Give the existing ensemble room for so many realizations, or else start a new one."""
        if existing is None:
            key = _key(fingerprint, self._newest(fingerprint) + 1)
            existing = StoredEnsemble(self.store, key, chunks, *_variables(simulation))
            marks = {"fingerprint": fingerprint, "generation": self._generation(fingerprint)}
            _create(existing, marks, simulation)
        _grow(existing, simulation.instants, realizations)
        return existing

    def stamp(self, fingerprints: Iterable[str], stored: Iterable[StoredEnsemble | None]) -> str:
        """It changes with a fresh run of any of these, and with any change to the stored ones."""
        digest = hashlib.sha256(repr([self._generation(one) for one in fingerprints]).encode())
        for ensemble in filter(None, stored):
            entries = self.store.entries(ensemble.key)
            if not any(entry.key == f"{ensemble.key}/zarr.json" for entry in entries):
                raise RunError(f"{ensemble.address} was removed during the run.")
            for entry in entries:
                digest.update(repr(entry).encode())
        return digest.hexdigest()

    def _generation(self, fingerprint: str) -> str | None:
        if self._own_generation:
            return self._own_generation
        with suppress(UnreadableError):
            record = read_record(self.store, f"{FRESH}/{fingerprint}.json")
            return record and record["generation"]  # type: ignore[return-value]
        return "unknown"

    def _newest(self, fingerprint: str) -> int:
        ends = [
            name.removeprefix(f"{fingerprint}-").removesuffix(".zarr")
            for name in self.store.names(ENSEMBLES)
        ]
        return max((int(end) for end in ends if end.isdigit()), default=0)


def _key(fingerprint: str, number: int) -> str:
    return f"{ENSEMBLES}/{fingerprint}-{number}.zarr"


def _variables(simulation: Simulation) -> tuple[dict[str, str], dict[str, str]]:
    """Names for the outputs and inputs that differ even on a disk that ignores case."""
    taken = set(_DIMENSIONS)

    def free(name: str, suffix: str) -> str:
        node = node_name(name)
        while node.casefold() in taken:
            node += suffix
        taken.add(node.casefold())
        return node

    outputs = {name: free(name, "_output") for name in sorted(simulation.outputs)}
    return outputs, {name: free(name, "_input") for name in sorted(simulation.scalars)}


def _create(ensemble: StoredEnsemble, marks: Mapping[str, Any], simulation: Simulation) -> None:
    """If this is cut short, `find` passes it over for its missing variables."""
    attributes = {"format": FORMAT, **marks, "model": simulation.model.name}
    group = zarr.create_group(ZarrFolder(ensemble.store, ensemble.key), attributes=attributes)
    length = len(simulation.instants)

    def add(
        node: str, sizes: Mapping[str, int], chunks: tuple[int, ...], fill: Any = np.nan
    ) -> None:
        group.create_array(
            node,
            shape=tuple(sizes.values()),
            chunks=chunks,
            dtype=np.asarray(fill).dtype,
            fill_value=fill,
            dimension_names=tuple(sizes),
            # Simulated values hardly compress, and a checksum alone is several times faster.
            compressors=[Crc32cCodec()],
        )

    add("time", {"time": length}, (min(length, _COORDINATE_CHUNK),))
    add("realization", {"realization": 0}, (_COORDINATE_CHUNK,), np.int64(-1))
    for node in ensemble.outputs.values():
        add(node, {"realization": 0, "time": length}, ensemble.chunks)
    for node in ensemble.inputs.values():
        add(node, {"realization": 0}, ensemble.chunks[:1])


def _grow(ensemble: StoredEnsemble, instants: Floats, realizations: int) -> None:
    """Never shrinks it, and mends its coordinates: a run may have died halfway through this."""
    nodes = ("realization", *ensemble.outputs.values(), *ensemble.inputs.values())
    arrays = [open_variable(ensemble.store, ensemble.key, node) for node in nodes]
    realizations = max(realizations, *(array.shape[0] for array in arrays))
    for array in arrays:
        if array.shape[0] < realizations:
            array.resize((realizations, *array.shape[1:]))
    _mend(open_variable(ensemble.store, ensemble.key, "time"), 0, instants)
    for start in range(0, realizations, _COORDINATE_CHUNK):
        _mend(arrays[0], start, np.arange(start, min(start + _COORDINATE_CHUNK, realizations)))
    folder = ZarrFolder(ensemble.store, ensemble.key)
    # Only if it is behind: any write makes other jobs score the ensemble again.
    with suppress(*DAMAGE):
        group: Any = zarr.open_group(folder, mode="r", zarr_format=3, use_consolidated=True)
        if all(group[node].shape[0] == realizations for node in nodes):
            return
    with consolidating():
        zarr.consolidate_metadata(folder, zarr_format=3)


def _mend(array: Any, start: int, values: Any) -> None:
    place = slice(start, start + len(values))
    try:
        if np.array_equal(array[place], values):
            return
    except DAMAGE:
        pass
    array[place] = values
