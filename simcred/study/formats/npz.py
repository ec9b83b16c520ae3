"""NumPy's npy, and npz archives of them. An array of objects is a pickle, and is never loaded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from simcred.study.formats.contents import Contents
from simcred.study.formats.limits import confirm_unpacked, damaged
from simcred.study.formats.variables import Array, Names, Variable, stored, unreadable


def contents(path: Path, closing: ExitStack) -> Contents:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if not is_archive:
        return Contents(_array((), lambda: path.open("rb"), path.stat().st_size), "npy", ".")
    archive = closing.enter_context(zipfile.ZipFile(path))
    return Contents((one for m in archive.infolist() for one in _member(archive, m)), "npz", ".")


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[Variable]:
    packed = member.compress_size if member.compress_type else None
    name = member.filename[: -len(".npy")]
    return _array((name,), partial(archive.open, member), member.file_size, packed)


def _array(
    path: Names, opener: Callable[[], IO[bytes]], size: int, packed: int | None = None
) -> Iterator[Variable]:
    with opener() as file:
        major, _ = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        size -= file.tell()
    if major == 3:  # As version 2, but its fields' names are in UTF-8.
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names or ())

    def load() -> Array:
        if packed is not None:
            confirm_unpacked(size, packed)
        with opener() as file:
            return npy.read_array(file, allow_pickle=False)

    if dtype.hasobject:
        yield unreadable(
            path,
            "holds pickled objects, which could run any code when read. Save it as an array of "
            "numbers, as with astype(float).",
        )
    elif (declared := math.prod(shape) * dtype.itemsize) != size:
        raise damaged(f"an array in it declares {declared:,} bytes, but has {size:,}")
    else:
        yield from stored(path, shape, dtype, load)
