"""Why a `segments` job did not pass, and what else its reader should know."""

from collections.abc import Iterator, Sequence

import numpy as np

from simcred.core.segments.drift import outliers
from simcred.errors import listed
from simcred.flows.segments.planning import too_few_for_covariance
from simcred.flows.segments.pooling import Pooling
from simcred.flows.segments.spread import Spread

_MOST_FLAGGED = 0.2
_MOST_CUT_OFF = 0.01
_STRONG_CORRELATION = 0.5
_NOISE_FREE = 1e-7  # of the measurements' scatter
_MOST_NAMED = 3


def reasons(spread: Spread) -> Iterator[str]:
    if not spread.hyper.converged:
        yield "the search for the mean and covariance between segments did not converge"
    used = spread.estimates.used
    if np.sum(~used) > _MOST_FLAGGED * len(used):
        yield (
            f"{np.sum(~used):,} of the {len(used):,} segments were flagged, which is over a fifth, "
            "so the spread of the others may be biased"
        )


def warnings(spread: Spread, compared: Sequence[Pooling]) -> Iterator[str]:
    estimates, plan = spread.estimates, spread.estimates.plan
    pieces, used = estimates.division.pieces, len(spread.rows)
    if used < len(pieces):
        codes = dict.fromkeys(code for fit in estimates.fits for code in fit.flags)
        yield (
            f"{len(pieces) - used:,} of {len(pieces):,} segments are flagged ({', '.join(codes)}), "
            "and are not pooled."
        )
    if used <= len(plan.names) < len(pieces):  # With still fewer, planning has warned.
        yield too_few_for_covariance(used, len(plan.names))
    yield from _of_independence(spread)
    if (share := spread.draws.cut_off) > _MOST_CUT_OFF:
        yield (
            f"{share:.1%} of the distribution between segments lies outside the bounds. "
            "Later jobs draw only from inside, so their mean and spread differ from those given."
        )
    yield from _of_residuals(spread)
    for one in compared:
        if one.reason and not one.estimates.division.refusal:
            yield f"length {one.estimates.division.length:g} is not compared: {one.reason}"


def _of_independence(spread: Spread) -> Iterator[str]:
    """Pooling takes the segments for independent draws from one normal distribution."""
    estimates, rows = spread.estimates, spread.rows
    names, pieces = estimates.plan.names, estimates.division.pieces
    drifts = dict(zip(names, spread.drifts, strict=True))
    if drifting := [name for name, one in drifts.items() if one.drifting]:
        own = sorted({number for name in drifting for number in drifts[name].record_slopes})
        where = f", as in {listed(spread.records[k].experiment.name for k in own)}" * bool(own)
        yield (
            f"there is drift in {listed(drifting)} from segment to segment{where}. The spread "
            "includes that trend, and may not hold beyond the record."
        )
    if differing := [name for name, one in drifts.items() if one.records_differ]:
        yield (
            f"the experiments differ in {listed(differing)} by more than the segments of one do, "
            "so the intervals of the mean and the spread are too narrow."
        )
    if correlated := [name for name, one in drifts.items() if one.correlated]:
        yield (
            f"neighbouring segments are alike in {listed(correlated)}, so the intervals of the "
            "mean and the spread are too narrow. Try a longer `length`."
        )
    if far := outliers(estimates.values[rows], estimates.covariances[rows]):
        named = [
            f"{names[one.parameter]!r} in {pieces[rows[one.segment]].name} "
            f"({one.deviations:+.3g} standard deviations)"
            for one in far[:_MOST_NAMED]
        ]
        yield (
            f"{len(far):,} estimate(s) lie far from the other segments', and are pooled all the "
            f"same: {'; '.join(named)}{' and others' * (len(far) > len(named))}."
        )


def _of_residuals(spread: Spread) -> Iterator[str]:
    labels = spread.estimates.plan.labels
    exact = spread.estimates.misfits[spread.rows] < _NOISE_FREE
    if exact.any():
        yield (
            f"the model fits {exact.sum():,} segment(s) exactly, as it does noise-free data. Their "
            "own standard deviations and noise are only rounding."
        )
    counts = [one.segment.samples for one in spread.estimates.division.pieces]
    for channel, each in spread.by_output("autocorrelation").items():
        finite = each[np.isfinite(each)]
        by_chance = 3 / np.sqrt(np.median(counts) * max(len(finite), 1))
        if (
            len(finite)
            and not exact.all()
            and (usual := np.median(finite)) > max(_STRONG_CORRELATION, by_chance)
        ):
            yield (
                f"the residuals of {labels[channel]!r} are strongly correlated ({usual:.2f} from "
                "one sample to the next), so the model is inexact, or the noise is not white. "
                "Each segment's own standard deviation is then too small, and the spread between "
                "segments takes up the rest."
            )
