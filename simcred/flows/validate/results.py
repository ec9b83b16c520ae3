"""From a `validate` job's sums to its curves and its summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from simcred.core.arrays import Floats, Integers
from simcred.core.overall import JointSums, latest, product
from simcred.core.reliability import METRICS, FailedAs
from simcred.flows.context import JobResult
from simcred.flows.ensembles.failures import Failures
from simcred.flows.validate.cautions import cautions
from simcred.flows.validate.ledger import ByComparison, Ledger
from simcred.flows.validate.plan import ValidatePlan
from simcred.report.validate import OutputView, ValidateView
from simcred.store.ensembles import StoredEnsemble
from simcred.store.layout import node_name
from simcred.store.results import unit_attributes
from simcred.study.keys import TIME, ColumnUse
from simcred.study.mixed_units import common_unit
from simcred.tasks.validate import Sums

Curves = dict[tuple[int, str], Floats]  # over (metric, tolerance, time), by site and output

_ROUNDING = 1e-12  # A score of exactly 3 in 10 meets a requirement of 0.3.


def job_result(
    plan: ValidatePlan, stored: Sequence[StoredEnsemble | None], ledger: Ledger, reused: bool
) -> JobResult:
    assert ledger.scores is not None
    assert ledger.bands is not None
    sums, failures = ledger.scores.sums, Failures(plan, ledger.scores.failures)
    curves, overall = low, overall_low = high, overall_high = _curves(plan, sums, "left out")
    if failures.count():
        low, overall_low = _curves(plan, sums, "disagreeing")
        high, overall_high = _curves(plan, sums, "agreeing")
    levels = plan.keys.tolerance
    corrected = {(one.site, output) for one in plan.corrected for output in one.corrections}
    results = [
        {"site": plan.scored[index].name, "output": output, "tolerance": level.of(output).label}
        | {"unit": _unit(plan, index, ("output", output)) or None}
        | {"time_unit": _unit(plan, index, TIME) or None}
        | _final(curves[index, output][:, number])
        | {"failed": failures.count(index), "discrepancy": (index, output) in corrected}
        | {"failure_range": _range(low[index, output][:, number], high[index, output][:, number])}
        for index, output in curves
        for number, level in enumerate(levels)
    ]
    requirements = _requirements(plan, results)
    summary = {
        "kind": "validate",
        "realizations": plan.keys.realizations,
        "failed": failures.count(),
        "passed": all(one["met"] for one in requirements),
        "simulated": ledger.scores.simulated,
        "reused": reused,
        "fingerprint": plan.fingerprint,
        "inputs_from": plan.draws and plan.draws.summary(plan.sites),
        "ensembles": plan.addresses(stored),
        "results": results,
        "overall": [
            {"tolerance": level.label}
            | {way: _final(own[:, number]) for way, own in overall.items()}
            | {
                "failure_range": {
                    way: _range(overall_low[way][:, number], overall_high[way][:, number])
                    for way in overall
                }
            }
            for number, level in enumerate(levels)
        ],
        "requirements": requirements,
        "failures": failures.listed(),
    }
    path = plan.path
    groups = {
        f"{path}/{node_name(site.name)}": _site_dataset(plan, index, curves)
        for index, site in enumerate(plan.scored)
    }
    groups[f"overall/{path}"] = _dataset(plan, "combination", overall, plan.instants)
    everything = [experiment for site in plan.sites for experiment in site.experiments]
    groups[f"overall/{path}"].time.attrs |= unit_attributes(common_unit(everything, TIME))
    groups |= failures.groups()
    views = [_view(plan, *key, own, ledger.bands) for key, own in curves.items()]
    warnings = [*ledger.scores.warnings, *cautions(plan), *plan.extrapolated(ledger.scores.reaches)]
    return JobResult(summary, groups, ValidateView(plan.name, summary, views), warnings)


def _unit(plan: ValidatePlan, index: int, use: ColumnUse) -> str:
    """The data's, or else the model's."""
    site = plan.sites[index]
    return common_unit(site.experiments, use) or site.model_units.get(use[1], "")


def _final(curves: Floats) -> dict[str, Any]:
    return {"first_passage": float(curves[1, -1]), "accumulated": float(curves[2, -1])}


def _range(low: Floats, high: Floats) -> dict[str, list[float]]:
    return {metric: [least, _final(high)[metric]] for metric, least in _final(low).items()}


def _curves(
    plan: ValidatePlan, sums: Sums, failed_as: FailedAs
) -> tuple[Curves, dict[str, Floats]]:
    """Each site's and output's, and the overall ones."""

    def held(index: int, output: str) -> Integers:
        measured = np.asarray(plan.scored[index].present(output).any(axis=0))
        return latest(measured, plan.places[index], len(plan.instants))

    curves = {
        (index, output): tally.curves(plan.scored[index].present(output), failed_as)
        for (index, output), tally in sums.tallies.items()
    }
    if isinstance(sums.joint, JointSums):
        joint = sums.joint.curves([site.held for site in plan.scored], failed_as)
    else:
        (site,) = plan.scored
        joint = product([(sums.joint.curves(site.any_present(), failed_as), site.held)])
    independent = product([(own, held(*key)) for key, own in curves.items()])
    return curves, {"independent": independent, "joint": joint}


def _requirements(plan: ValidatePlan, results: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Failed realizations count as disagreeing, so that they cannot buy a pass."""
    levels = plan.keys.tolerance
    return [
        {key: result[key] for key in ("site", "output", "tolerance")}
        | {"metric": metric, "least": least, "score": (score := result["failure_range"][metric][0])}
        | {"met": score >= least - _ROUNDING * least}
        for number, result in enumerate(results)
        for requirement in plan.keys.require
        if requirement.covers(levels[number % len(levels)].of(result["output"]))
        for metric, least in requirement.least.items()
    ]


