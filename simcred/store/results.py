"""A run's results.zarr."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from simcred.store.layout import FORMAT
from simcred.store.runs import RunFolder
from simcred.store.zarr_folder import consolidating

# xarray would read numbers with one of these units as durations, and with "since" as dates.
_SYMBOLS = {"days": "d", "hours": "h", "minutes": "min", "seconds": "s", "milliseconds": "ms"}
_SYMBOLS |= {"microseconds": "us", "nanoseconds": "ns"}


def unit_attributes(unit: str) -> dict[str, str]:
    return {"units": _SYMBOLS.get(unit, unit).replace("since", "from")} if unit else {}


def write_results(run: RunFolder, groups: Mapping[str, xr.Dataset]) -> None:
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"format": FORMAT}), **groups})
    encoding = {
        node.path: {name: {"compressors": [ZstdCodec(), Crc32cCodec()]} for name in node.variables}
        for node in tree.subtree
    }
    files: dict[str, Any] = {}
    with consolidating():  # In memory first, as Zarr asks a store much for each file it writes.
        tree.to_zarr(MemoryStore(files), encoding=encoding, consolidated=True, zarr_format=3)

    def write(key: str) -> None:
        run.store.write(f"{run.results}/{key}", files[key].to_bytes(), durable=True)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(write, files))


def open_results(address: str) -> xr.DataTree:
    return xr.open_datatree(address, engine="zarr").load()
