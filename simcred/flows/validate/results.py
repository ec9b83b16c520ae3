"""A `validate` job's summary, and all else that it hands on."""

from typing import Any

from simcred.flows.context import JobResult
from simcred.flows.validate.cautions import cautions
from simcred.flows.validate.datasets import groups
from simcred.flows.validate.entries import Entry, failure_range, finals
from simcred.flows.validate.judging import requirements, verdict
from simcred.flows.validate.outcome import Key, Outcome
from simcred.report.validate_view import OutputView, ValidateView


def job_result(outcome: Outcome, unaligned: Outcome) -> JobResult:
    plan, summary = outcome.plan, _summary(outcome, unaligned)
    count, results = len(plan.keys.tolerance), summary["results"]
    views = [
        _view(outcome, key, results[number * count : (number + 1) * count])
        for number, key in enumerate(outcome.curves.each)
    ]
    warnings = [*outcome.scores.warnings, *cautions(outcome, unaligned)]
    return JobResult(summary, groups(outcome), ValidateView(plan.name, summary, views), warnings)


def _summary(outcome: Outcome, unaligned: Outcome) -> dict[str, Any]:
    plan, overall, (low, high) = outcome.plan, outcome.curves.overall, outcome.extremes
    levels = list(enumerate(plan.keys.tolerance))
    entries = [Entry(outcome, unaligned, key, n) for key in outcome.curves.each for n, _ in levels]
    results = [one.summary() for one in entries]
    judged = [one for pair in zip(entries, results, strict=True) for one in requirements(*pair)]
    return {
        "kind": "validate",
        "realizations": plan.keys.realizations,
        "failed": outcome.failures.count(),
        "passed": all(one["met"] for one in judged),
        "verdict": verdict(judged),
        "simulated": outcome.simulated,
        "reused": outcome.reused,
        "fingerprint": plan.fingerprint,
        "checkpoints": list(outcome.earlier),
        "inputs_from": plan.draws and plan.draws.summary(plan.sites),
        "ensembles": plan.addresses(outcome.stored),
        "results": results,
        "overall": [
            {"tolerance": level.label}
            | {way: finals(own[:, n]) for way, own in overall.items()}
            | {
                "failure_range": {
                    way: failure_range(low.overall[way][:, n], high.overall[way][:, n])
                    for way in overall
                }
            }
            for n, level in levels
        ],
        "requirements": judged,
        "failures": outcome.failures.listed(),
    }


def _view(outcome: Outcome, key: Key, results: list[dict[str, Any]]) -> OutputView:
    site, experiments = outcome.plan.scored[key[0]], outcome.plan.sites[key[0]].experiments
    figures = outcome.figures[key]
    return OutputView(
        results=results,
        in_time=experiments[0].in_time,
        instants=site.instants,
        experiments=[one.name for one in experiments],
        measured=site.measured(key[1]),
        bands=[(site.instants[held], band) for _, held, band in outcome.bands(key)],
        curves=outcome.curves.each[key],
        multiples=figures.multiples,
        crps=figures.crps,
        area=figures.area,
        pooling=figures.pooling,
    )