def _dataset(
    plan: ValidatePlan, dimension: str, curves: dict[str, Floats], instants: Floats
) -> xr.Dataset:
    stacked = np.stack(list(curves.values()), axis=1)
    return xr.Dataset(
        {
            name: ((dimension, "tolerance", "time"), own)
            for name, own in zip(METRICS, stacked, strict=True)
        },
        coords={
            dimension: _labels(list(curves)),
            "tolerance": _labels([level.label for level in plan.keys.tolerance]),
            "time": instants,
        },
        attrs={"realizations": plan.keys.realizations},
    )


def _site_dataset(plan: ValidatePlan, index: int, curves: Curves) -> xr.Dataset:
    site = plan.scored[index]
    own = {output: curves[index, output] for output in site.targets}
    measured = np.stack([site.measured(output) for output in site.targets])
    names = _labels([experiment.name for experiment in plan.sites[index].experiments])
    dataset = _dataset(plan, "output", own, site.instants).assign_coords(experiment=names)
    dataset = dataset.assign(measured=(("output", "experiment", "time"), measured))
    units = {output: _unit(plan, index, ("output", output)) for output in site.targets}
    dataset.attrs["output_units"] = {output: unit for output, unit in units.items() if unit}
    dataset.time.attrs |= unit_attributes(_unit(plan, index, TIME))
    if len(shared := set(units.values())) == 1:
        dataset.measured.attrs |= unit_attributes(shared.pop())
    return dataset


def _labels(labels: Sequence[float | str]) -> Any:
    """Numbers if all are. Text is of variable length, the only kind that Zarr 3 specifies."""
    if any(isinstance(label, str) for label in labels):
        return np.array([str(label) for label in labels], dtype=object)
    return np.array(labels, dtype=np.float64)


def _view(
    plan: ValidatePlan, index: int, output: str, curves: Floats, quantiles: ByComparison
) -> OutputView:
    site, experiments = plan.scored[index], plan.sites[index].experiments
    bands = []
    for number, comparison in enumerate(plan.comparisons):
        measured = site.instants[site.present(output)[comparison.experiments].any(axis=0)]
        if comparison.site == index and len(measured):
            band, instants = quantiles[number, output], site.instants[site.plotted]
            drawn = (instants >= measured[0]) & (instants <= measured[-1]) & ~np.isnan(band[0])
            bands.append((instants[drawn], band[:, drawn]))
    first = next(one for one in experiments if ("output", output) in one.columns.by_use)
    return OutputView(
        site=site.name,
        output=output,
        unit=_unit(plan, index, ("output", output)),
        time_unit=_unit(plan, index, TIME),
        in_time=first.in_time,
        instants=site.instants,
        experiments=[one.name for one in experiments],
        measured=site.measured(output),
        bands=bands,
        band_realizations=min(plan.sample_size, plan.keys.realizations),
        tolerances=[str(level.of(output).label) for level in plan.keys.tolerance],
        curves=curves,
    )
