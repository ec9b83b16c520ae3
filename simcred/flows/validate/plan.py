"""Everything that can be settled, and refused, before a `validate` job starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import Resampling, merged, slack
from simcred.core.overall import latest
from simcred.core.processes import MARKOV_ORDERS
from simcred.errors import StudyError, Warn, choices, located
from simcred.flows.job import JobCost, JobPlan
from simcred.flows.validate.targets import (
    BYTES_PER_COMPARISON,
    SiteTargets,
    site_targets,
)
from simcred.models.cohort import Tile, too_many_failures
from simcred.models.guard import Guard
from simcred.models.protocol import Model
from simcred.models.sites import Site, Sites, TriedSimulation
from simcred.models.trial import Terms, seconds_per_realization
from simcred.report.thinning import plotted_instants
from simcred.store.catalogue import Catalogue
from simcred.store.ensembles import StoredEnsemble
from simcred.store.fingerprint import fingerprint, job_fingerprint
from simcred.study.validate import ValidateKeys
from simcred.tasks.sizing import Demand, Sizes, sizes
from simcred.tasks.validate import Comparison, Marker, ScoredSite, no_misses

_BAND_REALIZATIONS = 1000
_BAND_INSTANTS = 1000
_BAND_VALUES = 4_000_000  # over all the job's plots


@dataclass(frozen=True)
class ValidatePlan(JobPlan):
    keys: ValidateKeys
    scored: Sequence[ScoredSite]
    instants: Floats  # of all the sites together
    places: Sequence[Integers]  # of each site's instants among those
    demands: Sequence[Demand]
    comparisons: Sequence[Comparison]
    sample_size: int

    @property
    def workers_write(self) -> bool:
        return self.keys.keep

    @property
    def renewed(self) -> set[str]:
        return {demand.fingerprint for demand in self.demands}

    @property
    def holds(self) -> set[str]:
        return {self.fingerprint, *self.renewed}

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides its sums. Requirements and labels are applied to those afresh."""
        decisive = {
            "ensembles": [demand.fingerprint for demand in self.demands],
            "sites": [[site, list(site.targets)] for site in self.scored],
            "comparisons": self.comparisons,
            "keys": [self.keys.realizations, self.keys.keep, self.sample_size],
        }
        return job_fingerprint("validate", decisive)

    def experiment_names(self, comparison: Comparison) -> list[str]:
        return [one.name for one in self.sites[comparison.site].experiments[comparison.experiments]]

    def found(self, catalogue: Catalogue) -> list[StoredEnsemble | None]:
        """In the store as it is now, which an earlier job of the same run may have added to."""
        keep = self.keys.keep
        return [catalogue.find(d.fingerprint, d.simulation) if keep else None for d in self.demands]

    def sizes(self, found: Sequence[StoredEnsemble | None], workers: int) -> Sizes:
        keys = self.keys
        compared = sum(one.widths.size for site in self.scored for one in site.targets.values())
        bits = compared / 8 * (3 if len(self.scored) > 1 else 1.5)  # with their working copies
        fixed = compared * BYTES_PER_COMPARISON
        return sizes(
            self.demands, found, keys.realizations, keys.chunks, keys.keep, workers, bits, fixed
        )

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        own = self.sizes(self.found(catalogue), workers)
        chunks = -(-self.keys.realizations // own.chunk_rows)
        return JobCost(
            chunks, own.worker_bytes, own.disk_bytes, bool(self.keys.chunks.realizations)
        )

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        keys, cuts = self.keys, self.sizes(self.found(catalogue), workers).cuts
        each = sum(
            seconds_per_realization(
                one.simulation, guard, one.trial, min(cut.tile_rows, keys.realizations), cut.steps
            )
            for one, cut in zip(self.demands, cuts, strict=True)
        )
        return {
            "sites": [site.name for site in self.sites],
            "realizations": keys.realizations,
            "tolerances": [level.label for level in keys.tolerance],
            "ensembles": len(self.demands),
            "ensembles_in_store": sum(cut.existing is not None for cut in cuts),
            "model_seconds": each * keys.realizations / workers,
        }


def plan_validate(key: str, keys: ValidateKeys, prepared: Sites) -> ValidatePlan:
    names = keys.sites or [
        k for k, site in prepared.study.keys.sites.items() if site.validation_files
    ]
    if not names:
        raise StudyError(f'{key}: no site has data. Give one data = "test.csv".')
    models = [prepared.model(name) for name in names]
    with located(key):
        keys = _for_stored_runs(keys, models, prepared.warn)
    terms = Terms(keys.chunks.steps, keys.allowed_failures)
    sites = [prepared.prepare(name, keys.columns, terms) for name in dict.fromkeys(names)]
    targets = [site_targets(prepared, site, keys.tolerance, key) for site in sites]
    with located(key):
        _refuse_idle_keys(keys, sites, targets)
    _warn_of_unshared_processes(sites, prepared.warn)
    plots = sum(len(site.simulations) * len(site.outputs) for site in sites)
    band_side = int((_BAND_VALUES / plots) ** 0.5) + 1
    instants, places = merged([own.instants for own in targets])
    scored = [
        _scored(site.name, own, place, len(instants), min(max(band_side, 200), _BAND_INSTANTS))
        for site, own, place in zip(sites, targets, places, strict=True)
    ]
    demands: dict[str, Demand] = {}
    comparisons = []
    for index, site in enumerate(sites):
        for tried in site.simulations:
            name = fingerprint(tried.simulation, site.provenance, tried.trial.cuttable)
            demands.setdefault(name, Demand(name, tried.simulation, tried.trial, site.provenance))
            comparisons.append(_comparison(list(demands).index(name), index, scored[index], tried))
            if not tried.simulation.model.limits.outlives_a_failure(terms.allowed):
                _refuse_if_not_finite(scored[index], comparisons[-1], tried)
    sample_size = min(band_side, _BAND_REALIZATIONS)
    return ValidatePlan(
        key, keys, sites, scored, instants, places, list(demands.values()), comparisons, sample_size
    )


def _for_stored_runs(keys: ValidateKeys, models: Sequence[Model], warn: Warn) -> ValidateKeys:
    """By default all of them are scored, and they are not stored a second time."""
    counts = {one.name: count for one in models if (count := one.signature.realizations)}
    if not counts:
        return keys
    fewest, stated = min(counts, key=counts.__getitem__), keys.model_fields_set
    realizations = keys.realizations if "realizations" in stated else counts[fewest]
    if realizations > counts[fewest]:
        raise StudyError(
            f"realizations: {fewest} holds only {counts[fewest]:,} run(s). Leave this key out to "
            "score them all."
        )
    for name, count in counts.items():
        if count > realizations:
            warn(f"only the first {realizations:,} of the {count:,} runs in {name} are scored.")
    keep = keys.keep and ("keep" in stated or not all(m.signature.realizations for m in models))
    return keys.model_copy(update={"realizations": realizations, "keep": keep})


def _scored(name: str, own: SiteTargets, places: Integers, length: int, most: int) -> ScoredSite:
    measured = np.concatenate([t.measured[:, : len(own.instants)] for t in own.by_output.values()])
    held = latest(~np.isnan(measured).all(axis=0), places, length)
    return ScoredSite(name, own.instants, own.by_output, held, plotted_instants(measured, most))


def _comparison(ensemble: int, index: int, site: ScoredSite, tried: TriedSimulation) -> Comparison:
    simulation = tried.simulation
    experiments = slice(tried.experiments[0], tried.experiments[-1] + 1)
    grid, measured = simulation.instants, site.instants[site.any_present()[experiments].any(axis=0)]
    near = slack(grid, site.instants)
    if len(measured) and (measured[0] < grid[0] - near or measured[-1] > grid[-1] + near):
        raise StudyError(
            f"sites.{site.name}.grid: it runs from {grid[0]:g} to {grid[-1]:g}, but the "
            f"measurements from {measured[0]:g} to {measured[-1]:g}, and outputs are never "
            "extrapolated. Extend the grid, or score less with window = [from, to]."
        )
    return Comparison(ensemble, index, experiments, Resampling.between(grid, site.instants))


def _refuse_if_not_finite(site: ScoredSite, comparison: Comparison, tried: TriedSimulation) -> None:
    """Scoring the trial's outputs finds it before anything is started."""
    trial = tried.trial
    rows = slice(0, len(trial.realizations))
    marker = Marker(site, comparison, no_misses(site, rows.stop), rows, 0)
    for row, failure in marker(Tile(rows, slice(0, trial.steps), trial.outputs)).items():
        raise too_many_failures(tried.simulation, int(trial.realizations[row]), failure, 0)


def _refuse_idle_keys(
    keys: ValidateKeys, sites: Sequence[Site], targets: Sequence[SiteTargets]
) -> None:
    outputs = dict.fromkeys(o for site in sites for o in site.simulations[0].simulation.outputs)
    for level in keys.tolerance:
        for name in level.stated if isinstance(level.stated, dict) else ():
            if name not in outputs:
                raise StudyError(
                    f"tolerance: no model has an output {name!r}. {choices(name, outputs)}"
                )
    stated = [level.of(o) for level in keys.tolerance for own in targets for o in own.by_output]
    for requirement in keys.require:
        requirement.refuse_if_idle(stated)


def _warn_of_unshared_processes(sites: Sequence[Site], warn: Warn) -> None:
    for one, other in combinations([site.simulations[0].simulation for site in sites], 2):
        common = min(len(one.instants), len(other.instants))
        for name, process in one.processes.items():
            shared = name in other.processes and other.processes[name].key == process.key
            if (
                shared
                and process.kernel in MARKOV_ORDERS
                and not np.allclose(one.instants[:common], other.instants[:common], atol=0)
            ):
                warn(
                    f"inputs.{name}: sites with different instants see different histories of this "
                    f"{process.kernel} process, which affects only the joint scores. Give the "
                    "sites the same grid, or each its own input."
                )
