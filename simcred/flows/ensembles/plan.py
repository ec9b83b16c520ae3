"""The ensembles that a job needs, and what they will cost."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

from simcred.core.fitted import Fitted
from simcred.core.reach import Reaches
from simcred.errors import StudyError, located
from simcred.flows.ensembles.unknowns import awaiting_draws
from simcred.flows.extrapolation import Run, beyond_tests, watched
from simcred.flows.inputs_from import Draws, row_stream
from simcred.flows.job import JobCost, JobPlan
from simcred.models.guard import Guard
from simcred.models.simulation import Simulation
from simcred.models.sites import Site, Sites, TriedSimulation
from simcred.models.trial import EXPLORING, Terms, seconds_per_realization
from simcred.store.catalogue import Catalogue
from simcred.store.ensembles import StoredEnsemble
from simcred.store.fingerprint import family_fingerprint, fingerprint, job_fingerprint
from simcred.study.ensembles import EnsembleKeys
from simcred.study.load import LoadedStudy
from simcred.tasks.sizing import Demand, Sizes, sizes

Keys = TypeVar("Keys", bound=EnsembleKeys)
Stored = Sequence[StoredEnsemble | None]  # for each of a job's demands


@dataclass(frozen=True)
class Use:
    """One of the job's ensembles, as one site uses it."""

    ensemble: int
    site: int
    tried: TriedSimulation


@dataclass(frozen=True)
class EnsembleJob(JobPlan):
    """With `inputs_from`, it is planned on the priors, until the fit's draws are known."""

    keys: EnsembleKeys
    study: LoadedStudy
    demands: Sequence[Demand]
    uses: Sequence[Use]
    draws: Draws | None

    @property
    @abstractmethod
    def decisive(self) -> dict[str, Any]:
        """All that decides its sums, beyond its ensembles."""

    @property
    @abstractmethod
    def reduction_bytes(self) -> tuple[float, float]:
        """What reducing takes on a worker: for each realization of a chunk, and besides."""

    @cached_property
    def fingerprint(self) -> str:
        ensembles = [demand.fingerprint for demand in self.demands]
        keys = [self.keys.realizations, self.keys.keep]
        return job_fingerprint(
            self.keys.kind, {"ensembles": ensembles, "keys": keys, **self.decisive}
        )

    @property
    def awaits_draws(self) -> bool:
        return self.keys.source is not None and self.draws is None

    def drawing_from(self, fitted: Fitted) -> Self:
        assert self.keys.source is not None
        draws = Draws(self.study, self.key, self.keys.source, fitted, self.keys.discrepancy)
        demands = []
        for site, planned in zip(self._owners, self.demands, strict=True):
            simulation = draws.simulation(site, planned.simulation)
            name = fingerprint(simulation, planned.provenance, planned.trial.cuttable)
            demands.append(replace(planned, fingerprint=name, simulation=simulation))
        return replace(self, demands=demands, draws=draws)

    @property
    def _owners(self) -> list[str]:
        """For each demand, a site that uses it."""
        sites = {use.ensemble: self.sites[use.site].name for use in self.uses}
        return [sites[index] for index in range(len(self.demands))]

    @property
    def watched(self) -> list[tuple[str, ...]]:
        """For each demand, the outputs whose reach tells if a correction is extrapolated."""
        draws, pairs = self.draws, zip(self._owners, self.demands, strict=True)
        return [watched(draws, site, one.simulation) if draws else () for site, one in pairs]

    def instants_used(self, use: Use) -> int:
        """Those after so many have no bearing on its results."""
        return self.demands[use.ensemble].length

    def extrapolated(self, reaches: Reaches) -> Iterator[str]:
        """Warnings, of the constituents' corrections."""
        if self.draws:
            for index, site in enumerate(self.sites):
                runs = [
                    Run(self.simulation(use), reaches.get(use.ensemble), self.instants_used(use))
                    for use in self.uses
                    if use.site == index
                ]
                yield from beyond_tests(self.draws, site.name, runs, self.keys.realizations)

    @property
    def workers_write(self) -> bool:
        return self.keys.keep

    @property
    def renewed(self) -> set[str]:
        return set() if self.awaits_draws else {demand.fingerprint for demand in self.demands}

    @property
    def holds(self) -> set[str]:
        """Until the draws are known, also what any run that comes to the same ensembles holds."""
        own = {demand.fingerprint for demand in self.demands}
        if not self.awaits_draws:
            return {self.fingerprint, *own}
        stream = row_stream(self.study)
        return own | {family_fingerprint(d.simulation, d.provenance, stream) for d in self.demands}

    def simulation(self, use: Use) -> Simulation:
        return self.demands[use.ensemble].simulation

    def experiment_names(self, use: Use) -> list[str]:
        return [self.sites[use.site].experiments[index].name for index in use.tried.experiments]

    def found(self, catalogue: Catalogue) -> Stored:
        """In the store as it is now, which an earlier job of the same run may have added to."""
        kept = self.keys.keep and not self.awaits_draws
        return [catalogue.find(d.fingerprint, d.simulation) if kept else None for d in self.demands]

    def sizes(self, found: Stored, workers: int) -> Sizes:
        keys, reducing = self.keys, self.reduction_bytes
        return sizes(
            self.demands, found, keys.realizations, keys.chunks, keys.keep, workers, *reducing
        )

    def cost(self, catalogue: Catalogue, workers: int) -> JobCost:
        own = self.sizes(self.found(catalogue), workers)
        chunks = -(-self.keys.realizations // own.chunk_rows)
        disk = {name + (self.keys.source or ""): size for name, size in own.disk_bytes.items()}
        return JobCost(chunks, own.worker_bytes, disk, bool(self.keys.chunks.realizations))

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
            "inputs_from": keys.source,
            "ensembles": len(self.demands),
            "ensembles_in_store": sum(cut.existing is not None for cut in cuts),
            "model_seconds": each * keys.realizations / workers,
        }

    def addresses(self, ensembles: Stored) -> dict[str, Any]:
        """The summary's `ensembles`."""
        by_site: dict[str, dict[str, list[str]]] = {site.name: {} for site in self.sites}
        for use in self.uses:
            if stored := ensembles[use.ensemble]:
                own = by_site[self.sites[use.site].name]
                own.setdefault(stored.address, []).extend(self.experiment_names(use))
        return {
            site: [{"path": path, "experiments": names} for path, names in own.items()]
            for site, own in by_site.items()
        }


