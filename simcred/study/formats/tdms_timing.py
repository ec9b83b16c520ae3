"""When a TDMS channel was sampled. Each segment may state that anew."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, BinaryIO

from nptdms.reader import TdmsReader

from simcred.study.formats.variables import Variable

Stated = Mapping[int, Mapping[str, Any]]  # by the number of values that came before

_TIMING = ("wf_increment", "wf_start_offset", "wf_start_time")


class _Recorder(TdmsReader):  # type: ignore[misc]
    """npTDMS itself keeps only the last value of each property."""

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream)
        self.stated: dict[str, dict[int, dict[str, Any]]] = defaultdict(dict)

    def _read_segment_metadata(self, *arguments: Any) -> Any:
        segment, properties = super()._read_segment_metadata(*arguments)
        for path, own in (properties or {}).items():
            if timing := {key: value for key, value in own if key in _TIMING}:
                row = getattr(self.object_metadata.get(path), "num_values", 0)
                self.stated[path].setdefault(row, {}).update(timing)
        return segment, properties


def stated_timing(stream: BinaryIO) -> Mapping[str, Stated]:
    """By each channel's path."""
    stream.seek(0)
    recorder = _Recorder(stream)
    recorder.read_metadata()
    return recorder.stated


def sampled(one: Variable, stated: Stated, seconds: float) -> Variable:
    """`seconds` are those in the unit of its increment."""
    # What is first stated late holds from the start, and so does a correction after the last value.
    now = {key: value for own in reversed(list(stated.values())) for key, value in own.items()}
    if not (later := {row: own for row, own in stated.items() if 0 < row < one.shape[0]}):
        now |= stated.get(one.shape[0], {})
    origin = _clock(now)
    last_start, step = _sampling(now, origin, seconds)
    pieces, caution = [(0, last_start, step)], ""
    for row, own in later.items():
        now |= own
        first, start, step = pieces[-1]
        expected = start + step * (row - first)
        new_start, new_step = _sampling(now, origin, seconds)
        pause = new_start - expected if new_start != last_start else 0
        last_start = new_start
        if not (0 < new_step < 1e30 and abs(new_start) < 1e30):
            return replace(one, caution=f"has no valid sampling from value {row + 1:,} on.")
        if pause > step / 2:
            pieces.append((row, new_start, new_step))
            caution = caution or f"resumes after a pause of {pause:g} s at value {row + 1:,}."
        elif new_step != step:
            pieces.append((row, expected, new_step))
        if pause < -step / 2:
            caution = (
                f"has a segment, from value {row + 1:,}, that starts {-pause:g} s before the one "
                "before it ends. They are joined end to end. If that is wrong, save them apart."
            )
    began = float(origin) or None
    return replace(
        one, sampling=pieces[0][1:], resumptions=pieces[1:], began=began, caution=caution
    )


def _clock(stated: Mapping[str, Any]) -> Fraction:
    """Seconds since 1904; 0 for relative time."""
    time = stated.get("wf_start_time")
    return getattr(time, "seconds", 0) + Fraction(getattr(time, "second_fractions", 0), 2**64)


def _sampling(stated: Mapping[str, Any], origin: Fraction, seconds: float) -> tuple[float, float]:
    start = float(_clock(stated) - origin) + float(stated.get("wf_start_offset", 0)) * seconds
    # A step is often one bit off its round value, as 1.9999999999999998e-05 is.
    return start, float(f"{float(stated['wf_increment']) * seconds:.15g}")
