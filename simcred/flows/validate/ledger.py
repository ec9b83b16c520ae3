"""How far a `validate` job has got, and that as a checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from simcred.core.decision.intervals import Scatter
from simcred.core.overall import JointSums
from simcred.core.ranges import joined, without
from simcred.core.reliability import Tally
from simcred.flows.ensembles.records import (
    as_arrays,
    optional,
    pending_in,
    reaches_as_arrays,
    reaches_in,
    with_pending,
)
from simcred.flows.validate.figures import AllFigures, Figures, examine
from simcred.flows.validate.plan import ValidatePlan
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import Failed
from simcred.tasks.sample import Sample, Sampled
from simcred.tasks.validate import Scores, Sums


@dataclass(frozen=True)
class Ledger:
    plan: ValidatePlan
    pending: Sequence[slice]
    scores: Scores | None = None
    figures: AllFigures | None = None  # once the sample is whole

    def after(self, part: slice, scores: Scores) -> "Ledger":
        pending, sampled = without(self.pending, part), self.plan.sampled
        total = self.scores + scores if self.scores else scores
        figures = None if scores.samples else self.figures
        if figures is None and all(rest.start > sampled[-1] for rest in pending[:1]):
            figures = examine(self.plan, total.samples)
            # It is still needed if a retry or a further round may add to it.
            if sum(len(one.realizations) for one in total.samples) == self.plan.final_sample:
                total = replace(total, samples=[])
        return Ledger(self.plan, pending, total, figures)

    def continued(self, plan: ValidatePlan) -> "Ledger":
        """For the same job with more realizations."""
        assert self.scores is not None
        more = slice(self.plan.keys.realizations, plan.keys.realizations)
        return Ledger(plan, [more], replace(self.scores, simulated=0), self.figures)

    @property
    def failures(self) -> Sequence[Failed]:
        return self.scores.failures if self.scores else ()

    def checkpoint(self) -> Checkpoint:
        """Failed realizations go back among the pending, for the next run to try alone."""
        assert self.scores is not None
        failed = {number for number, _, _ in self.failures}
        pending = joined([*self.pending, *(slice(one, one + 1) for one in failed)])
        sums, figures, samples = self.scores.sound, self.figures or {}, self.scores.samples
        arrays = reaches_as_arrays(self.scores.reaches) | as_arrays(0, sums.joint)
        for number, key in enumerate(sums.tallies, 1):
            arrays |= as_arrays(number, sums.tallies[key], sums.scatters[key], figures.get(key))
        facts: dict[str, Any] = {"tallies": list(sums.tallies), "warnings": self.scores.warnings}
        if samples:
            sample = Sample.joined(samples)
            facts["sampled"], arrays["sampled"] = list(sample.each), sample.realizations
            for number, one in enumerate(sample.each.values()):
                arrays |= as_arrays(number, one)
        return with_pending(pending, facts, arrays)

    def resumed(self, checkpoint: Checkpoint) -> "Ledger":
        facts, arrays = checkpoint.facts, checkpoint.arrays

        def each(keys: Any, kind: Any, first: int) -> dict[Any, Any]:
            found = {tuple(key): optional(arrays, n, kind) for n, key in enumerate(keys, first)}
            return {key: one for key, one in found.items() if one}

        tallies, scatters, figures = (
            each(facts["tallies"], k, 1) for k in (Tally, Scatter, Figures)
        )
        joint = optional(arrays, 0, JointSums) or optional(arrays, 0, Tally)
        samples = []
        if "sampled" in facts:
            samples = [Sample(arrays["sampled"], each(facts["sampled"], Sampled, 0))]
        sums = Sums(tallies, joint, scatters)
        scores = Scores(sums, None, [], samples, 0, facts["warnings"], reaches_in(arrays))
        return Ledger(self.plan, pending_in(checkpoint), scores, figures or None)
