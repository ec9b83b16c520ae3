"""MATLAB files up to -v7, through SciPy, a variable at a time."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from simcred.study.formats.contents import Contents
from simcred.study.formats.limits import confirm_columns, confirm_unpacked, damaged
from simcred.study.formats.matlab_values import SPARSE, Value, an_object, variables_in
from simcred.study.formats.variables import Variable, as_text, held, stored, unreadable

_HEADER_BYTES, _COMPRESSED, _OPAQUE, _COMPLEX = 128, 15, 17, 0x800
_NUMERIC = range(6, 16)


def contents(path: Path, closing: ExitStack) -> Contents:
    file = closing.enter_context(path.open("rb"))
    header = file.read(_HEADER_BYTES)
    is_first = 0 in header[:4]  # as MATLAB itself tells version 4
    variables = _version_4(file) if is_first else _version_5(file, header, path.stat().st_size)
    return Contents(variables, "MATLAB", ".")


def _version_4(file: Any) -> Iterator[Variable]:
    file.seek(0)
    confirm_columns(len(whosmat(file)))
    file.seek(0)
    for name, value in loadmat(file).items():  # All of it, which shows that none is cut short.
        yield from variables_in((name,), _value(value))


def _version_5(file: BinaryIO, header: bytes, size: int) -> Iterator[Variable]:
    """SciPy's own listing fails on objects, and does not say how large a variable unpacks."""
    order, start = "<" if header.endswith(b"IM") else ">", _HEADER_BYTES
    while start < size:
        file.seek(start)
        head = file.read(4096)
        form, length = struct.unpack_from(f"{order}2I", head.ljust(8, b"\xff"))
        if start + 8 + length > size:
            raise damaged(f"a variable lacks its last {start + 8 + length - size:,} bytes")
        unpacked = None
        if form == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8 : 8 + length], 4096)
            unpacked = struct.unpack_from(f"{order}I", head, 4)[0]
        load = partial(_load, file, header, start, 8 + length, unpacked)
        yield from _variable(head, order, load)
        start += 8 + length


def _variable(head: bytes, order: str, load: Callable[[], Any]) -> Iterator[Variable]:
    parts = _parts(head[8:], order)
    flags = struct.unpack_from(f"{order}I", next(parts))[0]
    if flags & 0xFF == _OPAQUE:
        name, _, kind = (as_text(next(parts)) for _ in range(3))
        yield unreadable((name,), an_object(kind).problem)
        return
    shape = tuple(np.frombuffer(next(parts), f"{order}u4").tolist())
    if not (name := as_text(next(parts))):  # where MATLAB keeps its objects' insides
        return
    if flags & 0xFF in _NUMERIC:
        yield from stored((name,), shape, np.dtype(complex if flags & _COMPLEX else float), load)
    else:
        if flags & 0xFF in (1, 2):  # SciPy makes room for all cells before it reads one.
            confirm_columns(math.prod(shape) // 100)
        yield from variables_in((name,), _value(load()))


def _parts(content: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while True:
        form, length = struct.unpack_from(f"{order}2I", content, start)
        if form >> 16:  # Up to four bytes share their tag's eight.
            yield content[start + 4 : start + 4 + (form >> 16)]
            start += 8
        else:
            yield content[start + 8 : start + 8 + length]
            start += 8 + length + -length % 8


def _load(file: BinaryIO, header: bytes, start: int, length: int, unpacked: int | None) -> Any:
    if unpacked is not None:
        confirm_unpacked(unpacked, length)
    file.seek(start)
    alone: Any = io.BytesIO(header + file.read(length))
    found = loadmat(alone)
    [value] = (value for name, value in found.items() if not name.startswith("__"))
    if isinstance(value, str):  # SciPy gives its complaint in place of the value.
        raise damaged(value)
    return value


def _value(loaded: Any) -> Value:
    if isinstance(loaded, MatlabOpaque | MatlabFunction | MatlabObject):
        return an_object(getattr(loaded, "classname", None) or "")
    if loaded is None:
        return {}
    if not isinstance(loaded, np.ndarray):
        return SPARSE
    if loaded.dtype.names:
        records = loaded.ravel(order="F")
        return [{name: _value(one[name]) for name in loaded.dtype.names} for one in records]
    if loaded.dtype.kind == "O":
        return [_value(cell) for cell in loaded.ravel(order="F")]
    if loaded.dtype.kind == "U" and loaded.size < 2:
        return as_text(loaded)
    return next(held((), loaded))
