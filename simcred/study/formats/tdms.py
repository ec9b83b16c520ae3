"""NI's TDMS, through npTDMS, which applies each channel's scaling."""

import logging
import struct
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nptdms import TdmsFile

from simcred.errors import StudyError
from simcred.study.formats.contents import Contents
from simcred.study.formats.limits import damaged
from simcred.study.formats.tdms_timing import Stated, sampled, stated_timing
from simcred.study.formats.variables import Array, Variable, as_text, seconds_in, stored, unreadable

_LEAD_IN, _BIG_ENDIAN, _UNKNOWN_LENGTH = 28, 0x40, 2**64 - 1


class _Complaints(logging.Handler):
    """npTDMS only logs that data is missing, or that it cannot scale it, and carries on."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.endswith("scaling"):
            raise StudyError(f"{record.getMessage()}. Export the channel with its scale applied.")
        if record.name.endswith("segment"):
            raise damaged("a segment has less data than it declares")


@contextmanager
def _strictly() -> Iterator[None]:
    logger, handler = logging.getLogger("nptdms"), _Complaints(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def contents(path: Path, closing: ExitStack) -> Contents:
    stream = closing.enter_context(path.open("rb"))  # Given a path, it trusts any index beside it.
    warnings = []
    if not (was_closed := _was_closed(stream, path.stat().st_size)):
        warnings.append("the program that wrote it did not close it, so its end may be missing.")
    stream.seek(0)
    with _strictly() if was_closed else nullcontext():
        file = closing.enter_context(TdmsFile.open(stream))
        timing = stated_timing(stream)
    closing.enter_context(_strictly())
    channels = (channel for group in file.groups() for channel in group.channels())
    return Contents((_variable(one, timing) for one in channels), "TDMS", warnings=warnings)


def _was_closed(stream: BinaryIO, size: int) -> bool:
    start = 0
    while start < size:
        stream.seek(start)
        lead_in = stream.read(_LEAD_IN)
        if len(lead_in) < _LEAD_IN or not lead_in.startswith(b"TDSm"):
            raise damaged(f"no whole segment starts at byte {start:,}")
        [length] = struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)
        if length == _UNKNOWN_LENGTH:
            return False
        start += _LEAD_IN + length
    if start > size:
        raise damaged(f"its last segment lacks {start - size:,} bytes")
    return True


def _variable(channel: Any, timing: Mapping[str, Stated]) -> Variable:
    path, shape, stated = (channel.group_name, channel.name), (len(channel),), channel.properties
    try:
        dtype = np.dtype(str) if channel.dtype == object else channel.dtype
    except StudyError as error:
        return unreadable(path, f"cannot be scaled. {error}")
    one = next(
        stored(path, shape, dtype if len(channel) else np.dtype(float), partial(_load, channel))
    )
    unit = as_text(stated.get("unit_string") or stated.get("NI_UnitDescription"))
    one = replace(one, unit=unit, along=0)
    if "wf_increment" not in stated:
        return one
    axis, axis_unit = as_text(stated.get("wf_xname")), as_text(stated.get("wf_xunit_string"))
    seconds = seconds_in(axis_unit or ("" if "freq" in axis.lower() else "s"))
    if seconds is None:
        return replace(one, caution=f"runs along {axis or axis_unit!r}, and not along time.")
    return sampled(one, timing[channel.path], seconds)


def _load(channel: Any) -> Array:
    return np.asarray(channel.read_data())
