"""A `coupling` job's summary, and all else that it hands on."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from simcred.core.arrays import rms
from simcred.core.fitted import Fitted, FittedError, TestedError
from simcred.flows.context import JobResult
from simcred.flows.coupling.cautions import warnings
from simcred.flows.coupling.datasets import groups
from simcred.flows.coupling.findings import Curves, Findings
from simcred.flows.coupling.runner import Runner
from simcred.flows.coupling.spans import tested_at
from simcred.flows.sought import usual_value
from simcred.report.coupling_view import CouplingView
from simcred.tasks.tally import failure_entries, model_warnings

_UNCONVERGED = (
    "The objective was still falling where the search ended. Narrow the bounds or give each "
    'parameter a `start`; for a model that is not smooth, try optimizer = "swarm".'
)


def job_result(found: Findings, runner: Runner) -> JobResult:
    plan, summary, own = found.plan, _plain(_summary(found, runner)), groups(found)
    told = [*model_warnings([runner.tally]), *(f"{plan.key}: {one}" for one in warnings(found))]
    stored = {f"{plan.path}/{name}": dataset for name, dataset in own.items()}
    return JobResult(summary, stored, CouplingView(plan.name, summary, own), told, _fitted(found))


def _summary(found: Findings, runner: Runner) -> dict[str, Any]:
    plan, fit, failures = found.plan, found.fit, failure_entries([runner.tally])
    objective, errors = sum(one.objective for one in found.curves), fit.standard_errors
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.clip(fit.covariance / np.outer(errors, errors), -1, 1)
    return {
        "kind": "coupling",
        "passed": bool(fit.converged),
        "converged": bool(fit.converged),
        "reasons": [] if fit.converged else [_UNCONVERGED],
        "approach": plan.problem.approach,
        "coupled": bool(plan.constituents),
        "constituents": plan.constituents,
        "optimizer": plan.keys.optimizer,
        "starts": plan.keys.starts,
        "fingerprint": plan.fingerprint,
        "reused": not runner.simulated,
        "model_runs": runner.tally.runs,
        "simulated": runner.simulated,
        "constituent_evaluations": runner.evaluations,
        "failed": sum(one["count"] for one in failures),
        "failures": failures,
        "held": dict(plan.held),
        "objective": objective,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "parameters": dict(zip(plan.names, fit.parameters, strict=True)),
        "standard_errors": dict(zip(plan.names, errors, strict=True)),
        "correlation": correlation.tolist(),
        "first_guess": {one.name: usual_value(one) for one in plan.parameters},
        "bounds": {one.name: [one.low, one.high] for one in plan.parameters},
        "on_bound": [plan.names[k] for k in np.flatnonzero(fit.on_bound)],
        "not_identifiable": [plan.names[k] for k in sorted(fit.reasons)],
        "separate_estimates": {name: asdict(one) for name, one in found.alone.items()},
        "sites": {
            site.name: _site([one for one in found.curves if one.series.site is site], objective)
            for site in plan.sites
        },
        "cross_validation": list(_cross_validation(found)),
        "spans": [
            {"constituent": one.constituent, "input": one.axis.label}
            | {"tested": one.tested, "met": one.met, "covered": one.covered}
            for one in found.spans
        ],
        "ranking": list(map(asdict, found.ranking.entries)),
        "system_error": found.ranking.system_error,
        "solver": dict(_solvers(found)),
    }


def _site(curves: Sequence[Curves], whole: float) -> dict[str, Any]:
    first, objective = curves[0].series, sum(one.objective for one in curves)
    by_output = {one.series.output: one for one in curves}
    return {
        "role": first.role.kind,
        "constituent": first.role.constituent,
        "weight": first.weight,
        "output_weights": {k: one.weight for k, one in by_output.items()},
        "measurements": sum(len(one.model) for one in curves),
        "objective": objective,
        "share": objective / whole if whole else 0.0,
        "degree": {k: one.degree for k, one in by_output.items()},
        "model_rms": {k: rms(one.series.values - one.model) for k, one in by_output.items()},
        "discrepancy_rms": {k: rms(one.discrepancy) for k, one in by_output.items()},
        "residual_rms": {k: rms(one.residual) for k, one in by_output.items()},
    }


def _cross_validation(found: Findings) -> Iterator[dict[str, Any]]:
    for one, fitted in zip(found.plan.discrepancies, found.fit.polynomials, strict=True):
        if fitted.scores and fitted.degree in fitted.scores.degrees:
            curves = [found.curves[channel] for channel in one.subject.channels]
            weight = np.average([k.weight for k in curves], weights=[len(k.model) for k in curves])
            yield {
                "site": curves[0].series.site.name,
                "constituent": one.subject.owner if one.subject.passed_on else None,
                "output": one.subject.output,
                "degree": fitted.degree,
                "degrees": fitted.scores.degrees.tolist(),
                "errors": np.sqrt(fitted.scores.errors / weight).tolist(),
            }


def _solvers(found: Findings) -> Iterator[tuple[str, dict[str, Any]]]:
    for site, own in found.solved_by_site.items():
        iterations = np.concatenate([one.solution.iterations for one in own])
        most, mean = int(iterations.max()), iterations.mean()
        yield (
            site,
            {
                "solver": own[0].model.solver.method,
                "most_iterations": most,
                "mean_iterations": mean,
            },
        )


def _fitted(found: Findings) -> Fitted:
    plan, draws = found.plan, found.fit.draws
    pairs = list(zip(plan.discrepancies, draws.polynomials, strict=True))
    own = {one.subject.channels[0]: drawn for one, drawn in pairs if not one.subject.passed_on}
    series = [one for one in plan.series if one.weight]
    return Fitted(
        dict(zip(plan.names, draws.parameters.T.copy(), strict=True)),
        len(draws.noise),
        found.fit.converged,
        plan.held,
        {
            (one.site.name, one.output): FittedError(
                draws.noise[:, k].copy(), False, own.get(k), one.own_axes[0]
            )
            for k, one in enumerate(series)
        },
        [record for one in series for record in one.records],
        constituents=[
            TestedError(one.error(drawn), *tested_at(plan, one.subject))
            for one, drawn in pairs
            if one.subject.passed_on
        ],
        undetermined=[plan.names[k] for k in sorted(found.fit.reasons)],
    )


def _plain(value: Any) -> Any:
    """As strict JSON has it."""
    match value:
        case dict():
            return {key: _plain(own) for key, own in value.items()}
        case list() | tuple():
            return list(map(_plain, value))
        case np.generic():
            return _plain(value.item())
    return None if isinstance(value, float) and not np.isfinite(value) else value
