"""From a roll-up's findings to its summary, its warnings and its part of the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, finite
from simcred.core.rollup.mixture import Mixture
from simcred.core.rollup.prediction import described
from simcred.core.rollup.relevance import MOST_ROUNDS, Effects
from simcred.core.streams import stream_key
from simcred.errors import listed
from simcred.flows.calibrate.surrogate_plan import stored_under
from simcred.flows.context import JobResult, RunContext
from simcred.flows.rollup.findings import Findings
from simcred.flows.rollup.reliability import doubts
from simcred.flows.rollup.runs import Runs
from simcred.report.rollup_view import RollupView

_ROUGH_RELEVANCE = 0.05  # as a standard error
_WEIGHTY = 0.05  # From this weight on, a calibration's warnings are the roll-up's.


def job_result(found: Findings, runs: Runs, context: RunContext) -> JobResult:
    plan, system = found.plan, found.plan.system
    calibrations = dict(
        zip(plan.problems, (one.summary for one in found.calibrations), strict=True)
    )
    first, *further = (_at_tolerance(found, index) for index in range(len(found.weighings)))
    reasons, failures = list(_reasons(found)), runs.failures
    # Surrogates share their runs, and the calibration on all the levels counts them all.
    counted = [*calibrations.values()][-1 if plan.problem.keys.surrogate else 0 :]
    summary = {
        "kind": "rollup",
        "passed": not reasons,
        "converged": not reasons,
        "reasons": reasons,
        "system": system.site.name,
        "output": system.output,
        "unit": system.site.model_units.get(system.output) or None,
        "instant": system.instant,
        "outputs": list(dict.fromkeys(one.output for one in plan.problem.observed)),
        **first,
        "further_tolerances": further,
        "by_source": _by_source(plan.sources, found.predicted),
        "calibrations": calibrations,
        "realizations": plan.keys.realizations,
        "model_runs": runs.count + sum(one["model_runs"] for one in counted),
        "simulated": runs.simulated + sum(one["simulated"] for one in counted),
        "reused": not runs.simulated and all(one["reused"] for one in calibrations.values()),
        "failed": sum(one["count"] for one in failures),
        "failures": failures,
        "fingerprint": plan.fingerprint,
        "checkpoints": stored_under(list(plan.problems.values())),
    }
    summary["beside"] = _beside(summary, context.results)
    warnings = [
        *runs.warnings,
        *_of_calibrations(found),
        *(f"{plan.key}: {one}" for one in (*_of_levels(found), *_of_failures(failures))),
    ]
    marginals = dict(zip(plan.problem.names, found.marginals, strict=True))
    view = RollupView(plan.name, summary, marginals, found.predicted)
    return JobResult(summary, found.groups(), view, warnings, found.fitted(not reasons))


def _at_tolerance(found: Findings, index: int) -> dict[str, Any]:
    plan, trust = found.plan, found.weighings[index].trust
    iteration = found.weighings[index].iteration

    def by_dimension(effects: Effects) -> dict[str, float | None]:
        return dict(zip(plan.dimensions, map(finite, effects.total), strict=True))

    levels = {
        one.level.name: {
            "experiments": list(one.level.experiments),
            "outputs": list(one.level.validation.outputs),
            "reliability": one.reliability[index].tolist(),
            "within_tolerance": one.within[index].tolist(),
            "mean_reliability": reliability.mean,
            "beta": reliability.beta and list(reliability.beta),
            "relevance": float(trust.relevance[number]),
            "relevance_error": float(iteration.last.error[number]),
            "relevance_rounds": iteration.found[:, number].tolist(),
            "counterparts": list(one.level.sensitivity.outputs),
            "total_effects": by_dimension(iteration.last.levels[number]),
        }
        for number, (one, reliability) in enumerate(
            zip(found.levels, trust.reliabilities, strict=True)
        )
    }
    marginals = zip(plan.problem.names, found.marginals, strict=True)
    intervals = trust.intervals(found.predicted, stream_key(plan.problem.seed, "reliabilities"))
    return {
        "tolerance": plan.keys.tolerance[index].label,
        "levels": levels,
        "total_effects": by_dimension(iteration.last.system),
        "weights": dict(zip(plan.sources, trust.weights.tolist(), strict=True)),
        "parameters": {name: _statistics(own, trust.weights) for name, own in marginals},
        "prediction": {**_statistics(found.predicted, trust.weights), "intervals": intervals},
    }


def _statistics(mixture: Mixture, weights: Floats) -> dict[str, float | None]:
    return {name: finite(value) for name, value in described(mixture, weights).items()}


def _by_source(names: Sequence[str], predicted: Mixture) -> dict[str, Any]:
    """The prediction if each were the only one; None if all its runs failed."""
    return {
        name: None if np.isnan(own).all() else _statistics(Mixture([own]), np.ones(1))
        for name, own in zip(names, predicted.sources, strict=True)
    }


def _beside(summary: Mapping[str, Any], earlier: Mapping[str, JobResult]) -> dict[str, Any]:
    """The run's earlier roll-ups of the same quantity."""
    return {
        name: {key: one.summary[key] for key in ("outputs", "tolerance", "prediction", "converged")}
        for name, one in earlier.items()
        if all(one.summary.get(key) == summary[key] for key in ("kind", "system", "output"))
    }