def tried_sites(
    key: str, keys: Keys, names: Sequence[str], prepared: Sites
) -> tuple[Keys, list[Site]]:
    """With the keys as they apply to those sites' models."""
    with located(key):
        keys = _for_stored_runs(keys, names, prepared)
    terms = Terms(keys.chunks.steps, keys.allowed_failures)
    if keys.source:  # The model may well fail on much of a prior that the fit will rule out.
        terms = replace(EXPLORING, most_steps=keys.chunks.steps)
    sites = []
    for name in dict.fromkeys(names):
        stand_ins = awaiting_draws(key, keys.source, name, prepared) if keys.source else None
        sites.append(prepared.prepare(name, keys.columns, terms, stand_ins=stand_ins))
    return keys, sites


def demands_of(sites: Sequence[Site]) -> tuple[list[Demand], list[Use]]:
    """Sites and experiments whose simulations are the same share an ensemble."""
    demands: dict[str, Demand] = {}
    uses = []
    for index, site in enumerate(sites):
        for tried in site.simulations:
            simulation, trial = tried.simulation, tried.trial
            name = fingerprint(simulation, site.provenance, trial.cuttable)
            demands.setdefault(name, Demand(name, simulation, trial, site.provenance, simulation))
            uses.append(Use(list(demands).index(name), index, tried))
    return list(demands.values()), uses


def _for_stored_runs(keys: Keys, sites: Sequence[str], prepared: Sites) -> Keys:
    """By default all of them are used, and they are not stored a second time."""
    models = [prepared.model(site) for site in sites]
    counts = {one.name: count for one in models if (count := one.signature.realizations)}
    if not counts:
        return keys
    fewest, stated = min(counts, key=counts.__getitem__), keys.model_fields_set
    realizations = keys.realizations if "realizations" in stated else counts[fewest]
    if realizations > counts[fewest]:
        raise StudyError(
            f"realizations: {fewest} holds only {counts[fewest]:,} run(s). Leave this key out to "
            "use them all."
        )
    used = "scored" if keys.needs_data else "used"
    for name, count in counts.items():
        if count > realizations:
            prepared.warn(
                f"only the first {realizations:,} of the {count:,} runs in {name} are {used}."
            )
    keep = keys.keep and ("keep" in stated or not all(m.signature.realizations for m in models))
    return keys.model_copy(update={"realizations": realizations, "keep": keep})
