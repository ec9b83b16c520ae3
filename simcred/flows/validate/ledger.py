"""How far a `validate` job has got, and that as a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.overall import JointSums
from simcred.core.ranges import joined, without
from simcred.core.reliability import Tally
from simcred.flows.ensembles.records import (
    as_arrays,
    from_arrays,
    optional,
    pending_in,
    reaches_as_arrays,
    reaches_in,
    with_pending,
)
from simcred.report.validate import BAND_QUANTILES
from simcred.store.checkpoints import Checkpoint
from simcred.tasks.ensemble import Failed
from simcred.tasks.validate import Scores, Sums

ByComparison = Mapping[tuple[int, str], Floats]  # and by output


@dataclass(frozen=True)
class Ledger:
    pending: Sequence[slice]
    sample_size: int
    scores: Scores | None = None
    bands: ByComparison | None = None  # (quantile, instant), once the sample is whole

    def after(self, part: slice, scores: Scores) -> "Ledger":
        pending, bands = without(self.pending, part), self.bands
        total = self.scores + scores if self.scores else scores
        if bands is None and all(rest.start >= self.sample_size for rest in pending[:1]):
            bands = {key: _quantiles(values) for key, values in _sample(total).items()}
        kept = total if bands is None else replace(total, samples=[])
        return Ledger(pending, self.sample_size, kept, bands)

    @property
    def failures(self) -> Sequence[Failed]:
        return self.scores.failures if self.scores else ()

    def checkpoint(self) -> Checkpoint:
        """Failed realizations go back among the pending, for the next run to try alone."""
        assert self.scores is not None
        failed = {number for number, _, _ in self.failures}
        pending = joined([*self.pending, *(slice(one, one + 1) for one in failed)])
        sums, drawn = self.scores.sound, _sample(self.scores) if self.bands is None else self.bands
        arrays = reaches_as_arrays(self.scores.reaches)
        for number, part in enumerate((sums.joint, *sums.tallies.values())):
            arrays |= as_arrays(number, part)
        arrays |= {f"drawn{n}": values for n, values in enumerate(drawn.values())}
        facts = {"tallies": list(sums.tallies), "drawn": list(drawn), "raw": self.bands is None}
        return with_pending(pending, {**facts, "warnings": self.scores.warnings}, arrays)

    def resumed(self, checkpoint: Checkpoint) -> "Ledger":
        facts, arrays = checkpoint.facts, checkpoint.arrays
        tallies = {
            (site, output): from_arrays(arrays, number, Tally)
            for number, (site, output) in enumerate(facts["tallies"], 1)
        }
        joint = optional(arrays, 0, JointSums) or from_arrays(arrays, 0, Tally)
        sums = Sums(tallies, joint)
        drawn = {(i, name): arrays[f"drawn{n}"] for n, (i, name) in enumerate(facts["drawn"])}
        samples = [drawn] if facts["raw"] and drawn else []
        scores = Scores(sums, None, [], samples, 0, facts["warnings"], reaches_in(arrays))
        pending = pending_in(checkpoint)
        return Ledger(pending, self.sample_size, scores, None if facts["raw"] else drawn)


def _sample(scores: Scores) -> ByComparison:
    keys = scores.samples[0] if scores.samples else ()
    return {key: np.concatenate([part[key] for part in scores.samples]) for key in keys}


def _quantiles(sample: Floats) -> Floats:
    """NaN at the instants where the model gave no number."""
    quantiles = np.full((len(BAND_QUANTILES), sample.shape[1]), np.nan)
    if len(sample):
        drawn = np.isfinite(sample).all(axis=0)
        quantiles[:, drawn] = np.quantile(sample[:, drawn], BAND_QUANTILES, axis=0)
    return quantiles
