"""From the segments' fits at one length to the distribution between them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Flags, Floats
from simcred.core.segments.estimate import SegmentFit
from simcred.core.segments.hyper import Hyper, pooled
from simcred.errors import RunError, StudyError
from simcred.flows.segments.division import Division
from simcred.flows.segments.plan import SegmentsPlan
from simcred.flows.segments.planning import hints
from simcred.tasks.points import described_at
from simcred.tasks.tally import Tally

_MOST_REASONS = 3


@dataclass(frozen=True)
class Estimates:
    plan: SegmentsPlan
    division: Division
    fits: Sequence[SegmentFit]
    tallies: Sequence[Sequence[Tally]]  # over (segment, pass)
    simulated: int  # model runs that this run made

    @cached_property
    def columns(self) -> list[Sequence[int]]:
        """Of each segment's parameters, among the job's."""
        return [self.plan.sources[one.record.site].sought.columns for one in self.division.pieces]

    @cached_property
    def values(self) -> Floats:
        """Over (segment, parameter); NaN where a segment lacks a parameter."""
        values = np.full((len(self.fits), len(self.plan.names)), np.nan)
        for row, own, fit in zip(values, self.columns, self.fits, strict=True):
            row[own] = fit.estimate
        return values

    @cached_property
    def covariances(self) -> Floats:
        covariances = np.full((*self.values.shape, len(self.plan.names)), np.nan)
        for matrix, own, fit in zip(covariances, self.columns, self.fits, strict=True):
            matrix[np.ix_(own, own)] = fit.covariance
        return covariances

    @cached_property
    def deviations(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    @cached_property
    def used(self) -> Flags:
        return np.array([fit.converged for fit in self.fits], np.bool_)

    @cached_property
    def misfits(self) -> Floats:
        """Each segment's worst ratio of its noise to the scatter of its measurements."""
        with np.errstate(all="ignore"):
            return np.array(
                [
                    np.max(
                        fit.noise
                        / [
                            np.nanstd(own) or np.nanmax(abs(own))
                            for own in one.segment.values.values()
                        ]
                    )
                    for one, fit in zip(self.division.pieces, self.fits, strict=True)
                ]
            )

    def telling(self) -> dict[int, str]:
        """The few segments whose fits are shown, each with why."""
        ranked = [k for k in np.argsort(self.misfits, kind="stable").tolist() if self.used[k]]
        chosen = {ranked[len(ranked) // 2]: "typical", ranked[0]: "best", ranked[-1]: "worst"}
        flagged = np.flatnonzero(~self.used & np.isfinite(self.misfits))[:1].tolist()
        return dict(sorted((chosen | dict.fromkeys(flagged, "flagged")).items()))


@dataclass(frozen=True)
class Pooling:
    estimates: Estimates
    hyper: Hyper | None
    reason: str | None = None  # why there is none


def pooling(estimates: Estimates, first: int | None = None) -> Pooling:
    """Of all the segments, or of the `first` so many."""
    if estimates.division.refusal:
        return Pooling(estimates, None, estimates.division.refusal)
    rows = np.flatnonzero(estimates.used[:first])
    counts = np.isfinite(estimates.values[rows]).sum(axis=0)
    if counts.min() < 2:
        which = f" for {estimates.plan.names[counts.argmin()]!r}" * (len(rows) >= 2)
        reason = (
            f"a spread needs at least two usable segments{which}, and {np.sum(~estimates.used):,} "
            f"of the {len(estimates.used):,} were flagged."
        )
        return Pooling(estimates, None, reason)
    return Pooling(estimates, pooled(estimates.values[rows], estimates.covariances[rows]))


def refuse_unless_pooled(found: Pooling) -> None:
    """It is the run's failure if the model's failures are why, and otherwise the study's."""
    if found.hyper:
        return
    estimates = found.estimates
    fits, pieces = estimates.fits, estimates.division.pieces
    counts = Counter(code for fit in fits for code in fit.flags)
    first = {code: next(k for k, fit in enumerate(fits) if code in fit.flags) for code in counts}
    message = f"{estimates.plan.key}: {found.reason}" + "".join(
        f"\n  {count:,} {code}, as {pieces[first[code]].name}: {fits[first[code]].flags[code]}"
        for code, count in counts.most_common(_MOST_REASONS)
    )
    message += "".join(f"\nNote that {hint}" for hint in hints(estimates.plan))
    if "failed" not in first or not (examples := estimates.tallies[first["failed"]][0].failed):
        raise StudyError(message)
    piece, example = pieces[first["failed"]], next(iter(examples.values()))
    simulation = piece.segment.excerpt.on(estimates.plan.sources[piece.record.site].plan.simulation)
    error, inputs = example["error"], described_at(simulation, example["inputs"])
    raise RunError(
        f"{message}\n\n{simulation.model.name} failed on the segment of {piece.name}:\n\n{error}"
        f"\n\nIts inputs:\n{inputs}\n\nOnce a cause outside the study is mended, run with --fresh."
    )
