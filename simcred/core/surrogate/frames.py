"""The places where a posterior lies, each with coordinates in which it is round and of size 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.sampling.fitting import fit_mixture
from simcred.core.sampling.mixture import Mixture

_MOST_FRAMES = 5  # for one posterior
_WORTHWHILE = 0.3  # the gain in mean log density for which one more frame is taken
_THINNEST = 1e-9  # Floats leave a Gaussian process nothing to fit in less.
_ALIKE = 2.0  # the most that two frames' lengths differ by, and their centres in deviations


@dataclass(frozen=True, eq=False)
class Frame:
    centre: Floats  # (d,)
    whitening: Floats  # (d, d)

    @classmethod
    def of_prior(cls, dimensions: int) -> "Frame":
        return cls(np.zeros(dimensions), np.eye(dimensions))

    @property
    def log_volume(self) -> float:
        return -float(np.linalg.slogdet(self.whitening)[1])

    def local(self, scores: Floats) -> Floats:
        return (scores - self.centre) @ self.whitening

    def radii(self, scores: Floats) -> Floats:
        radii: Floats = np.linalg.norm(self.local(scores), axis=-1)
        return radii

    def is_like(self, other: "Frame") -> bool:
        ratios = np.linalg.svdvals(np.linalg.solve(self.whitening, other.whitening))
        return bool(max(ratios[0], 1 / ratios[-1], self.radii(other.centre)) < _ALIKE)


def frames_of(draws: Floats) -> list[Frame]:
    """One for each mode, or stretch of a curved ridge, among draws (n, d)."""
    best, merit = Mixture.prior(draws.shape[1]), -np.inf
    for most in range(1, _MOST_FRAMES + 1):
        mixture = fit_mixture(draws, np.ones(len(draws)), most)
        if len(mixture.shares) < most:
            break
        straight = [one.log_volume - np.log(one.spreads).sum() for one in mixture.components]
        spread = mixture.shares @ (np.array(straight) - np.log(mixture.shares))
        if (own := -spread - _WORTHWHILE * most) > merit:
            best, merit = mixture, own
    return [
        Frame(one.centre, one.axes.T / np.maximum(one.lengths, _THINNEST))
        for one in best.components
    ]


def merged(earlier: Sequence[Frame], new: Sequence[Frame]) -> list[Frame]:
    """Earlier frames stay: what was learnt in them keeps the posterior from straying back."""
    return [*earlier, *(one for one in new if not any(old.is_like(one) for old in earlier))]


def likeliest(frames: Sequence[Frame], scores: Floats) -> Integers:
    """The frame that each point (n, d) belongs to."""
    costs = [one.radii(scores) ** 2 / 2 + one.log_volume for one in frames]
    return np.argmin(costs, axis=0)
