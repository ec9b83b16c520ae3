"""Everything that can be settled, and refused, before a `predict` job starts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simcred.core.arrays import Integers
from simcred.core.corrections import Noise
from simcred.core.fitted import FittedError
from simcred.core.quantiles import LEVELS
from simcred.core.scalars import Empirical, RandomScalar
from simcred.core.streams import stream_key
from simcred.errors import StudyError, choices, listed, located
from simcred.flows.ensembles.plan import EnsembleJob, Stored, Use, demands_of, tried_sites
from simcred.models.cohort import Tile, too_many_failures
from simcred.models.guard import Guard
from simcred.models.memory import require_memory
from simcred.models.sites import Site, Sites
from simcred.store.catalogue import Catalogue
from simcred.store.fingerprint import job_fingerprint
from simcred.study.predict import PredictKeys
from simcred.tasks.predict import Histories, Quantity
from simcred.tasks.sensitivity import factors, point_count

# Over all of a job's outputs:
_MOST_BANDED = 2**16  # instants
_SORTED_VALUES = 2**23
_EDGES = 2**21

_SAMPLE_SIZES = 256, 2**20
_EDGES_PER_LEVEL = 6, 51
_BYTES_PER_VALUE = 12  # in a chunk, with the flags that compare it
_BYTES_PER_SUM = 200  # for each instant, in the several copies that sending and adding make
_BYTES_PER_EDGE = 48
_MOST_HELD_BYTES = 2**30


@dataclass(frozen=True)
class Subject:
    use: Use
    site: str
    output: str


@dataclass(frozen=True)
class PredictPlan(EnsembleJob):
    keys: PredictKeys
    subjects: Sequence[Subject]

    @cached_property
    def quantities(self) -> Sequence[Quantity]:
        """One for each subject."""
        share = min(_MOST_BANDED / self.instants, 1.0)
        return [self._quantity(subject, share) for subject in self.subjects]

    @cached_property
    def instants(self) -> int:
        """Over all the subjects."""
        return sum(self.demands[one.use.ensemble].length for one in self.subjects)

    @cached_property
    def banded(self) -> int:
        return sum(len(one.banded) for one in self.quantities)

    @property
    def sample_size(self) -> int:
        """The first so many realizations are sorted."""
        return min(
            int(np.clip(_SORTED_VALUES // self.banded, *_SAMPLE_SIZES)), self.keys.realizations
        )

    @property
    def sorts_all(self) -> bool:
        return self.sample_size == self.keys.realizations

    @property
    def edges_per_level(self) -> int:
        return int(np.clip(_EDGES // (self.banded * len(LEVELS)), *_EDGES_PER_LEVEL))

    @property
    def decisive(self) -> dict[str, Any]:
        return {"quantities": self.quantities}

    @property
    def sobol_fingerprints(self) -> list[str]:
        """Of the checkpoint of each use's Sobol analysis."""
        decisive = [self.fingerprint, self.keys.sobol, self.study.keys.seed]
        uses = range(len(self.uses) if self.keys.sobol else 0)
        return [job_fingerprint("sobol", {"of": decisive, "use": use}) for use in uses]

    @property
    def holds(self) -> set[str]:
        return super().holds | set(self.sobol_fingerprints)

    @property
    def reduction_bytes(self) -> tuple[float, float]:
        outputs = Counter(one.use.ensemble for one in self.subjects)
        held = max(count * self.demands[index].length for index, count in outputs.items())
        edges = 0 if self.sorts_all else self.banded * len(LEVELS) * self.edges_per_level
        fixed = self.instants * _BYTES_PER_SUM + edges * _BYTES_PER_EDGE
        return held * _BYTES_PER_VALUE + 8 * self.banded, fixed

    def found(self, catalogue: Catalogue) -> Stored:
        """But for one whose chunks, cut in time for another job, are too large to hold whole."""
        rows = max(self.keys.chunks.realizations or 1, _MOST_HELD_BYTES / self.reduction_bytes[0])
        return [one if one and one.chunks[0] <= rows else None for one in super().found(catalogue)]

    def checked(self, catalogue: Catalogue, guard: Guard, workers: int) -> dict[str, Any]:
        keys, entry = self.keys, super().checked(catalogue, guard, workers)
        pages = [len(factors(one.simulation, apart=True)) + 2 for one in self.demands]
        runs = sum(pages) * point_count(keys.realizations) if keys.sobol else 0
        return entry | {
            "outputs": list(dict.fromkeys(one.output for one in self.subjects)),
            "exceed": {k: one.model_dump(exclude_none=True) for k, one in keys.exceed.items()},
            "sobol_runs": runs,
            "model_seconds": entry["model_seconds"] * (1 + runs / len(pages) / keys.realizations),
        }

    def fitted_noise(self, subject: Subject) -> tuple[str, FittedError] | None:
        """With its site: the subject's own, or else the one where that output is noisiest."""
        errors = self.draws.fitted.errors if self.draws else {}
        by_site = {site: one for (site, output), one in errors.items() if output == subject.output}
        if subject.site in by_site:
            return subject.site, by_site[subject.site]
        return max(by_site.items(), key=lambda one: float(np.median(one[1].noise)), default=None)

    def _quantity(self, subject: Subject, banded_share: float) -> Quantity:
        simulation, limits = self.simulation(subject.use), self.keys.exceed.get(subject.output)
        length = len(simulation.instants)
        quantity = Quantity(
            subject.use.ensemble,
            subject.output,
            limits.above if limits else None,
            limits.below if limits else None,
            evenly(length, int(length * banded_share)),
            noise=self._noise(subject),
        )
        if not (draws := self.draws):
            return quantity
        corrections = draws.corrections(subject.site, simulation, simulation.instants)
        correction = corrections.get(subject.output)
        fitted_noise = quantity.noise and self.keys.noise_of(subject.output) is True
        if not (correction or fitted_noise or draws.parameters(subject.site, simulation)):
            return quantity
        return replace(quantity, correction=correction, effective_draws=draws.effective_draws)

    def _noise(self, subject: Subject) -> Noise | None:
        stated = self.keys.noise_of(subject.output)
        key = stream_key(self.study.keys.seed, "noise", subject.site, subject.output)
        if stated is not True:
            known = RandomScalar(Empirical(np.array([float(stated)])), ())
            return Noise(known, key, lognormal=False) if stated else None
        if not (self.draws and (found := self.fitted_noise(subject))):
            return None
        return Noise(self.draws.by_row(found[1].noise), key, found[1].lognormal)


