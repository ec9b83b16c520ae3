"""A discrepancy that is linear in normal coefficients, on orthonormal vectors."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats
from simcred.core.likelihood.algebra import Vectors


@dataclass(frozen=True)
class Family:
    """Candidates for the discrepancy's covariance that have the same eigenvectors."""

    vectors: Floats  # (c, p) orthonormal, in the coordinates of the basis's frame
    noise_share: Floats  # (p, candidates) of the variance along each vector; 0 under a flat prior
    signal_share: Floats  # the rest of it, which is kept apart as either may be lost beside 1
    log_weights: Floats  # (candidates,) the prior, with the determinant's part of the likelihood


@dataclass(frozen=True)
class Basis:
    frame: Vectors  # (n, c) orthonormal vectors that span every discrepancy
    families: tuple[Family, ...]
    flat: int  # coefficients with a flat prior, each of which costs a degree of freedom

    @staticmethod
    def of_flat(frame: Floats) -> "Basis":
        count = frame.shape[1]
        family = Family(np.eye(count), np.zeros((count, 1)), np.ones((count, 1)), np.zeros(1))
        return Basis(frame, (family,), count)

    @property
    def rank(self) -> int:
        return max(len(family.noise_share) for family in self.families)

    @property
    def candidates(self) -> int:
        """In each family."""
        return len(self.families[0].log_weights)
