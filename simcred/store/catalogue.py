"""Finding, creating and extending ensembles, each under its fingerprint."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import FileLock
from zarr.codecs import Crc32cCodec

from simcred.core.arrays import Floats
from simcred.models.simulation import Simulation
from simcred.store.ensembles import DAMAGE, StoredEnsemble
from simcred.store.layout import FORMAT, Store, node_name, writing

_DIMENSIONS = ("realization", "time")
_COORDINATE_CHUNK = 2**18


class Catalogue:
    """The store's ensembles, as one run sees them: a fresh run sees only those that it made.

    An ensemble is never replaced, as earlier runs point to it. A new one gets the next number.
    """

    def __init__(self, store: Store, fresh: bool) -> None:
        self._folder, self._fresh = store.ensembles, fresh
        self._made: set[str] = set()

    def find(self, fingerprint: str, simulation: Simulation) -> StoredEnsemble | None:
        """The newest one with this fingerprint, unless its metadata is damaged."""
        number = self._newest(fingerprint)
        if not number or (self._fresh and fingerprint not in self._made):
            return None
        path, (outputs, inputs) = self._path(fingerprint, number), _variables(simulation)
        try:
            group = zarr.open_group(path, mode="r", use_consolidated=False)
            nodes = (*outputs.values(), *inputs.values(), *_DIMENSIONS)
            first, *_ = [zarr.open_array(path / node, mode="r") for node in nodes]
        except DAMAGE:
            return None
        if group.attrs.get("format") != FORMAT:
            return None
        return StoredEnsemble(path, (first.chunks[0], first.chunks[1]), outputs, inputs)

    def ready(
        self,
        fingerprint: str,
        simulation: Simulation,
        realizations: int,
        existing: StoredEnsemble | None,
        chunks: tuple[int, int],
    ) -> StoredEnsemble:
        """Give the existing ensemble room for so many realizations, or else start a new one."""
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self._folder / ".lock"):
                if existing is None:
                    path = self._path(fingerprint, self._newest(fingerprint) + 1)
                    existing = StoredEnsemble(path, chunks, *_variables(simulation))
                    _create(existing, fingerprint, simulation)
                    self._made.add(fingerprint)
                _grow(existing, simulation.instants, realizations)
        return existing

    def _path(self, fingerprint: str, number: int) -> Path:
        return self._folder / f"{fingerprint}-{number}.zarr"

    def _newest(self, fingerprint: str) -> int:
        ends = [path.stem.rpartition("-")[2] for path in self._folder.glob(f"{fingerprint}-*.zarr")]
        return max((int(end) for end in ends if end.isdigit()), default=0)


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


def _create(ensemble: StoredEnsemble, fingerprint: str, simulation: Simulation) -> None:
    draft = ensemble.path.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    attributes = {"format": FORMAT, "fingerprint": fingerprint, "model": simulation.model.name}
    group = zarr.create_group(draft, attributes=attributes)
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
    draft.rename(ensemble.path)


def _grow(ensemble: StoredEnsemble, instants: Floats, realizations: int) -> None:
    """Never shrinks it, and mends its coordinates: a run may have died halfway through this."""
    nodes = ("realization", *ensemble.outputs.values(), *ensemble.inputs.values())
    arrays = [zarr.open_array(ensemble.path / node, mode="r+") for node in nodes]
    realizations = max(realizations, *(array.shape[0] for array in arrays))
    for array in arrays:
        if array.shape[0] < realizations:
            array.resize((realizations, *array.shape[1:]))
    _mend(zarr.open_array(ensemble.path / "time", mode="r+"), 0, instants)
    for start in range(0, realizations, _COORDINATE_CHUNK):
        _mend(arrays[0], start, np.arange(start, min(start + _COORDINATE_CHUNK, realizations)))
    zarr.consolidate_metadata(ensemble.path)


def _mend(array: Any, start: int, values: Any) -> None:
    place = slice(start, start + len(values))
    try:
        if np.array_equal(array[place], values):
            return
    except DAMAGE:
        pass
    array[place] = values
