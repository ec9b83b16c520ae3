"""A `validate` job's scores, once all its realizations are in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.decision.intervals import sampling_interval
from simcred.core.overall import JointSums, latest, product
from simcred.core.reliability import FailedAs
from simcred.flows.ensembles.failures import Failures
from simcred.flows.ensembles.plan import Stored
from simcred.flows.validate.figures import AllFigures
from simcred.flows.validate.ledger import Ledger
from simcred.flows.validate.plan import ValidatePlan
from simcred.tasks.validate import Scores

Key = tuple[int, str]  # a site, and an output


@dataclass(frozen=True)
class Curves:
    """Each is over (metric, tolerance, time)."""

    each: dict[Key, Floats]
    overall: dict[str, Floats]


@dataclass(frozen=True)
class Outcome:
    ledger: Ledger
    stored: Stored
    simulated: int  # with the rounds before it, as are the next two
    reused: bool
    earlier: Sequence[str]  # their fingerprints

    @property
    def plan(self) -> ValidatePlan:
        return self.ledger.plan

    @property
    def scores(self) -> Scores:
        assert self.ledger.scores is not None
        return self.ledger.scores

    @property
    def figures(self) -> AllFigures:
        assert self.ledger.figures is not None
        return self.ledger.figures

    @cached_property
    def failures(self) -> Failures:
        return Failures(self.plan, self.scores.failures)

    @property
    def lags(self) -> list[list[float]]:
        """That would fit best, by site and experiment."""
        return list({site: one.lags.tolist() for (site, _), one in self.figures.items()}.values())

    @cached_property
    def curves(self) -> Curves:
        return self._curves("left out")

    @cached_property
    def extremes(self) -> tuple[Curves, Curves]:
        """Were all the failed realizations to disagree, and to agree."""
        if not self.failures.count():
            return self.curves, self.curves
        return self._curves("disagreeing"), self._curves("agreeing")

    @cached_property
    def by_experiment(self) -> dict[Key, Floats]:
        """The final scores, over (metric, tolerance, experiment)."""
        return {
            (site, output): tally.by_experiment(self.plan.scored[site].present(output))
            for (site, output), tally in self.scores.sums.tallies.items()
        }

    @cached_property
    def sampling_intervals(self) -> dict[Key, Floats]:
        """Over (metric, tolerance, 2)."""
        found = {}
        for key, curves in self.curves.each.items():
            scatter, means = self.scores.sound.scatters[key], curves[1:, :, -1]
            pairs = zip(means.ravel().tolist(), scatter.variance.ravel().tolist(), strict=True)
            each = [sampling_interval(*pair, scatter.realizations) for pair in pairs]
            found[key] = np.reshape(each, (*means.shape, 2))
        return found

    @property
    def half_width(self) -> float:
        """Of the widest sampling interval."""
        return max(float(np.diff(one).max()) for one in self.sampling_intervals.values()) / 2

    def bands(self, key: Key) -> Iterator[tuple[slice, Integers, Floats]]:
        """For each of the site's ensembles: its experiments, some instants, and quantiles there."""
        start = 0
        for one in self.plan.comparisons:
            if one.site == key[0] and (held := one.held.get(key[1])) is not None:
                yield one.experiments, held, self.figures[key].bands[:, start : start + len(held)]
                start += len(held)

    def _curves(self, failed_as: FailedAs) -> Curves:
        plan, sums = self.plan, self.scores.sums

        def held(index: int, output: str) -> Integers:
            measured = np.asarray(plan.scored[index].present(output).any(axis=0))
            return latest(measured, plan.layout.places[index], len(plan.layout.instants))

        each = {
            (index, output): tally.curves(plan.scored[index].present(output), failed_as)
            for (index, output), tally in sums.tallies.items()
        }
        if isinstance(sums.joint, JointSums):
            joint = sums.joint.curves([site.held for site in plan.scored], failed_as)
        else:
            (site,) = plan.scored
            own, *_ = each.values()
            own = sums.joint.curves(site.any_present(), failed_as) if sums.joint else own
            joint = product([(own, site.held)])
        independent = product([(own, held(*key)) for key, own in each.items()])
        return Curves(each, {"independent": independent, "joint": joint})
