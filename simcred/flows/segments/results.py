"""A `segments` job's summary, and all else that it hands on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simcred.flows.context import JobResult
from simcred.flows.segments import cautions
from simcred.flows.segments.datasets import groups
from simcred.flows.segments.findings import Findings
from simcred.flows.segments.plan import SegmentsPlan
from simcred.flows.segments.pooling import Estimates, Pooling, pooling
from simcred.flows.segments.spread import Spread
from simcred.report.segments_fits import SampleFit
from simcred.report.segments_view import SegmentsView
from simcred.store.values import for_json
from simcred.tasks.tally import failure_entries, model_warnings

_LEVEL = 0.95
_FEWEST_FIRST, _MOST_FIRSTS = 5, 4
_STATISTICS = ("mean", "std", "mean_interval", "std_interval", "segment_std")


def job_result(
    plan: SegmentsPlan, poolings: Sequence[Pooling], samples: Sequence[SampleFit]
) -> JobResult:
    estimates, hyper = poolings[0].estimates, poolings[0].hyper
    assert hyper is not None
    spread = Spread(estimates, hyper)
    summary = _summary(spread, poolings)
    fitted = spread.fitted(summary["passed"])
    findings = Findings(
        summary,
        estimates.values,
        estimates.covariances,
        estimates.used,
        spread.positions,
        hyper.mean,
        hyper.covariance,
        fitted.draws,
        samples,
    )
    own = model_warnings(one for each in estimates.tallies for one in each)
    warnings = [f"{plan.key}: {one}" for one in cautions.warnings(spread, poolings[1:])]
    stored = {f"{plan.path}/{name}": dataset for name, dataset in groups(findings).items()}
    view = SegmentsView(plan.name, summary, spread.positions, samples)
    return JobResult(summary, stored, view, [*own, *warnings], fitted)


def _summary(spread: Spread, poolings: Sequence[Pooling]) -> dict[str, Any]:
    estimates, hyper, plan = spread.estimates, spread.hyper, spread.estimates.plan
    simulated = sum(one.estimates.simulated for one in poolings)
    tallies = [k for one in poolings for each in one.estimates.tallies for k in each]
    reasons, failed = list(cautions.reasons(spread)), failure_entries(tallies)
    noises = spread.by_output("noise")
    return {
        "kind": "segments",
        "passed": not reasons,
        "converged": bool(hyper.converged),
        "reasons": reasons,
        "sites": list(plan.sources),
        "fingerprint": estimates.division.fingerprint,
        "checkpoints": plan.checkpoints,
        "reused": not simulated,
        "model_runs": sum(one.runs for one in tallies),
        "simulated": simulated,
        "failed": sum(one["count"] for one in failed),
        "failures": failed,
        "parameters": list(plan.names),
        "initial_conditions": list(plan.initial_conditions),
        "held": dict(plan.held),
        "length": estimates.division.length,
        "timed": all(one.experiment.in_time for one in spread.records),
        "time_unit": plan.time_unit,
        "used": len(spread.rows),
        "flagged": len(estimates.fits) - len(spread.rows),
        "level": _LEVEL,
        **_statistics(poolings[0]),
        "covariance": for_json(hyper.covariance),
        "correlation": for_json(hyper.correlation),
        "correlation_interval": for_json(hyper.correlation_interval),
        "first_estimates": {
            "mean": _named(plan.names, hyper.first_mean),
            "std": _named(plan.names, np.sqrt(np.diag(hyper.first_covariance))),
        },
        "cut_off": float(spread.draws.cut_off),
        "noise": {plan.labels[k]: for_json(np.sqrt(np.mean(own**2))) for k, own in noises.items()},
        "drift_along": "time" if spread.along_time else "segment",
        "drift": {
            name: {"slope": for_json(one.slope), "interval": for_json(one.interval)}
            | {"p": for_json(one.p), "drifting": bool(one.drifting)}
            | {"records": _records(spread, one.record_slopes)}
            for name, one in zip(plan.names, spread.drifts, strict=True)
        },
        "lengths": list(map(_length, poolings)),
        "left_out": list(estimates.division.left_out),
        "segments": list(_segments(estimates)),
    }


def _records(spread: Spread, slopes: Mapping[int, float]) -> list[dict[str, Any]]:
    """Those that drift by themselves."""
    each = [(spread.records[number], slope) for number, slope in slopes.items()]
    return [{"site": k.site, "experiment": k.experiment.name, "slope": slope} for k, slope in each]


def _statistics(found: Pooling) -> dict[str, Any]:
    if not (hyper := found.hyper):
        return dict.fromkeys(_STATISTICS)
    estimates = found.estimates
    own = np.sqrt(np.nanmean(estimates.deviations[estimates.used] ** 2, axis=0))
    each = hyper.mean, hyper.std, hyper.mean_interval, hyper.std_interval, own
    return {k: _named(estimates.plan.names, one) for k, one in zip(_STATISTICS, each, strict=True)}


def _length(found: Pooling) -> dict[str, Any]:
    """Also from the first 5, 10, 20... segments alone, which shows whether there are enough."""
    estimates, count = found.estimates, len(found.estimates.fits)
    fewer = [size for power in range(32) if (size := _FEWEST_FIRST << power) < count]
    firsts = {size: pooling(estimates, size).hyper for size in fewer[-_MOST_FIRSTS:]}
    names = estimates.plan.names
    return {
        "length": estimates.division.length,
        "segments": count,
        "used": int(estimates.used.sum()),
        "converged": bool(found.hyper and found.hyper.converged),
        **_statistics(found),
        "reason": found.reason,
        "first": [
            {"segments": size, "mean": _named(names, one.mean), "std": _named(names, one.std)}
            for size, one in (firsts | {count: found.hyper}).items()
            if one
        ],
    }


def _segments(estimates: Estimates) -> Iterator[dict[str, Any]]:
    for row, (piece, fit) in enumerate(zip(estimates.division.pieces, estimates.fits, strict=True)):
        segment, columns = piece.segment, estimates.columns[row]
        names = [estimates.plan.names[column] for column in columns]
        initial = [one.name for one in segment.unknowns.initial_conditions]
        yield piece.place | {
            "samples": segment.samples,
            "estimate": _named(names, fit.estimate),
            "std": _named(names, estimates.deviations[row, columns]),
            "initial_conditions": _named(initial, fit.initial_conditions),
            "noise": _named(segment.values, fit.noise),
            "autocorrelation": _named(segment.values, fit.autocorrelation),
            "objective": for_json(fit.objective),
            "converged": fit.converged,
            "flags": list(fit.flags),
            "reason": " ".join(fit.flags.values()) or None,
        }


def _named(names: Iterable[str], values: ArrayLike) -> dict[str, Any]:
    return dict(zip(names, for_json(values), strict=True))
