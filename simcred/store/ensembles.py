"""Reading and writing the chunks of an ensemble in Zarr.

What is unwritten is NaN, and a chunk is replaced whole, under a checksum. So the chunks themselves
say which realizations are stored, and there is no ledger that could disagree with them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from simcred.core.arrays import Flags, Floats
from simcred.errors import RunError
from simcred.store.chunks import Chunked
from simcred.store.files import Store
from simcred.store.zarr_folder import DAMAGE, ZarrFolder

# Also NaN to any reader, but its bits tell a row that the model left NaN from an unwritten one.
_COMPUTED_NAN = np.uint64(0x7FF8_0000_0000_0001)


@dataclass(frozen=True)
class StoredEnsemble:
    store: Store
    key: str
    chunks: tuple[int, int]  # realizations, steps
    outputs: Mapping[str, str]  # each output's variable
    inputs: Mapping[str, str]  # each random scalar's variable

    @property
    def address(self) -> str:
        return self.store.address(self.key)

    def read(self, rows: slice, block: slice) -> dict[str, Floats]:
        """The outputs over (realization, time), NaN where unwritten or damaged; read-only."""
        return {name: self._chunked(node).read(rows, block) for name, node in self.outputs.items()}

    def write(self, rows: slice, block: slice, outputs: Mapping[str, Floats]) -> None:
        """Write whole chunks: `rows` must come from `whole_chunks`."""
        for name, values in outputs.items():
            self._chunked(self.outputs[name]).write(values, rows, block)

    def lacks_inputs(self, rows: slice) -> bool:
        return any(np.isnan(self._chunked(node).read(rows)).any() for node in self.inputs.values())

    def write_inputs(self, rows: slice, scalars: Mapping[str, Floats]) -> None:
        for name, values in scalars.items():
            self._chunked(self.inputs[name]).write(values, rows)

    def whole_chunks(self, rows: slice) -> slice:
        """These realizations, which start a chunk, and any others in their last chunk."""
        return slice(rows.start, min(rows.stop + -rows.stop % self.chunks[0], self.realizations))

    @property
    def realizations(self) -> int:
        return int(next(iter(self._arrays.values())).shape[0])

    def stored_bytes(self, realizations: int) -> int:
        """What the chunks of the first so many realizations already take."""
        rows = -(-realizations // self.chunks[0])
        return sum(
            entry.size
            for node in self.outputs.values()
            for entry in self.store.entries(f"{self.key}/{node}/c")
            if (row := entry.key.split("/")[-2]).isdigit() and int(row) < rows
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_arrays"}

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        try:
            nodes = (*self.outputs.values(), *self.inputs.values())
            return {node: open_variable(self.store, self.key, node) for node in nodes}
        except DAMAGE:
            raise RunError(f"{self.address} was removed or damaged during the run.") from None

    def _chunked(self, node: str) -> Chunked:
        return Chunked(self.store, f"{self.key}/{node}", self._arrays[node].chunks)


def open_variable(store: Store, ensemble: str, node: str) -> Any:
    array = zarr.open_array(ZarrFolder(store, f"{ensemble}/{node}"), mode="r+", zarr_format=3)
    return array.with_config({"write_empty_chunks": True})


def mark_computed(values: Floats, steps: int) -> None:
    """Before they are written, in chunks of `steps` instants, so that `stored_rows` counts them."""
    firsts = values[:, ::steps]
    firsts.view(np.uint64)[np.isnan(firsts)] = _COMPUTED_NAN


def stored_rows(outputs: Iterable[Floats], steps: int) -> Flags:
    """Which realizations of these values are in every chunk of `steps` instants."""
    lacking = []
    for values in outputs:
        for start in range(0, values.shape[1], steps):
            chunk = values[:, start : start + steps]
            suspects = np.isnan(chunk[:, 0]) & (chunk[:, 0].view(np.uint64) != _COMPUTED_NAN)
            if suspects.any() and any(chunk.strides):  # If not, it is one NaN throughout.
                suspects[suspects] = np.isnan(chunk[suspects]).all(axis=1)
            lacking.append(suspects)
    return np.asarray(~np.any(lacking, axis=0))
