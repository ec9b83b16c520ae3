"""An ensemble's variable, a chunk at a time: little-endian floats, and then their CRC-32C.

Zarr's own codecs write the same bytes, but copy them four times, which halves a run's speed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import google_crc32c
import numpy as np

from simcred.core.arrays import Floats
from simcred.core.ranges import length
from simcred.store.files import Store

_CHECKSUM_BYTES = 4

_Places = tuple[slice, ...]


@dataclass(frozen=True)
class Chunked:
    store: Store
    key: str
    shape: tuple[int, ...]  # of a chunk

    def read(self, *region: slice) -> Floats:
        """NaN where it is unwritten or damaged. Do not change it."""
        shape, whole = tuple(map(length, region)), None
        for key, inner, outer in self._chunks(region):
            if (chunk := self._decoded(key)) is None:
                continue
            if chunk[inner].shape == shape:
                return chunk[inner]
            whole = np.full(shape, np.nan) if whole is None else whole
            whole[outer] = chunk[inner]
        return np.broadcast_to(np.nan, shape) if whole is None else whole

    def write(self, values: Floats, *region: slice) -> None:
        """Any part of a chunk that lies outside the region becomes NaN."""
        content = np.empty(8 * math.prod(self.shape) + _CHECKSUM_BYTES, np.uint8)
        body = content[:-_CHECKSUM_BYTES]
        chunk = body.view("<f8").reshape(self.shape)
        for key, inner, outer in self._chunks(region):
            if chunk[inner].size < chunk.size:
                chunk[:] = np.nan
            chunk[inner] = values[outer]
            content[-_CHECKSUM_BYTES:].view("<u4")[0] = google_crc32c.value(body)
            self.store.write(key, content.data)

    def _chunks(self, region: _Places) -> Iterator[tuple[str, _Places, _Places]]:
        """Each one's key, the part of it that is in the region, and that part's place there."""
        axes = [
            [
                (
                    first // size,
                    slice(low - first, high - first),
                    slice(low - own.start, high - own.start),
                )
                for first in range(own.start - own.start % size, own.stop, size)
                for low, high in [(max(first, own.start), min(first + size, own.stop))]
            ]
            for own, size in zip(region, self.shape, strict=True)
        ]
        for parts in product(*axes):
            numbers, inner, outer = zip(*parts, strict=True)
            yield "/".join([self.key, "c", *map(str, numbers)]), inner, outer

    def _decoded(self, key: str) -> Floats | None:
        content = self.store.read(key)
        if content is None or len(content) != 8 * math.prod(self.shape) + _CHECKSUM_BYTES:
            return None
        body = np.frombuffer(content, np.uint8)[:-_CHECKSUM_BYTES]
        if google_crc32c.value(body) != int.from_bytes(content[-_CHECKSUM_BYTES:], "little"):
            return None
        return body.view("<f8").reshape(self.shape)
