"""The plan of a `validate` job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from simcred.core.arrays import Integers
from simcred.core.corrections import Noise
from simcred.core.instants import Resampling
from simcred.flows.ensembles.noise import stated_noise
from simcred.flows.ensembles.plan import EnsembleJob, Use
from simcred.flows.validate import sampling
from simcred.flows.validate.layout import Lags, Layout
from simcred.flows.validate.targets import BYTES_PER_COMPARISON
from simcred.models.guard import Guard
from simcred.models.simulation import Simulation
from simcred.models.sites import Sites
from simcred.store.catalogue import Catalogue
from simcred.study.keys import ColumnUse
from simcred.study.mixed_units import common_unit
from simcred.study.validate import ValidateKeys
from simcred.tasks.validate import Comparison, ScoredSite


def random_inputs(simulation: Simulation) -> list[str]:
    return [*simulation.scalars, *simulation.processes]


@dataclass(frozen=True)
class ValidatePlan(EnsembleJob):
    keys: ValidateKeys
    layout: Layout
    prepared: Sites
    most_realizations: int  # With a `precision`, a round may have fewer.

    @property
    def scored(self) -> Sequence[ScoredSite]:
        return self.layout.scored

    @property
    def comparisons(self) -> Sequence[Comparison]:
        return self.layout.comparisons

    @property
    def made_elsewhere(self) -> bool:
        return any(demand.signature.realizations for demand in self.demands)

    @cached_property
    def sampled(self) -> Integers:
        return sampling.sampled_realizations(self.keys.realizations, self.made_elsewhere)

    @property
    def final_sample(self) -> int:
        """Its size once no realization can be added to it."""
        return min(self.most_realizations, sampling.REALIZATIONS)

    @property
    def sample_bytes_each(self) -> int:
        held = sum(len(own) for one in self.comparisons for own in one.held.values())
        targets = [one for site in self.scored for one in site.targets.values()]
        return 8 * (held + sum(one.widths[..., 0].size for one in targets))

    def with_realizations(self, count: int) -> Self:
        """An early round may have as many failures as the whole job."""
        if count == self.keys.realizations:
            return self
        share = min(self.keys.allowed_failures / count, 1 - 1 / count)
        keys = self.keys.model_copy(update={"realizations": count, "max_failed": share})
        return replace(self, keys=keys)

    def aligned(self, lags: Lags) -> Self:
        layout = Layout.of(self.key, self.keys, self.sites, self.uses, self.prepared, lags)
        return replace(self, layout=layout)

    def is_random(self, index: int) -> bool:
        """If not, every realization at this site is the same, and more would tell nothing."""
        own = [self.simulation(use) for use in self.uses if use.site == index]
        many_runs = self.made_elsewhere and self.keys.realizations > 1
        return many_runs or any(random_inputs(one) or one.seeds is not None for one in own)

    def noise(self, index: int, output: str) -> Noise | None:
        """That of a perfect model's measurements."""
        return stated_noise(self.scored[index].name, output, self.keys, self.study, self.draws)

    def unit(self, index: int, use: ColumnUse) -> str:
        """The data's, or else the model's."""
        site = self.sites[index]
        return common_unit(site.experiments, use) or site.model_units.get(use[1], "")

    @property
    def decisive(self) -> dict[str, Any]:
        """Requirements and labels are applied to the sums afresh."""
        sites = [
            [site, list(site.targets), [self.noise(index, output) for output in site.targets]]
            for index, site in enumerate(self.scored)
        ]
        sample = [self.final_sample, self.layout.most_instants, self.layout.rules]
        rest = [self.study.keys.seed, self.keys.align, self.layout.lags]
        return {"sites": sites, "comparisons": self.corrected, "sample": sample, "rest": rest}

    @property
    def reduction_bytes(self) -> tuple[float, float]:
        compared = sum(one.widths.size for site in self.scored for one in site.targets.values())
        bits = compared / 8 * (3 if len(self.scored) > 1 else 1.5)  # with their working copies
        return bits + 3 * self.sample_bytes_each, compared * BYTES_PER_COMPARISON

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
