"""How a job's ensembles are cut up, and what that will take. No size here changes a result.

A chunk is the realizations that a worker holds at once, and is whole Zarr chunks. The model is
called on a tile of it at a time: few enough realizations for its arrays to stay in cache, but
enough to outweigh what a call costs in itself. A model that takes one realization at a time gets
chunks of about a second, so that slow runs are spread and saved one by one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dask.system import CPU_COUNT

from simcred.models.memory import available_memory
from simcred.models.protocol import Signature
from simcred.models.provenance import Provenance
from simcred.models.simulation import Simulation
from simcred.models.trial import Trial
from simcred.store.ensembles import StoredEnsemble
from simcred.study.ensembles import Chunks

CORES: int = CPU_COUNT
IDLE_WORKER_BYTES = 300e6

_TILE_VALUES = 2**16
_CHUNK_VALUES = 2**20
_BLOCK_STEPS = 4096
_SECONDS_PER_VALUE = 2.5e-9  # A call is wide enough once its fixed cost is this for each value.
_TIMING_NOISE = 2e-3  # One cold call can seem this slow, which is no reason to leave the cache.
_CHUNK_SECONDS = 2.0
_CHUNK_SECONDS_UNBATCHED = 1.0
_FEWEST_STEPS = 64
_CHUNKS_PER_WORKER = 4
_WORKING_BYTES = 2**28
_COPIES_IN_WRITING = 3
_BYTES_PER_ROW = 128


@dataclass(frozen=True)
class Demand:
    """One ensemble that a job needs."""

    fingerprint: str
    simulation: Simulation
    trial: Trial
    provenance: Provenance
    as_tried: Simulation  # It draws from the priors what `simulation` draws from a fit.

    @property
    def length(self) -> int:
        return len(self.simulation.instants)

    @property
    def signature(self) -> Signature:
        return self.simulation.model.signature

    @property
    def seconds(self) -> float:
        """For a realization; at most, where they are batched."""
        return self.trial.seconds_per_step * self.length / (2 if self.signature.batched else 1)


@dataclass(frozen=True)
class Cut:
    steps: int
    tile_rows: int
    stored_chunks: tuple[int, int]
    existing: StoredEnsemble | None  # None too if its chunks do not line up with the others'


@dataclass(frozen=True)
class Sizes:
    chunk_rows: int
    cuts: Sequence[Cut]
    worker_bytes: float
    disk_bytes: Mapping[str, int]  # still to be written, by fingerprint


def sizes(
    demands: Sequence[Demand],
    found: Sequence[StoredEnsemble | None],
    realizations: int,
    asked: Chunks,
    keep: bool,
    workers: int,
    bytes_per_realization: float,
    fixed_bytes: float,
) -> Sizes:
    """The last two are what the job's own reduction takes on a worker."""
    budget = min(_WORKING_BYTES, available_memory() / (4 * workers))
    unbatched = sum(d.seconds for d in demands if not d.signature.batched)
    in_a_second = _CHUNK_SECONDS_UNBATCHED / unbatched if unbatched else float("inf")
    existing, unit = _aligned(_small_enough(demands, found, asked.realizations or in_a_second))
    steps = [_steps(d, old, asked, budget) for d, old in zip(demands, existing, strict=True)]
    call_bytes = [n * d.trial.bytes_per_value for d, n in zip(demands, steps, strict=True)]
    tiles = [
        _tile_rows(demand, n, budget / held)
        for demand, n, held in zip(demands, steps, call_bytes, strict=True)
    ]
    kept = max(n * len(d.simulation.outputs) for d, n in zip(demands, steps, strict=True)) * keep
    # A chunk's numbers and scalars are drawn at once, and each realization may have a state.
    bytes_per_realization += 8 * max(len(d.simulation.scalars) for d in demands) + _BYTES_PER_ROW
    row_bytes = bytes_per_realization + 8 * _COPIES_IN_WRITING * kept
    # Not tied to a small first run, as its chunks must suit a later, larger one.
    most = max(2 * realizations, 1024)
    wanted = min(asked.realizations or 0, most) or _power_of_two(
        min(
            max(_CHUNK_VALUES / max(steps), 2 * max(tiles)),
            budget / row_bytes,
            _shared_out(demands, realizations, workers),
            in_a_second,
            most,
        )
    )
    if not (asked.realizations or unbatched):
        wanted = _in_whole_grains(demands, wanted, budget / row_bytes)
    rows = unit * max(wanted // unit, 1)
    cuts = [
        Cut(
            n, min(tile, rows), old.chunks if old else (rows, _stored_steps(d, n, rows, asked)), old
        )
        for d, n, tile, old in zip(demands, steps, tiles, existing, strict=True)
    ]
    held = min(rows, realizations)
    in_call = max(
        min(cut.tile_rows, held) * each for cut, each in zip(cuts, call_bytes, strict=True)
    )
    in_chunk = held * bytes_per_realization + rows * (row_bytes - bytes_per_realization)
    disk = {
        d.fingerprint: _disk_bytes(d, cut, realizations)
        for d, cut in zip(demands, cuts, strict=True)
        if keep
    }
    return Sizes(rows, cuts, IDLE_WORKER_BYTES + fixed_bytes + in_chunk + in_call, disk)


def _steps(demand: Demand, existing: StoredEnsemble | None, asked: Chunks, budget: float) -> int:
    if not demand.trial.cuttable:
        return demand.length
    if existing:
        return existing.chunks[1]
    most = _BLOCK_STEPS
    if grain := demand.signature.grain:  # A stored chunk is read whole, so a call takes its rows.
        affordable = int(budget / (grain[0] * demand.trial.bytes_per_value))
        most = min(max(most, grain[1]), max(affordable, _FEWEST_STEPS))
    return min(asked.steps or _even_steps(demand.length, most), demand.length)


def _stored_steps(demand: Demand, steps: int, rows: int, asked: Chunks) -> int:
    if demand.trial.cuttable:
        return steps
    return min(asked.steps or _even_steps(steps, max(_BLOCK_STEPS, _CHUNK_VALUES // rows)), steps)


def _even_steps(length: int, most: int) -> int:
    return -(-length // -(-length // most))


def _tile_rows(demand: Demand, steps: int, affordable: float) -> int:
    if not demand.signature.batched:
        return 1
    if grain := demand.signature.grain:
        whole = grain[0] * max(int(min(_CHUNK_VALUES / steps, affordable) // grain[0]), 1)
        return max(min(whole, int(affordable)), 1)
    fixed_per_step = demand.trial.seconds_per_step - _TIMING_NOISE / steps
    wide_enough = max(_TILE_VALUES / steps, fixed_per_step / _SECONDS_PER_VALUE)
    return _power_of_two(min(wide_enough, affordable))


def _in_whole_grains(demands: Sequence[Demand], rows: int, affordable: float) -> int:
    """So that no chunk of runs made elsewhere is read by two tasks."""
    grain = max((d.signature.grain[0] for d in demands if d.signature.grain), default=1)
    return grain * max(rows // grain, 1) if grain <= affordable else rows


def _small_enough(
    demands: Sequence[Demand], found: Sequence[StoredEnsemble | None], rows: float
) -> list[StoredEnsemble | None]:
    """A quick model's large chunks would leave a slow one's runs to one worker, and unsaved."""
    slowest = max((d.seconds for d in demands if not d.signature.batched), default=0.0)
    return [
        None if old and old.chunks[0] > 16 * max(rows, 1) and d.seconds < slowest / 100 else old
        for d, old in zip(demands, found, strict=True)
    ]


def _shared_out(demands: Sequence[Demand], realizations: int, workers: int) -> float:
    """Few enough for each worker to get several chunks, unless the model is too quick to matter."""
    at_most_seconds = sum(demand.seconds for demand in demands)
    return max(_CHUNK_SECONDS / at_most_seconds, realizations / (_CHUNKS_PER_WORKER * workers))


def _power_of_two(most: float) -> int:
    """So that tiles fill whole vectors, and ensembles made by different runs line up."""
    return 1 << (max(int(most), 1).bit_length() - 1)


def _aligned(found: Sequence[StoredEnsemble | None]) -> tuple[list[StoredEnsemble | None], int]:
    """The stored ensembles whose chunks nest, and the realizations in the largest of these."""
    unit, usable = 1, []
    for stored in found:
        rows = stored.chunks[0] if stored else 1
        nests = max(rows, unit) % min(rows, unit) == 0
        usable.append(stored if nests else None)
        unit = max(rows, unit) if nests else unit
    return usable, unit


def _disk_bytes(demand: Demand, cut: Cut, realizations: int) -> int:
    rows, steps = cut.stored_chunks
    simulation = demand.simulation

    def on_disk(values: int) -> int:
        return -(-(8 * values + 4) // 4096) * 4096

    outputs = len(simulation.outputs) * -(-demand.length // steps) * on_disk(rows * steps)
    whole = -(-realizations // rows) * (outputs + len(simulation.scalars) * on_disk(rows))
    return max(
        whole + 8 * realizations - (cut.existing.stored_bytes(realizations) if cut.existing else 0),
        0,
    )
