"""The density of residuals, summed over a basis's candidates, and one draw of what was summed."""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import product, split, squares
from simcred.core.likelihood.basis import Basis
from simcred.core.likelihood.noise import Noise
from simcred.core.likelihood.spectrum import plain


@dataclass(frozen=True)
class Marginal:
    log_density: Floats  # (M,)
    deviation: Floats  # (M,) a draw of the noise's
    candidate: Integers  # (M,) a draw, counted through the basis's families
    framed: Floats  # (M, c) the residuals on the frame, less a draw of a surrogate's error
    constant: Floats | None = None  # (M,) a draw of a bounded constant


def marginal(residuals: Floats, basis: Basis, noise: Noise, uniforms: Floats) -> Marginal:
    """Of residuals (M, n) that have no other error than noise and discrepancy; uniforms (M, 3)."""
    framed, outside = split(residuals, basis.frame)
    sums = squares(outside)[:, None]
    if basis.candidates == 1:
        values, deviation = noise.integrated(plain(sums[:, 0]), uniforms[:, :2].copy())
        return Marginal(values, deviation, np.zeros(len(values), np.int64), framed)
    parts = []
    for family in basis.families:
        along, across = split(framed, family.vectors)
        parts.append(squares(across)[:, None] + product(along**2, family.noise_share))
    sums = sums + np.hstack(parts)
    log_weights = np.concatenate([family.log_weights for family in basis.families])
    values, candidate = summed(log_weights + noise.marginal(sums), uniforms[:, 2])
    chosen = plain(sums[np.arange(len(sums)), candidate])
    return Marginal(values, noise.integrated(chosen, uniforms[:, :2].copy())[1], candidate, framed)


def summed(logarithms: Floats, uniform: Floats) -> tuple[Floats, Integers]:
    """The logarithm of each row's sum, and a column drawn in proportion to its term."""
    top = logarithms.max(axis=1)
    running = np.exp(logarithms - top[:, None]).cumsum(axis=1)
    drawn = (running < uniform[:, None] * running[:, -1:]).sum(axis=1)
    return top + np.log(running[:, -1]), drawn


def drawn_coordinates(given: Marginal, basis: Basis, normals: Floats) -> Floats:
    """The discrepancy (M, rank) along the vectors of each row's family, from normals (M, rank)."""
    coordinates = np.zeros_like(normals)
    families, candidates = np.divmod(given.candidate, basis.candidates)
    for index in np.unique(families):
        rows, family = families == index, basis.families[index]
        share = family.signal_share.T[candidates[rows]]
        spread = given.deviation[rows, None] * np.sqrt(share) * normals[rows, : share.shape[1]]
        mean = share * product(given.framed[rows], family.vectors)
        coordinates[rows, : share.shape[1]] = mean + spread
    return coordinates
