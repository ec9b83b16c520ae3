"""The density of residuals that also share a surrogate's error, or a bounded constant.

Neither scales with the noise. Each residual vector is reduced to the few axes that they span, and
turned so that those are independent; what is left is one integral over the noise.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Floats, Integers
from simcred.core.likelihood.algebra import product, split, squares
from simcred.core.likelihood.basis import Basis
from simcred.core.likelihood.bounded import bounded_normal
from simcred.core.likelihood.forms import Constant, SharedError
from simcred.core.likelihood.marginal import Marginal, summed
from simcred.core.likelihood.noise import Noise
from simcred.core.likelihood.spectrum import Spectrum
from simcred.core.streams import normals, stream_key

_NEGLIGIBLE = 14.0  # a candidate whose density is surely this far below another's is left out


@dataclass(frozen=True)
class _Reduction:
    """Of vectors to the span of a few shapes."""

    vectors: Floats  # (n, k) orthonormal
    shapes: Floats  # (shape, k) their coordinates

    @staticmethod
    def to(shapes: Floats) -> "_Reduction":
        vectors, triangle = np.linalg.qr(shapes.T)
        return _Reduction(vectors, triangle.T)

    def of(self, rows: Floats) -> tuple[Floats, Floats]:
        """Coordinates (M, k), and the sum of squares that they leave (M,)."""
        coordinates, remainder = split(rows, self.vectors)
        return coordinates, squares(remainder)


class SharedShapes:
    """A basis and the shapes (n, k) of a surrogate's error, prepared for any number of rows."""

    def __init__(self, basis: Basis, noise: Noise, errors: Floats, constant: Constant | None):
        self._basis, self._noise, self._constant = basis, noise, constant
        shapes = np.vstack([errors.T, np.ones((1 if constant else 0, len(errors)))])
        self._framed, outside = split(shapes, basis.frame)
        self._outside = _Reduction.to(outside)
        self._across, self._whitened = list[_Reduction](), list[list[_Reduction]]()
        for family in basis.families:
            along, across = split(self._framed, family.vectors)
            self._across.append(_Reduction.to(np.hstack([across, self._outside.shapes])))
            self._whitened.append(
                [
                    _Reduction.to(np.hstack([along * shrink, self._across[-1].shapes]))
                    for shrink in np.sqrt(family.noise_share.T)
                ]
            )
        self._shapes = np.array([one.shapes for family in self._whitened for one in family])
        self._log_weights = np.concatenate([family.log_weights for family in basis.families])

    def marginal(
        self, residuals: Floats, std: Floats, uniforms: Floats, scores: Floats
    ) -> Marginal:
        """Of residuals (M, n) and their errors' std (M, k); uniforms (M, 3), scores (M, 2 k)."""
        framed, outside = split(residuals, self._basis.frame)
        values, rest = self._reduced(framed, outside)
        rows, candidate = np.arange(len(rest)), np.zeros(len(rest), np.int64)
        total = None
        if self._basis.candidates > 1:
            total, candidate = summed(self._by_candidate(values, rest, std), uniforms[:, 2])
        chosen = values[rows, candidate], rest[rows, candidate]
        spectrum, turned = self._spectrum(*chosen, candidate, std)
        own, deviation = self._noise.integrated(spectrum, uniforms[:, :2].copy())
        variances = deviation[:, None] ** 2 + spectrum.variances
        constant = None
        if self._constant:
            precision = (spectrum.ones**2 / variances).sum(axis=1)
            mean = (spectrum.ones * spectrum.values / variances).sum(axis=1) / precision
            bounds = self._constant.low, self._constant.high
            constant = bounded_normal(mean, precision**-0.5, *bounds, uniforms[:, 2])
        elif framed.shape[1]:
            # A draw from the prior, moved by what it and a draw of the noise leave unexplained.
            prior, noise = scores[:, : std.shape[1]], scores[:, -variances.shape[1] :]
            left = spectrum.values - _applied(prior, turned) - deviation[:, None] * noise
            error = std * (prior + _applied(left / variances, turned.transpose(0, 2, 1)))
            framed = framed - product(error, self._framed)
        return Marginal(own if total is None else total, deviation, candidate, framed, constant)

    def _reduced(self, framed: Floats, outside: Floats) -> tuple[Floats, Floats]:
        """Whitened residuals on the shapes' span (M, candidate, k), and the squares off it."""
        outside, beyond = self._outside.of(outside)
        values, rest = [], []
        for index, family in enumerate(self._basis.families):
            along, across = split(framed, family.vectors)
            across, aside = self._across[index].of(np.hstack([across, outside]))
            shrinks = np.sqrt(family.noise_share.T)
            for shrink, reduction in zip(shrinks, self._whitened[index], strict=True):
                coordinates, left = reduction.of(np.hstack([along * shrink, across]))
                values.append(coordinates)
                rest.append(beyond + aside + left)
        return np.stack(values, axis=1), np.stack(rest, axis=1)

    def _by_candidate(self, values: Floats, rest: Floats, std: Floats) -> Floats:
        """Weighted log-densities (M, candidate); -inf where they cannot matter."""

        def exact(rows: Integers, candidates: Integers) -> Floats:
            chosen = values[rows, candidates], rest[rows, candidates]
            spectrum, _ = self._spectrum(*chosen, candidates, std[rows])
            densities, _ = self._noise.integrated(spectrum, np.full((len(rows), 2), 0.5))
            return self._log_weights[candidates] + densities

        # The most that the error can do is to explain all of its span, at no cost.
        most = self._log_weights + self._noise.marginal(rest)
        without = self._log_weights + self._noise.marginal(rest + squares(values))
        rows = np.arange(len(rest))
        reached = np.maximum(exact(rows, most.argmax(axis=1)), exact(rows, without.argmax(axis=1)))
        margin = _NEGLIGIBLE + 1e-9 * np.abs(reached)
        rows, candidates = np.nonzero(most >= (reached - margin)[:, None])
        densities = np.full(rest.shape, -np.inf)
        densities[rows, candidates] = exact(rows, candidates)
        return densities

    def _spectrum(
        self, values: Floats, rest: Floats, candidates: Integers, std: Floats
    ) -> tuple[Spectrum, Floats]:
        """With the error's shapes times their std, on the spectrum's axes (M, shape, k)."""
        shapes = self._shapes[candidates]
        errors = shapes[:, : std.shape[1]] * std[:, :, None]
        ones = shapes[:, -1].copy() if self._constant else np.empty((len(rest), 0))
        variances = np.zeros_like(values)
        if std.shape[1]:
            variances, axes = np.linalg.eigh(errors.transpose(0, 2, 1) @ errors)
            variances, values, errors = (
                np.maximum(variances, 0),
                _applied(values, axes),
                errors @ axes,
            )
            ones = _applied(ones, axes) if self._constant else ones
        low, high = (self._constant.low, self._constant.high) if self._constant else (0, 0)
        return Spectrum(rest, values, variances, ones, (low + high) / 2, float(high - low)), errors


def drawn_error(left: Floats, deviation: Floats, error: SharedError, numbers: Integers) -> Floats:
    """The surrogate's error (D, n), given that it and noise of these deviations sum to `left`."""
    span = _Reduction.to(error.basis.T)
    shapes = span.shapes * error.std[:, :, None]
    variances, axes = np.linalg.eigh(shapes.transpose(0, 2, 1) @ shapes)
    variances = np.maximum(variances, 0)
    share = variances / (variances + deviation[:, None] ** 2)
    scores = normals(stream_key("surrogate's error"), numbers, np.arange(share.shape[1])).T
    drawn = share * _applied(span.of(left)[0], axes) + deviation[:, None] * np.sqrt(share) * scores
    return product(_applied(drawn, axes.transpose(0, 2, 1)), span.vectors.T)


def _applied(rows: Floats, matrices: Floats) -> Floats:
    """Each row (M, a) times its own matrix (M, a, b)."""
    return np.ascontiguousarray((np.ascontiguousarray(rows)[:, None] @ matrices)[:, 0])
