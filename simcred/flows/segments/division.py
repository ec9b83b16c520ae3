"""The records cut at one length: the segments to fit, and what is left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simcred.core.ranges import length as length_of
from simcred.core.segments.cutting import Stretch, cut
from simcred.core.streams import stream_key
from simcred.errors import StudyError, located
from simcred.flows.calibrate.observations import refuse_if_off_the_grid
from simcred.flows.segments.records import Record
from simcred.store.fingerprint import job_fingerprint
from simcred.tasks.segments import Segment

_OUTSIDE = "no instant inside the window"
_THINNED = "gaps leave no more samples than unknowns"


@dataclass(frozen=True)
class Piece:
    """A segment, and where it is from."""

    record: Record
    stretch: Stretch
    segment: Segment
    passed_over: Sequence[str]  # outputs with too few values here to tell noise from fit

    @property
    def place(self) -> dict[str, Any]:
        return _place(self.record, self.stretch.start, self.stretch.stop)

    @property
    def name(self) -> str:
        return _name(self.record, self.stretch)


@dataclass(frozen=True)
class Division:
    length: float | None
    seed: int
    pieces: Sequence[Piece] = ()
    left_out: Sequence[dict[str, Any]] = field(default_factory=list)  # as in the summary
    refusal: str | None = None  # why none of it is fitted, as a compared length may not be

    @cached_property
    def fingerprint(self) -> str:
        pieces = [[one.record.fingerprint, one.stretch.rows] for one in self.pieces]
        return job_fingerprint("segments", {"pieces": pieces, "seed": self.seed})

    def stage(self, name: str) -> str:
        """The fingerprint of work that follows its first fits."""
        return job_fingerprint("segments", {"after": self.fingerprint, "stage": name})


def divided(records: Sequence[Record], length: float | None, seed: int) -> Division:
    pieces, left_out = [], []
    for record in records:
        for one in _cut_up(record, length, seed):
            if isinstance(one, Piece):
                pieces.append(one)
            else:
                left_out.append(one)
    if len(pieces) < 2:
        raise StudyError(_too_few(records, length, len(pieces), left_out))
    return Division(length, seed, pieces, left_out)


def _cut_up(record: Record, length: float | None, seed: int) -> Iterator[Piece | dict[str, Any]]:
    instants = record.experiment.instants

    def left_out(start: float, stop: float, samples: int, reason: str) -> dict[str, Any]:
        return _place(record, start, stop) | {"samples": samples, "reason": reason}

    with located(f"{record.experiment.name!r} at sites.{record.site}"):
        cutting = cut(instants, length, record.window)
    if not (cutting.segments or cutting.remainder):
        yield left_out(instants[0], instants[-1], 0, _OUTSIDE)
    unknowns = len(record.unknowns.all)
    fullest = max((length_of(one.rows) for one in cutting.segments), default=0)
    for stretch in cutting.segments:
        counts, rows = _counts(record, stretch), length_of(stretch.rows)
        # The unknowns could fit any output with no more values exactly, and so find no noise.
        if (most := max(counts.values())) > unknowns:
            yield _piece(record, stretch, counts, seed)
        elif not most:
            yield left_out(stretch.start, stretch.stop, 0, "no measured value")
        elif rows > unknowns or rows < fullest - 1:  # Without gaps, segments differ by one row.
            yield left_out(stretch.start, stretch.stop, sum(counts.values()), _THINNED)
        else:
            remedy = "Use a longer `length`" if length else "Use only longer experiments"
            raise StudyError(
                f"the segment of {_name(record, stretch)} has {most} sample(s)"
                f"{' of an output' * (len(counts) > 1)}, and needs more samples than its "
                f"{unknowns} unknown(s) to leave any for the noise. {remedy}, or fewer unknowns."
            )
    for hole in cutting.holes:
        yield left_out(hole.start, hole.stop, 0, "no measured value")
    if rest := cutting.remainder:
        samples = sum(_counts(record, rest).values())
        yield left_out(rest.start, rest.stop, samples, "shorter than a segment")


def _counts(record: Record, stretch: Stretch) -> dict[str, int]:
    return {k: int(np.sum(~np.isnan(own[stretch.rows]))) for k, own in record.values.items()}


def _piece(record: Record, stretch: Stretch, counts: dict[str, int], seed: int) -> Piece:
    rows, unknowns, experiment = stretch.rows, len(record.unknowns.all), record.experiment
    sparse = [k for k, count in counts.items() if 0 < count <= unknowns]
    values = {k: own[rows] for k, own in record.values.items() if counts[k] and k not in sparse}
    key = stream_key(seed, "segment", record.site, experiment.name, rows.start)
    instants, excerpt = experiment.instants[rows], record.excerpts[rows]
    segment = Segment(record.site, excerpt, instants, values, record.unknowns, key)
    covered = record.whole.instants
    if instants[0] < covered[0] or instants[-1] > covered[-1]:
        measured = instants[np.any([~np.isnan(own) for own in values.values()], axis=0)]
        refuse_if_off_the_grid(record.site, covered, measured)
    return Piece(record, stretch, segment, sparse)


def _name(record: Record, stretch: Stretch) -> str:
    when = f" from t = {stretch.start:g} to {stretch.stop:g}" * record.experiment.in_time
    return f"{record.experiment.name!r}{when} at sites.{record.site}"


def _place(record: Record, start: float, stop: float) -> dict[str, Any]:
    timed = record.experiment.in_time
    return {
        "site": record.site,
        "experiment": record.experiment.name,
        "start": float(start) if timed else None,
        "stop": float(stop) if timed else None,
    }


def _too_few(
    records: Sequence[Record], length: float | None, count: int, left_out: Sequence[dict[str, Any]]
) -> str:
    why = ", ".join(dict.fromkeys(one["reason"] for one in left_out))
    verdict = (
        f"a spread needs at least two usable segments, and there {'is 1' if count else 'are 0'}"
    )
    verdict += f" (left out: {why})." if why else "."
    if why == _OUTSIDE:
        return f"{verdict} Widen the site's `window`, which is in the record's own time."
    if _THINNED in why:
        return f"{verdict} Use {'a longer `length`, ' * bool(length)}more data, or fewer unknowns."
    if length is None:
        return (
            f"{verdict} With no `length` each experiment is a segment: add experiments, or cut "
            "them with length = ..., in their unit of time."
        )
    spans = [
        one
        for record in records
        for one in cut(record.experiment.instants, None, record.window).segments
    ]
    longest = max((one.stop - one.start for one in spans), default=0.0)
    return (
        f"{verdict} The length is {length:g}, and the longest record lasts {longest:g}"
        f"{' inside its window' * any(bool(one.window) for one in records)}. Use a shorter "
        "`length`, or more data."
    )
