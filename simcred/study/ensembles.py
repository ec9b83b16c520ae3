"""The keys of every job that runs ensembles."""

from typing import Annotated

from pydantic import Field

from simcred.study.job_keys import DrawingKeys
from simcred.study.keys import Count, Keys, Share

MOST_FAILURES = 1_000_000  # Each is held in memory, and listed.


class Chunks(Keys):
    realizations: Count | None = None
    steps: Count | None = None


class EnsembleKeys(DrawingKeys):
    realizations: Annotated[Count, Field(le=2_000_000_000)] = 10_000
    discrepancy: bool = True  # whether one that `inputs_from` has fitted is carried
    keep: bool = True
    chunks: Chunks = Chunks()
    max_failed: Annotated[Share, Field(lt=1)] = 0.0

    @property
    def allowed_failures(self) -> int:
        return self.allowed_among(self.realizations)

    def allowed_among(self, runs: int) -> int:
        share = int(self.max_failed * runs * (1 + 1e-12))  # 0.29 of 100 is 29.
        return min(share, runs - 1, MOST_FAILURES)
