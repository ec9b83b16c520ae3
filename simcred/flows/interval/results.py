"""An `interval` job's summary, and all else that it hands on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simcred.flows.context import JobResult
from simcred.flows.fits import Finished
from simcred.flows.interval.across import comparison, exceedance, extrapolation
from simcred.flows.interval.cautions import reasons, warnings
from simcred.flows.interval.datasets import datasets, traces
from simcred.flows.interval.findings import Finding
from simcred.flows.interval.plan import IntervalPlan
from simcred.report.interval_view import IntervalView
from simcred.store.values import for_json
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit
from simcred.tasks.interval import Outcome
from simcred.tasks.tally import failure_entries, model_warnings


def job_result(plan: IntervalPlan, finished: Finished) -> JobResult:
    findings = [
        Finding(group, records, Outcome.restored(finished.outcomes[number]))
        for number, (group, records) in enumerate(zip(plan.groups, plan.records, strict=True))
    ]
    summary = _summary(plan, findings, finished.new)
    stored = {f"{plan.path}/{name}": one for name, one in datasets(summary, findings).items()}
    view = IntervalView(plan.name, summary, list(map(traces, findings)))
    own = model_warnings(one.outcome.tally for one in findings)
    return JobResult(
        summary, stored, view, [*own, *(f"{plan.key}: {k}" for k in warnings(summary))]
    )


def _summary(plan: IntervalPlan, findings: Sequence[Finding], new: Sequence[int]) -> dict[str, Any]:
    """A group that shows nothing still counts for the largest error, which it can only raise."""
    groups = [one.entry() for one in findings]
    worst = max(range(len(groups)), key=lambda k: (findings[k].accuracy, findings[k].informative))
    nominal = [one["nominal_error"] for one in groups]
    failures = failure_entries(one.outcome.tally for one in findings)
    ends = [k for one in findings for pair in one.outcome.range_ends for k in pair]
    summary: dict[str, Any] = {
        "kind": "interval",
        "passed": True,
        "converged": "budget" not in {*ends, *(one["status"] for one in groups)},
        "reasons": [],
        "sites": list(plan.sources),
        "fingerprint": plan.fingerprint,
        "reused": not new,
        "model_runs": sum(one["model_runs"] for one in groups),
        "simulated": sum(groups[number]["model_runs"] for number in new),
        "failed": sum(one["count"] for one in failures),
        "failures": failures,
        "nominal": dict(plan.nominal),
        "held": dict(plan.held),
        "error": plan.keys.measure,
        "unit": plan.unit,
        "time_unit": common_unit([one for site in plan.sites for one in site.experiments], TIME),
        "accuracy": groups[worst]["accuracy"],
        "nominal_error": None if None in nominal else max(nominal),
        "worst_group": {"index": worst}
        | {k: groups[worst][k] for k in ("name", "site", "experiment")},
        "outputs": list(_outputs(plan, findings)),
        "exceedance": exceedance(plan, findings),
        "extrapolation": extrapolation(plan, findings),
        "ranges": comparison(plan, findings),
        "requirement": _requirement(plan, groups),
        "groups": groups,
    }
    missed = list(reasons(summary))
    return summary | {"passed": not missed, "reasons": missed}


def _requirement(plan: IntervalPlan, groups: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Every group must be shown to meet it, or cutting a record short would buy a pass."""
    if not (require := plan.keys.require):
        return None
    met = all(one["informative"] and one["accuracy"] <= require.value for one in groups)
    return {"accuracy": require.value, "met": met}


def _outputs(plan: IntervalPlan, findings: Sequence[Finding]) -> Iterator[dict[str, Any]]:
    """The largest errors of each, in its own unit."""
    errors = {pair: np.zeros(2) for pair in plan.units}
    for one in findings:
        both = np.abs([one.outcome.fit.residuals, one.outcome.at_nominal])
        for number, series, place in one.group.parts():
            own = errors[one.records[number].site, series.output]
            np.maximum(own, (both[:, place] * series.scales).max(axis=1), out=own)
    for (site, output), own in errors.items():
        best, nominal = for_json(own)
        unit = plan.units[site, output]
        yield {
            "site": site,
            "output": output,
            "unit": unit,
            "error": best,
            "nominal_error": nominal,
        }
