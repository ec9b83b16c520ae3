"""All that is known of one output at one site, once its realizations are summed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.exceedance import effective_count, probability_interval
from simcred.core.quantiles import Bands
from simcred.flows.predict.plan import PredictPlan, Subject
from simcred.flows.predict.sensitivity import Sensitivity
from simcred.models.simulation import Simulation
from simcred.study.keys import TIME
from simcred.study.mixed_units import common_unit
from simcred.tasks.predict import Quantity, Sums


@dataclass(frozen=True)
class Prediction:
    plan: PredictPlan
    subject: Subject
    quantity: Quantity
    sums: Sums
    bands: Bands  # at all levels
    sensitivity: Sensitivity | None

    @property
    def simulation(self) -> Simulation:
        return self.plan.simulation(self.subject.use)

    @property
    def experiment(self) -> str | None:
        """Where a site's inputs differ by experiment, each has a prediction of its own."""
        use = self.subject.use
        several = len(self.plan.sites[use.site].simulations) > 1
        return self.plan.experiment_names(use)[0] if several else None

    @property
    def unit(self) -> str:
        site, output = self.plan.sites[self.subject.use.site], self.subject.output
        return common_unit(site.experiments, ("output", output)) or site.model_units.get(output, "")

    @property
    def time_unit(self) -> str:
        site, form = self.plan.sites[self.subject.use.site], self.simulation.form
        return common_unit(site.experiments, TIME) or (form.time_unit if form else "")

    @property
    def failed(self) -> int:
        return self.plan.keys.realizations - self.sums.moments.count

    @property
    def effective(self) -> float:
        return effective_count(self.sums.moments.count, self.quantity.effective_draws)

    @cached_property
    def mean_interval(self) -> Floats:
        return self.sums.moments.mean_interval(self.effective)

    @cached_property
    def std(self) -> Floats:
        return self._with_noise(self.sums.moments.std)

    @cached_property
    def std_interval(self) -> Floats:
        return self._with_noise(self.sums.moments.std_interval(self.effective))

    def _with_noise(self, deviations: Floats) -> Floats:
        return np.hypot(deviations, np.sqrt(self.quantity.exact_variance))

    @property
    def has_limits(self) -> bool:
        return self.quantity.above is not None or self.quantity.below is not None

    @cached_property
    def exceeded(self) -> tuple[Floats, Floats]:
        """The probability of having left the limits by each instant; NaN if there are none."""
        share, interval = self.probabilities(self.sums.exceedances.firsts.cumsum())
        return (share, interval) if self.has_limits else (share * np.nan, interval * np.nan)

    def probabilities(self, counts: Integers) -> tuple[Floats, Floats]:
        """With their intervals, over (2, ...)."""
        total = self.plan.keys.realizations
        effective = effective_count(total, self.quantity.effective_draws)
        interval = probability_interval(counts, self.failed, total, effective)
        return counts / self.sums.moments.count, interval
