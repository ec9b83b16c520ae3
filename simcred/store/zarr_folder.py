"""A folder of the store, as Zarr wants to see it."""

import asyncio
import warnings
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import contextmanager

from zarr.abc.store import ByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import Buffer, BufferPrototype

from simcred.store.files import DRAFT, Store

# What Zarr raises for a failed checksum, a chunk cut short, or metadata that is not whole.
DAMAGE = (ValueError, KeyError, TypeError, FileNotFoundError)


@contextmanager
def consolidating() -> Iterator[None]:
    """Zarr warns of consolidated metadata, but xarray warns where there is none."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        yield


class ZarrFolder(ZarrStore):
    """Zarr's own stores would raise an outage as they raise damage, and not wait for its end."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, store: Store, folder: str, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self._store, self._folder = store, folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrFolder) and str(self) == str(other)

    def __str__(self) -> str:
        return self._store.address(self._folder)

    def with_read_only(self, read_only: bool = False) -> "ZarrFolder":
        return ZarrFolder(self._store, self._folder, read_only=read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("Nothing here is sharded.")
        content = await asyncio.to_thread(self._store.read, self._key(key))
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._store.read, self._key(key)) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        content = memoryview(value.as_buffer_like())
        await asyncio.to_thread(self._store.write, self._key(key), content)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self._store.remove, self._key(key))

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for entry in await asyncio.to_thread(self._store.entries, self._key(prefix)):
            yield entry.key.removeprefix(f"{self._folder}/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._store.names, self._key(prefix)):
            if not (name.startswith(".") and name.endswith(DRAFT)):
                yield name

    def _key(self, key: str) -> str:
        return f"{self._folder}/{key}".rstrip("/")
