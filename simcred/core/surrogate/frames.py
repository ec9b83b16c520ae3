"""The places where a posterior lies, each with coordinates in which it is round and of size 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.sampling.fitting import fit_mixture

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

    @classmethod
    def around(cls, draws: Floats) -> "Frame":
        centre, dimensions = draws.mean(axis=0), draws.shape[1]
        distinct = len(np.unique(draws, axis=0))
        # Too few to show a shape get a ball.
        ball = (
            np.eye(dimensions) * max(draws.std(axis=0).max(), 1e-3) * (distinct <= dimensions + 1)
        )
        spread = np.vstack([(draws - centre) / np.sqrt(len(draws)), ball])
        _, lengths, axes = np.linalg.svd(spread, full_matrices=False)
        return cls(centre, axes.T / np.maximum(lengths, _THINNEST))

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
    best, least = [], np.inf
    for most in range(1, _MOST_FRAMES + 1):
        mixture = fit_mixture(draws, np.ones(len(draws)), most)
        if len(mixture.shares) < most:
            break
        homes = mixture.log_parts(draws, shells=1).argmax(axis=0)
        groups = [own for k in range(most) if len(own := draws[homes == k])]
        frames, shares = (
            list(map(Frame.around, groups)),
            np.array(list(map(len, groups))) / len(draws),
        )
        entropy = shares @ (np.array([one.log_volume for one in frames]) - np.log(shares))
        if (cost := entropy + _WORTHWHILE * most) < least:
            best, least = frames, cost
    return best


def novel(frames: Sequence[Frame], earlier: Sequence[Frame]) -> list[Frame]:
    """Those that are like no other."""
    kept: list[Frame] = []
    for frame in frames:
        if not any(one.is_like(frame) for one in (*earlier, *kept)):
            kept.append(frame)
    return kept


def likeliest(frames: Sequence[Frame], scores: Floats) -> Integers:
    """The frame that each point (n, d) belongs to."""
    costs = [one.radii(scores) ** 2 / 2 + one.log_volume for one in frames]
    return np.asarray(np.argmin(costs, axis=0))
