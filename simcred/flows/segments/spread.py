"""The pooled segments of the first length, along time: their drift, their noise and their draws."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.fitted import Fitted, FittedError, FittedRecord, SiteOutput
from simcred.core.segments.drift import Drift, drift
from simcred.core.segments.hyper import Hyper
from simcred.core.segments.hyper_draws import HyperDraws, hyper_draws
from simcred.core.streams import stream_key
from simcred.flows.segments.division import Piece
from simcred.flows.segments.pooling import Estimates
from simcred.flows.segments.records import Record

_DRAWS = 100_000


@dataclass(frozen=True)
class Spread:
    estimates: Estimates
    hyper: Hyper

    @cached_property
    def rows(self) -> Integers:
        """The segments that were pooled."""
        return np.flatnonzero(self.estimates.used)

    @cached_property
    def records(self) -> list[Record]:
        return list(dict.fromkeys(one.record for one in self.estimates.division.pieces))

    @cached_property
    def along_time(self) -> bool:
        """Whole experiments are only numbered, unless they follow each other on one clock."""
        division = self.estimates.division
        stretches = sorted((one.stretch.start, one.stretch.stop) for one in division.pieces)
        in_turn = all(before[1] < after[0] for before, after in pairwise(stretches))
        return bool(division.length) or (
            in_turn and all(k.experiment.in_time for k in self.records)
        )

    @cached_property
    def positions(self) -> Floats:
        pieces = self.estimates.division.pieces
        if not self.along_time:
            return np.arange(1.0, len(pieces) + 1)
        return np.array([(one.stretch.start + one.stretch.stop) / 2 for one in pieces])

    @cached_property
    def drifts(self) -> list[Drift]:
        """By parameter. Records that were cut each have a level and a clock of their own."""
        estimates, rows = self.estimates, self.rows
        numbers = {record: number for number, record in enumerate(self.records)}
        records = np.array([numbers[one.record] for one in estimates.division.pieces])[rows]
        own = records if estimates.division.length else None
        return drift(self.positions[rows], estimates.values[rows], estimates.covariances[rows], own)

    @cached_property
    def draws(self) -> HyperDraws:
        plan = self.estimates.plan
        low, high = np.array([(one.low, one.high) for one in plan.parameters]).T
        return hyper_draws(self.hyper, low, high, _DRAWS, stream_key(plan.seed, "segments"))

    def by_output(self, statistic: str) -> dict[SiteOutput, Floats]:
        """A field of the pooled segments' fits, over (segment,) of those that have each output."""
        found: dict[SiteOutput, list[float]] = {}
        for row in self.rows:
            segment, fit = self.estimates.division.pieces[row].segment, self.estimates.fits[row]
            for output, value in zip(segment.values, getattr(fit, statistic), strict=True):
                found.setdefault((segment.site, output), []).append(value)
        return {channel: np.array(values) for channel, values in found.items()}

    def fitted(self, passed: bool) -> Fitted:
        plan = self.estimates.plan
        draws = dict(zip(plan.names, self.draws.values.T.copy(), strict=True))
        errors = {
            channel: FittedError(np.resize(noises, _DRAWS), False, None, ())
            for channel, noises in self.by_output("noise").items()
        }
        return Fitted(draws, _DRAWS, passed, plan.held, errors, self._seen(), len(self.rows))

    def _seen(self) -> list[FittedRecord]:
        grouped: dict[tuple[Record, str], list[Piece]] = {}
        for piece in (self.estimates.division.pieces[row] for row in self.rows):
            for output in piece.segment.values:
                grouped.setdefault((piece.record, output), []).append(piece)
        seen = []
        for (record, output), pieces in grouped.items():
            instants = np.concatenate([one.segment.instants for one in pieces])
            values = np.concatenate([one.segment.values[output] for one in pieces])
            kept, name = ~np.isnan(values), record.experiment.name
            seen.append(FittedRecord(record.site, name, output, instants[kept], values[kept]))
        return seen
