"""What a study was understood to mean, and what running it would cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcred.errors import located
from simcred.flows.planning import PathLike, StudyPlan, trial_guard
from simcred.models.sites import Site
from simcred.models.trial import Terms
from simcred.store.catalogue import Catalogue
from simcred.store.layout import FORMAT
from simcred.study.inputs import Samples
from simcred.study.load import LoadedStudy
from simcred.study.samples import sample_files
from simcred.study.what_was_read import data_files_read, experiment_read, samples_read

_QUANTILE_DRAWS = 10_000


def check(study: PathLike, overrides: Mapping[str, Any], store: PathLike | None) -> dict[str, Any]:
    with trial_guard() as guard:
        return _checked(StudyPlan(study, (), overrides, store, guard))


def _checked(plan: StudyPlan) -> dict[str, Any]:
    catalogue = Catalogue(plan.store.impatient(), fresh=False)
    catalogue.store.confirm_writable()
    in_jobs = {site.name: site for job in plan.jobs for site in job.sites}
    with located(plan.study.origin):
        sites = [
            in_jobs.get(name) or plan.sites.prepare(name, {}, Terms())
            for name in plan.study.keys.sites
        ]
        plan.warn_of_units(sites)
        cost = plan.cost(catalogue, None)
    plan.refuse_if_too_large(cost, local=True)
    with located(plan.study.origin):
        return {
            "format": FORMAT,
            "study": plan.study.name,
            "sites": {site.name: _with_both_data(plan, site) for site in sites},
            "jobs": {
                job.key: {"kind": job.keys.kind}
                | job.checked(catalogue, plan.sites.guard, cost.workers)
                for job in plan.jobs
            },
            "cost": {
                "workers": cost.workers,
                "memory_bytes": int(cost.workers * cost.worker_bytes),
                "disk_bytes": cost.disk_bytes,
            },
            "warnings": plan.warnings,
        }


def _with_both_data(plan: StudyPlan, site: Site) -> dict[str, Any]:
    """Where jobs read both `data` and `validation_data`, a misreading of either must show."""
    ways = {one.fitting: one for one in [*plan.sites.prepared(site.name), site]}
    if len(ways) < 2 or not plan.study.keys.sites[site.name].validation_data:
        return _site(plan.study, site)
    validated, fitted = _site(plan.study, ways[False]), _site(plan.study, ways[True])
    files = [one for one in fitted["files"] if one not in validated["files"]]
    return validated | {
        "fitted_experiments": fitted["experiments"],
        "files": [*validated["files"], *files],
    }


def _site(study: LoadedStudy, site: Site) -> dict[str, Any]:
    simulations = [tried.simulation for tried in site.simulations]
    first = simulations[0]
    drawn = {k: form for k, form in study.inputs_at(site.name).items() if k in first.scalars}
    samples = sample_files(study, site.name, drawn)
    inputs = {
        name: ", ".join(values if len(set(values)) > 1 else values[:1])
        for name in first.constants
        if (values := [repr(one.constants[name]) for one in simulations])
    }
    for name, draws in first.draw(np.arange(_QUANTILE_DRAWS)).items():
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
        spread = f"random: median {median:.4g}, 90% from {low:.4g} to {high:.4g}"
        stands_in = not np.ptp(draws) and not isinstance(drawn.get(name), Samples)
        inputs[name] = f"held at, or sought from, {median:.4g}" if stands_in else spread
    for name, process in first.processes.items():
        inputs[name] = (
            f"{process.kernel} process: mean {_range(process.mean)}, std {_range(process.std)}"
        )
    for name in first.measured:
        inputs[name] = (
            f"measured: {_range(np.concatenate([one.measured[name] for one in simulations]))}"
        )
    return {
        "model": first.model.name,
        "outputs": list(first.outputs),
        "instants": max(len(one.instants) for one in simulations),
        "inputs": inputs,
        "experiments": [experiment_read(one, site.outputs) for one in site.experiments],
        "files": data_files_read(site.experiments) + list(map(samples_read, samples)),
    }


def _range(values: Any) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"
