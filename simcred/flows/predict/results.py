"""From a `predict` job's sums to its summary."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, finite
from simcred.core.quantiles import BANDS, LEVELS
from simcred.flows.context import JobResult
from simcred.flows.ensembles.failures import Failures
from simcred.flows.ensembles.flow import Reduced
from simcred.flows.ensembles.noise import fitted_noise_warnings
from simcred.flows.predict.covariances import covariances
from simcred.flows.predict.datasets import groups
from simcred.flows.predict.ledger import Ledger
from simcred.flows.predict.plan import PredictPlan
from simcred.flows.predict.prediction import Prediction
from simcred.flows.predict.sensitivity import Sensitivity
from simcred.report.predict_view import OutputView, PredictView

_QUANTILE_NAMES = [f"q{round(100 * level):02}" for level in LEVELS]


def job_result(
    plan: PredictPlan, done: Reduced[Ledger], indices: Sequence[Sensitivity]
) -> JobResult:
    total, bands = done.ledger.total, done.ledger.bands
    assert total is not None
    assert bands is not None
    predictions = [
        Prediction(
            plan,
            subject,
            plan.quantities[n],
            total.sums[n],
            bands[n],
            indices[n] if indices else None,
        )
        for n, subject in enumerate(plan.subjects)
    ]
    failures, results = Failures(plan, total.failures), list(map(_result, predictions))
    runs = {id(one.subject.use): one.sensitivity.runs for one in predictions if one.sensitivity}
    paired = list(covariances(plan, predictions, total.products))
    summary = {
        "kind": "predict",
        "realizations": plan.keys.realizations,
        "failed": failures.count(),
        "passed": True,
        "simulated": total.simulated,
        "reused": done.reused and not any(runs.values()),
        "fingerprint": plan.fingerprint,
        "checkpoints": plan.sobol_fingerprints,
        "inputs_from": plan.draws and plan.draws.summary(plan.sites),
        "ensembles": plan.addresses(done.stored),
        "exact_quantiles": plan.sorts_all,
        "sobol": _sobol(plan, indices, sum(runs.values())),
        "pointwise": True,
        "results": results,
        "covariances": [one.summary() for one in paired],
        "failures": failures.listed(),
    }
    view = PredictView(plan.name, summary, list(map(_view, predictions, results)))
    warnings = [*total.warnings, *_warnings(plan, predictions, failures.count())]
    warnings += plan.extrapolated(total.reaches)
    return JobResult(summary, groups(plan, predictions, paired) | failures.groups(), view, warnings)


def _result(one: Prediction) -> dict[str, Any]:
    """At the last instant."""
    moments, bands = one.sums.moments, one.bands.at(LEVELS)
    quantiles = list(enumerate(_QUANTILE_NAMES))
    return {
        "site": one.subject.site,
        "experiment": one.experiment,
        "output": one.subject.output,
        "unit": one.unit or None,
        "time": float(one.simulation.instants[-1]) if one.simulation.in_time else None,
        "time_unit": one.time_unit or None,
        "mean": finite(moments.mean[-1]),
        "std": finite(one.std[-1]),
        **{name: finite(bands.quantiles[n, -1]) for n, name in quantiles},
        "intervals": {
            "mean": finite(one.mean_interval[:, -1]),
            "std": finite(one.std_interval[:, -1]),
            **{name: finite(bands.intervals[:, n, -1]) for n, name in quantiles},
        },
        "bands": list(_bands(one)),
        **_exceedance(one),
        "effective_realizations": one.effective,
        "failed": one.failed,
        "discrepancy": one.quantity.correction is not None,
        "noise": one.quantity.noise is not None,
        "noise_prior": _noise_prior(one),
        "sobol": one.sensitivity and _indices(one.sensitivity),
    }


def _bands(one: Prediction) -> Iterator[dict[str, Any]]:
    for coverage, levels in BANDS.items():
        ends = one.bands.at(levels)
        yield {
            "coverage": coverage,
            "low": finite(ends.quantiles[0, -1]),
            "high": finite(ends.quantiles[1, -1]),
            "low_interval": finite(ends.intervals[:, 0, -1]),
            "high_interval": finite(ends.intervals[:, 1, -1]),
        }


def _noise_prior(one: Prediction) -> dict[str, Any] | None:
    keys = one.plan.keys
    if not (beta := keys.beta_of(one.subject.output)):
        return None
    return {"alpha": keys.alpha, "beta": beta, "variance": finite(one.quantity.exact_variance)}


def _exceedance(one: Prediction) -> dict[str, Any]:
    limits = {"above": one.quantity.above, "below": one.quantity.below}
    shares, intervals = one.probabilities(one.sums.exceedances.sides)
    share, interval = (own[..., -1] for own in one.exceeded)
    return {
        "exceed": finite(share),
        "exceed_interval": finite(interval) if one.has_limits else None,
        "exceed_sides": {
            side: {"limit": limit, "exceed": finite(shares[n]), "interval": finite(intervals[:, n])}
            for n, (side, limit) in enumerate(limits.items())
            if limit is not None
        },
    }


def _sobol(plan: PredictPlan, indices: Sequence[Sensitivity], runs: int) -> dict[str, Any] | None:
    if not indices:
        return None
    return {
        "inputs": "marginals" if plan.keys.sobol == "marginals" else "joint",
        "points": indices[0].points,
        "failed": max(one.failed for one in indices),
        "simulated": runs,
    }


def _indices(sensitivity: Sensitivity) -> list[dict[str, Any]]:
    found = sensitivity.indices
    return [
        {
            "inputs": list(names),
            "first": finite(found.first[n, -1]),
            "total": finite(found.total[n, -1]),
            "first_interval": finite(found.first_interval[:, n, -1]),
            "total_interval": finite(found.total_interval[:, n, -1]),
        }
        for n, names in enumerate(sensitivity.factors)
    ]


def _view(one: Prediction, result: dict[str, Any]) -> OutputView:
    instants, sensitivity = one.simulation.instants, one.sensitivity
    return OutputView(
        result=result,
        instants=instants,
        mean=one.sums.moments.mean,
        banded=one.quantity.banded,
        bands=one.bands,
        exceeded=np.vstack(one.exceeded) if one.has_limits else None,
        total_indices=(sensitivity.instants, sensitivity.indices.total) if sensitivity else None,
    )


def _warnings(plan: PredictPlan, predictions: Sequence[Prediction], failed: int) -> Iterator[str]:
    if failed:
        yield (
            f"{plan.key}: {failed:,} of {plan.keys.realizations:,} realizations failed, and are "
            "left out. A model often fails where its output is extreme, so the prediction may be "
            "too narrow."
            + " Only the upper end of each exceedance's interval counts them."
            * bool(plan.keys.exceed)
        )
    if lost := max((one.sensitivity.failed for one in predictions if one.sensitivity), default=0):
        yield (
            f"{plan.key}.sobol: the model failed at {lost:,} of the points. The indices are those "
            "of the rest, among which the inputs are no longer quite independent."
        )
    if not (draws := plan.draws):
        return
    yield from draws.warnings(plan.sites)
    used: dict[tuple[str, str], list[Floats]] = {}
    for one in predictions:
        site, output = one.subject.site, one.subject.output
        if one.quantity.correction:
            used.setdefault((site, output), []).append(one.quantity.correction.where)
        if plan.keys.noise_of(output) is True:
            yield from fitted_noise_warnings(site, output, draws)
    for (site, output), where in used.items():
        yield from draws.beyond_span(site, output, np.concatenate(where))