def _reasons(found: Findings) -> Iterator[str]:
    for name, one in zip(found.plan.problems, found.calibrations, strict=True):
        if not one.converged:
            yield f"The calibration on {name} did not converge. {' '.join(one.summary['reasons'])}"
    for tolerance, weighing in zip(found.plan.keys.tolerance, found.weighings, strict=True):
        if not (last := weighing.iteration).converged:
            yield (
                f"The relevances did not converge in {MOST_ROUNDS} rounds, at the tolerance "
                f"{tolerance.label}: the last still moved one by {last.change:.2g}. More "
                "`realizations` make the Sobol indices steadier."
            )


def _of_calibrations(found: Findings) -> Iterator[str]:
    """Those of all the levels together, as [calibrate] gives them; then what others add."""
    plan, told = found.plan, set(whole := found.calibrations[-1].warnings)
    yield from whole
    heaviest = np.max([one.trust.weights[1:] for one in found.weighings], axis=0)
    for name, one, weight in zip(plan.problems, found.calibrations, heaviest, strict=True):
        if weight >= _WEIGHTY or len(one.problem.sites) == 1:
            for warning in (warning for warning in one.warnings if warning not in told):
                told.add(warning)
                own = warning.removeprefix(f"{plan.problem.key}: ")
                yield f"{plan.key}: in the calibration on {name}, {own}"


def _of_levels(found: Findings) -> Iterator[str]:
    labels = [one.label for one in found.plan.keys.tolerance]
    for number, one in enumerate(found.levels):
        place = f"at sites.{one.level.name},"
        yield from (
            f"{place} {own}" for own in doubts(one, found.calibrations[number].fitted, labels)
        )
        for label, weighing, each in zip(labels, found.weighings, one.reliability, strict=True):
            if (reliability := weighing.trust.reliabilities[number]).beta is None:
                cause = "they are too far apart" if np.ptp(each) else "they are all the same"
                yield (
                    f"{place} no Beta distribution has the moments of the reliabilities at the "
                    f"tolerance {label}, as {cause if len(each) > 1 else 'there is only one'}. "
                    f"Their mean of {reliability.mean:.4f} is used, and the intervals on the "
                    "prediction leave out its uncertainty."
                )
        if (
            error := max(w.iteration.last.error[number] for w in found.weighings)
        ) > _ROUGH_RELEVANCE:
            yield (
                f"{place} the relevance has a sampling error of {error:.2g}. Raise `realizations`."
            )


def _of_failures(failures: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    effects = {
        "reliability": "They count as disagreeing.",
        "relevance": "The Sobol indices are those of the other runs.",
        "prediction": "It holds only where the model works, and the system may be worst elsewhere.",
    }
    for purpose, effect in effects.items():
        if own := [one for one in failures if one["purpose"] == purpose]:
            yield (
                f"{sum(one['count'] for one in own):,} runs for the {purpose} failed, at "
                f"{listed(dict.fromkeys(one['site'] for one in own))}: a probability of up to "
                f"{max(one['share'] for one in own):.2g}. {effect}"
            )
