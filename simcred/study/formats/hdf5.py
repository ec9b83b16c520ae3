"""HDF5 and NetCDF 4, through h5py. Nothing outside the file is ever opened."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simcred.errors import StudyError
from simcred.study.formats.contents import Contents
from simcred.study.formats.conventions import ATTRIBUTES, Dimension, decoded, dimensioned
from simcred.study.formats.limits import MOST_COLUMNS, MOST_UNPACKED_BYTES, confirm_columns
from simcred.study.formats.pandas_frames import frame_variables
from simcred.study.formats.variables import (
    Array,
    Names,
    Variable,
    as_text,
    joined_letters,
    stored,
    unreadable,
)

ELSEWHERE = "is kept in another file, which is not opened. Name that file, or copy it into this."
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def contents(path: Path, closing: ExitStack) -> Contents:
    file = opened(path, closing)
    is_netcdf = "_NCProperties" in file.attrs or any(
        "_Netcdf4Dimid" in item.attrs for _, item in members(file) if item is not None
    )
    variables = _Walk(is_netcdf).group(file, ())
    return Contents(variables, "NetCDF" if is_netcdf else "HDF5")


def opened(path: Path, closing: ExitStack) -> Any:
    while h5py.h5pl.size():  # A file names its filters, and must not have code loaded for them.
        h5py.h5pl.remove(0)
    return closing.enter_context(h5py.File(path, "r", locking=False))


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """None for what lies elsewhere. A soft link is only a second name, and is passed over."""
    confirm_columns(len(group))
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            item = group[name]
            yield as_text(name), None if lies_elsewhere(item) else item
        elif not isinstance(link, h5py.SoftLink):
            yield as_text(name), None


def lies_elsewhere(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)


def loaded(dataset: Any) -> Array:
    if dataset.nbytes > MOST_UNPACKED_BYTES:
        raise StudyError(
            f"{dataset.name!r} is over the limit of {MOST_UNPACKED_BYTES >> 30} GiB. Save a part."
        )
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise StudyError(
                f"{dataset.name!r} is compressed with a plugin (filter {code}), which is not "
                "loaded. Save it with gzip, or uncompressed."
            )
    return np.asarray(dataset[()])


class _Walk:
    def __init__(self, is_netcdf: bool) -> None:
        self._is_netcdf = is_netcdf
        self._seen: set[Any] = set()  # Hard links can make a loop.

    def group(self, group: Any, path: Names) -> Iterator[Variable]:
        if group.id in self._seen:
            return
        self._seen.add(group.id)
        confirm_columns(len(self._seen))
        items = dict(members(group))
        if as_text(group.attrs.get("pandas_type")) == "frame":
            yield from frame_variables(path, items, loaded)
            return
        for name, item in items.items():
            own = (*path, name.removeprefix("_nc4_non_coord_"))
            if item is None:
                yield unreadable(own, ELSEWHERE)
            elif isinstance(item, h5py.Group):
                if as_text(item.attrs.get("CLASS")) == "TINDEX":  # PyTables' aids to searching
                    continue
                yield from self.group(item, own)
            elif isinstance(item, h5py.Dataset):
                dimensions = self._dimensions(item)
                yield from (dimensioned(one, dimensions) for one in self._dataset(item, own))

    def _dataset(self, dataset: Any, path: Names) -> Iterator[Variable]:
        if dataset.shape is None or _ONLY_A_DIMENSION in as_text(dataset.attrs.get("NAME")):
            return
        attributes = {key: dataset.attrs[key] for key in dataset.attrs if _is_wanted(key)}
        shape = dataset.shape + dataset.dtype.shape
        for one in stored(path, shape, dataset.dtype.base, partial(loaded, dataset)):
            if self._is_netcdf and dataset.dtype == "S1":
                yield joined_letters(one)
            elif len(one.path) > len(path):
                yield _field(one, dataset, attributes)
            elif self._is_netcdf or "_FillValue" in attributes or one.problem:
                yield decoded(one, attributes, self._is_netcdf)
            else:
                yield _if_written(decoded(one, attributes, False), dataset)

    def _dimensions(self, dataset: Any) -> list[Dimension]:
        dimensions = []
        for axis in dataset.dims if dataset.shape else ():
            if len(axis) and not lies_elsewhere(scale := axis[0]) and scale.name:
                path = tuple(scale.name.strip("/").split("/"))
                dimensions.append(Dimension(path[-1], next(self._dataset(scale, path), None)))
            else:
                dimensions.append(Dimension(axis.label))
        return dimensions


def _is_wanted(key: str | bytes) -> bool:
    return isinstance(key, str) and bool(ATTRIBUTES.fullmatch(key))


def _field(one: Variable, dataset: Any, attributes: dict[str, Any]) -> Variable:
    """A table of records may state one unit for each field, in their order."""
    stated = next((value for key, value in attributes.items() if key.lower() == "units"), ())
    names, units = dataset.dtype.base.names, np.ravel(stated)[:MOST_COLUMNS]
    by_field = dict(zip(names, units, strict=True)) if len(units) == len(names) else {}
    along = 0 if dataset.ndim == 1 and dataset.size > 1 else None
    one = replace(one, unit=as_text(by_field.get(one.path[-1])), along=along)
    return _if_written(one, dataset)


def _if_written(one: Variable, dataset: Any) -> Variable:
    """HDF5 gives zeros for what was never written, as when a logger stops early."""
    if not dataset.size or (dataset.dtype.kind == "f" and np.isnan(dataset.fillvalue)):
        return one
    if not dataset.id.get_storage_size():
        return unreadable(one.path, "was declared, but its values were never written.")
    chunks = zip(dataset.shape, dataset.chunks or dataset.shape, strict=True)
    if dataset.chunks and dataset.id.get_num_chunks() < math.prod(-(-n // c) for n, c in chunks):
        caution = "has parts that were never written, which read as its fill value, usually 0."
        return replace(one, caution=caution)
    return one
