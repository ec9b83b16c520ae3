"""The values of one chunk of an ensemble: read if they are stored, else simulated and stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.instants import blocks
from simcred.models.provenance import DataFile
from simcred.models.simulation import Batch, Simulation
from simcred.store.ensembles import StoredEnsemble, stored_rows


@dataclass(frozen=True)
class EnsemblePlan:
    simulation: Simulation
    data_files: tuple[DataFile, ...]
    steps: int  # instants in a call of the model
    tile_rows: int  # realizations in a call
    stored: StoredEnsemble | None

    @property
    def blocks(self) -> list[slice]:
        return blocks(0, len(self.simulation.instants), self.steps)


@dataclass(frozen=True)
class Tile:
    """A realization's tiles come in order of time, but may start over from the first instant."""

    rows: slice  # of the chunk
    block: slice
    outputs: Mapping[str, Floats]  # (realization, time)


Reducer = Callable[[Tile], None]


def realize(plan: EnsemblePlan, chunk: slice, *reducers: Reducer) -> int:
    """Pass all of a chunk of realizations to each reducer; return how many had to be simulated."""

    def reduce(tile: Tile) -> None:
        for reducer in reducers:
            reducer(tile)

    count: int = chunk.stop - chunk.start
    reused = _read(plan, plan.stored, chunk, reduce) if plan.stored else 0
    if plan.stored and (reused < count or plan.stored.lacks_inputs(chunk)):
        room = plan.stored.whole_chunks(chunk)
        plan.stored.write_inputs(room, plan.simulation.draw(np.arange(room.start, room.stop)))
    if reused < count:
        _simulate(plan, chunk, reused, reduce)
    return count - reused


def _read(plan: EnsemblePlan, stored: StoredEnsemble, chunk: slice, reduce: Reducer) -> int:
    whole: int = chunk.stop - chunk.start
    for block in plan.blocks:
        outputs = stored.read(slice(chunk.start, chunk.start + whole), block)
        if not (whole := stored_rows(outputs.values(), stored.chunks[1])):
            return 0
        reduce(Tile(slice(0, whole), block, {k: values[:whole] for k, values in outputs.items()}))
    return whole


def _simulate(plan: EnsemblePlan, chunk: slice, reused: int, reduce: Reducer) -> None:
    simulation, stored = plan.simulation, plan.stored
    realizations = np.arange(chunk.start, chunk.stop)
    count, scalars = len(realizations), simulation.draw(realizations)
    tiles = blocks(reused, count, plan.tile_rows)
    with simulation.model.running() as evaluate:
        batches = [
            Batch(
                simulation, evaluate, realizations[rows], {k: v[rows] for k, v in scalars.items()}
            )
            for rows in tiles
        ]
        for block in plan.blocks:
            kept = _to_fill(stored, chunk, reused, block) if stored else {}
            for rows, batch in zip(tiles, batches, strict=True):
                outputs = batch.advance(block)
                reduce(Tile(rows, block, outputs))
                for name, values in kept.items():
                    values[rows] = outputs[name]
            for file in plan.data_files:
                file.confirm_unchanged()
            if stored:
                stored.write(stored.whole_chunks(chunk), block, kept)


def _to_fill(stored: StoredEnsemble, chunk: slice, reused: int, block: slice) -> dict[str, Floats]:
    """Chunks are written whole, so they start from whatever realizations they have to keep."""
    room = stored.whole_chunks(chunk)
    if reused or room != chunk:
        return stored.read(room, block)
    shape = (room.stop - room.start, block.stop - block.start)
    return {name: np.empty(shape) for name in stored.outputs}
