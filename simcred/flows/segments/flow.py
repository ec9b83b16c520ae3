"""The flow of a `segments` job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simcred.core.arrays import Floats
from simcred.flows.context import JobResult, RunContext
from simcred.flows.fits import Finished, Fits
from simcred.flows.segments.division import Division
from simcred.flows.segments.plan import REFITS, SAMPLES, SegmentsPlan
from simcred.flows.segments.pooling import Estimates, Pooling, pooling, refuse_unless_pooled
from simcred.flows.segments.results import job_result
from simcred.report.segments_fits import SampleFit
from simcred.study.mixed_units import common_unit
from simcred.tasks.segments import (
    Models,
    Outcome,
    SiteModel,
    fit_segments,
    fitted_values,
    refit_segments,
)


def segments(plan: SegmentsPlan, context: RunContext) -> JobResult:
    stage, poolings = context.tracker.stage, list[Pooling]()
    for division in plan.divisions:
        which = f" of length {division.length:g}" if poolings else ""
        estimates = stage(
            f"fit segments{which}", partial(_estimates, plan, division, context, which)
        )
        poolings.append(stage(f"pool segments{which}", partial(pooling, estimates)))
        refuse_unless_pooled(poolings[0])
    samples = stage("sample fits", lambda: _samples(plan, poolings[0].estimates, context))
    result = stage("reduce", lambda: job_result(plan, poolings, samples))
    if result.summary["reused"]:
        context.tracker.say(f"{plan.name}: nothing has changed, so its result is reused.")
    return result


def _models(plan: SegmentsPlan, context: RunContext, guesses: Floats | None = None) -> Models:
    """`guesses` are over (segment, parameter), NaN where a segment lacks a parameter."""
    models = {}
    for site, one in plan.sources.items():
        packed = context.packed(one.plan.simulation, one.site.provenance)
        own = None if guesses is None else guesses[:, one.sought.columns]
        own = None if own is None else own[np.isfinite(own).all(axis=1)]
        models[site] = SiteModel(replace(one.plan, simulation=packed), one.shortens, own)
    return models


def _estimates(
    plan: SegmentsPlan, division: Division, context: RunContext, which: str
) -> Estimates:
    """Each segment is searched alone, and then again from where the others ended."""
    if not (own := [piece.segment for piece in division.pieces]):
        return Estimates(plan, division, [], [], 0)
    counted = f"segments{which}"
    alone = Fits(division.fingerprint, len(own)).finished(
        context, (plan.name, counted), fit_segments, lambda: _models(plan, context), own
    )
    first = _gathered(plan, division, [alone])
    guesses = first.values[first.used] if first.used.any() else first.values
    again = Fits(division.stage(REFITS), len(own), first.values).finished(
        context,
        (f"{plan.name}, second look", counted),
        refit_segments,
        lambda: _models(plan, context, guesses),
        list(zip(own, first.fits, strict=True)),
    )
    return _gathered(plan, division, [alone, again])


def _gathered(plan: SegmentsPlan, division: Division, passes: Sequence[Finished]) -> Estimates:
    numbers = range(len(division.pieces))
    each = [[Outcome.restored(one.outcomes[k]) for k in numbers] for one in passes]
    new = sum(own[k].tally.runs for one, own in zip(passes, each, strict=True) for k in one.new)
    tallies = [[own[k].tally for own in each] for k in numbers]
    return Estimates(plan, division, [one.fit for one in each[-1]], tallies, new)


def _samples(plan: SegmentsPlan, estimates: Estimates, context: RunContext) -> list[SampleFit]:
    chosen, pieces = estimates.telling(), estimates.division.pieces
    fitted = [(pieces[number].segment, estimates.fits[number]) for number in chosen]
    rests_on = [[*chosen], estimates.values]
    found = Fits(estimates.division.stage(SAMPLES), len(chosen), rests_on).finished(
        context, (plan.name, "sample fits"), fitted_values, lambda: _models(plan, context), fitted
    )
    samples = []
    for index, (number, why) in enumerate(chosen.items()):
        segment = pieces[number].segment
        site = plan.sources[segment.site].site
        for output, model in found.outcomes[index].arrays.items():
            unit = common_unit(site.experiments, ("output", output)) or site.model_units.get(
                output, ""
            )
            kept = ~np.isnan(values := segment.values[output])
            samples.append(
                SampleFit(number, why, output, unit, segment.instants[kept], values[kept], model)
            )
    return samples