def evenly(length: int, most: int) -> Integers:
    """So many of these instants, the last among them."""
    return np.unique(np.linspace(length - 1, 0, np.clip(most, 1, length)).round().astype(np.int64))


def plan_predict(key: str, keys: PredictKeys, prepared: Sites) -> PredictPlan:
    study = prepared.study
    names = keys.sites or [k for k, site in study.keys.sites.items() if not site.validation_files]
    if not names:
        raise StudyError(
            f"{key}: by default it predicts at the sites with no data, and every site has some. "
            f"Add one without, or name any of {listed(study.keys.sites)} in sites = [...]."
        )
    keys, sites = tried_sites(key, keys, names, prepared)
    _refuse_idle_keys(key, keys, sites)
    for site in sites if keys.sobol else ():
        with located(f"{key}.sobol"):
            _refuse_if_nothing_varies(site)
    demands, uses = demands_of(sites)
    subjects = [
        Subject(use, sites[use.site].name, output)
        for use in uses
        for output in _predicted(sites[use.site], keys)
    ]
    plan = PredictPlan(key, keys, sites, study, demands, uses, None, subjects)
    require_memory(
        plan.instants * _BYTES_PER_SUM,
        f"{key}: predicting {plan.instants:,} values of each realization",
        "Use a longer step in the grid, or fewer `outputs`.",
    )
    for subject, quantity in zip(subjects, plan.quantities, strict=True):
        _refuse_if_not_finite(subject.use, quantity, sites[subject.use.site].terms.allowed)
    if plan.banded < plan.instants:
        prepared.warn(
            f"{key}: its outputs have {plan.instants:,} instants in all, so quantiles are found at "
            f"{plan.banded:,} evenly spaced ones, the last among them, and are NaN between. The "
            "mean, deviation and exceedance take in every instant."
        )
    return plan


def _predicted(site: Site, keys: PredictKeys) -> list[str]:
    outputs = site.simulations[0].simulation.outputs
    return [output for output in dict.fromkeys(keys.outputs or outputs) if output in outputs]


def _refuse_idle_keys(key: str, keys: PredictKeys, sites: Sequence[Site]) -> None:
    """A limit on a misspelt output would never be exceeded."""
    known = dict.fromkeys(k for site in sites for k in site.simulations[0].simulation.outputs)
    noisy = keys.noise if isinstance(keys.noise, dict) else ()
    for table, names in (
        ("outputs", keys.outputs or ()),
        ("exceed", keys.exceed),
        ("noise", noisy),
    ):
        for name in names:
            if name not in known:
                raise StudyError(
                    f"{key}.{table}: no model at {listed(site.name for site in sites)} has an "
                    f"output {name!r}. {choices(name, known)}"
                )
            if keys.outputs and name not in keys.outputs:
                raise StudyError(f"{key}.{table}: {name!r} is not among `outputs`. Add it there.")
    for site in sites:
        if not _predicted(site, keys):
            raise StudyError(
                f"{key}.outputs: the model of sites.{site.name} has none of these. Add one of its "
                "own, or leave the site out with sites = [...]."
            )


def _refuse_if_nothing_varies(site: Site) -> None:
    simulation = site.simulations[0].simulation
    if simulation.model.signature.realizations is not None:
        raise StudyError(
            f"{simulation.model.name} is a set of stored runs, and Sobol indices need the model "
            "run at points of their own. Leave out this key, or the site."
        )
    if not factors(simulation, apart=True):
        raise StudyError(
            f"no input is random at sites.{site.name}, so {listed(simulation.outputs)} is "
            "constant, with no variance for Sobol indices to share out. Make an input random."
        )


def _refuse_if_not_finite(use: Use, quantity: Quantity, allowed: int) -> None:
    """The trial's outputs show it before anything is started."""
    simulation, trial = use.tried.simulation, use.tried.trial
    if not simulation.model.limits.outlives_a_failure(allowed):
        rows = slice(0, len(trial.realizations))
        tile = Tile(rows, slice(0, trial.steps), trial.outputs)
        for row, failure in Histories(quantity, simulation, rows)(tile).items():
            raise too_many_failures(simulation, int(trial.realizations[row]), failure, 0)
