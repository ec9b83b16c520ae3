"""Everything that can be settled, and refused, before a `validate` job starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.instants import Resampling, merged, slack
from simcred.core.overall import latest
from simcred.core.processes import MARKOV_ORDERS
from simcred.errors import StudyError, Warn, choices, located
from simcred.flows.ensembles.plan import EnsembleJob, Use, demands_of, tried_sites
from simcred.flows.validate.targets import (
    BYTES_PER_COMPARISON,
    SiteTargets,
    site_targets,
)
from simcred.models.cohort import Tile, too_many_failures
from simcred.models.guard import Guard
from simcred.models.sites import Site, Sites, TriedSimulation
from simcred.report.thinning import plotted_instants
from simcred.store.catalogue import Catalogue
from simcred.study.validate import ValidateKeys
from simcred.tasks.validate import Comparison, Marker, ScoredSite, no_misses

_BAND_REALIZATIONS = 1000
_BAND_INSTANTS = 1000
_BAND_VALUES = 4_000_000  # over all the job's plots


@dataclass(frozen=True)
class ValidatePlan(EnsembleJob):
    keys: ValidateKeys
    scored: Sequence[ScoredSite]
    instants: Floats  # of all the sites together
    places: Sequence[Integers]  # of each site's instants among those
    comparisons: Sequence[Comparison]  # one for each use
    sample_size: int

    @property
    def decisive(self) -> dict[str, Any]:
        """Requirements and labels are applied to the sums afresh."""
        sites = [[site, list(site.targets)] for site in self.scored]
        return {"sites": sites, "comparisons": self.corrected, "sample": self.sample_size}

    @property
    def reduction_bytes(self) -> tuple[float, float]:
        compared = sum(one.widths.size for site in self.scored for one in site.targets.values())
        bits = compared / 8 * (3 if len(self.scored) > 1 else 1.5)  # with their working copies
        return bits, compared * BYTES_PER_COMPARISON

    @cached_property
    def corrected(self) -> Sequence[Comparison]:
        """The comparisons, with the discrepancies that it carries."""
        if not self.draws:
            return self.comparisons
        corrected = []
        for use, comparison in zip(self.uses, self.comparisons, strict=True):
            site = self.scored[use.site]
            fitted = self.draws.corrections(site.name, self.simulation(use), site.instants)
            own = {output: one for output, one in fitted.items() if output in site.targets}
            corrected.append(replace(comparison, corrections=own))
        return corrected

    def instants_used(self, use: Use) -> int:
        site, experiments = self.scored[use.site], list(use.tried.experiments)
        measured = site.instants[site.any_present()[experiments].any(axis=0)]
        between = Resampling.between(self.simulation(use).instants, measured)
        return int(between.right.max(initial=-1)) + 1

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        tolerances = [level.label for level in self.keys.tolerance]
        return super().checked(catalogue, guard, workers) | {"tolerances": tolerances}


def plan_validate(key: str, keys: ValidateKeys, prepared: Sites) -> ValidatePlan:
    study = prepared.study
    names = keys.sites or [k for k, site in study.keys.sites.items() if site.validation_files]
    if not keys.sites:  # If all hold only inputs, the first is refused below.
        names = [name for name in names if not prepared.holds_only_inputs(name)] or names
    for name in names:
        prepared.require_outputs(key, name)
    if not names:
        raise StudyError(f'{key}: no site has data. Give one data = "test.csv".')
    keys, sites = tried_sites(key, keys, names, prepared)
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
    demands, uses = demands_of(sites)
    comparisons = []
    for use in uses:
        comparisons.append(_comparison(use.ensemble, use.site, scored[use.site], use.tried))
        if not use.tried.simulation.model.limits.outlives_a_failure(sites[use.site].terms.allowed):
            _refuse_if_not_finite(scored[use.site], comparisons[-1], use.tried)
    sample = min(band_side, _BAND_REALIZATIONS)
    return ValidatePlan(
        key, keys, sites, study, demands, uses, None, scored, instants, places, comparisons, sample
    )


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
