"""Newton's method for whole histories, whose Jacobian would cost a sweep for each instant.

A system that does not change with time answers every nudge alike, only later. One sweep for each
link then gives the whole Jacobian, as a convolution. Secants make up for what that leaves out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from simcred.core.arrays import Flags, Floats
from simcred.core.coupling.newton import nudges
from simcred.core.coupling.problem import Iterate, chosen, flat, largest
from simcred.core.coupling.secants import Secants

_MOST_LINKS = 8
_MOST_GAIN = 1e8  # Beyond it, the rounding of late instants would swamp the early ones.


@dataclass
class ConvolvedNewton(Secants):
    _inverse: Floats | None = None  # (problem, lag, link, link), for links over their size
    _size: Floats | None = None

    def step(self, here: Iterate, wanted: Flags, length: Floats) -> Floats:
        _, instants, links = here.links.shape
        if self._inverse is None and instants > 2 and links <= _MOST_LINKS:
            self._inverse, self._size = self._inverse_response(here, wanted), here.size
        return super().step(here, wanted, length)

    def plain_step(self, residual: Floats) -> Floats:
        if self._inverse is None or self._size is None:
            return residual
        scaled = (residual / self._size)[..., None]
        return _convolved(self._inverse, scaled, residual.shape[1])[..., 0] * self._size

    def first_step(self, residual: Floats) -> Floats:
        return super().first_step(residual) if self._inverse is None else self.plain_step(residual)

    def _inverse_response(self, here: Iterate, wanted: Flags) -> Floats:
        """The nudge is at the second instant, as the first is an initial condition."""
        count, instants, links = here.links.shape
        moves = chosen(wanted, nudges(here), 0.0)[:, 1]
        response = np.empty((count, instants, links, links))
        for link in range(links):
            nudged = here.links.copy()
            nudged[:, 1, link] += moves[:, link]
            change = (here.residual + nudged - self.problem.sweep(nudged)) / here.size
            response[..., link] = change / (moves[:, link] / here.size[:, 0, link])[:, None, None]
        causal = largest(np.abs(response[:, 0])) < 1e-6
        response = np.concatenate([response[:, 1:], response[:, -1:]], axis=1)
        plain = np.zeros_like(response)
        plain[:, 0] = np.eye(links)
        usable = causal & np.isfinite(flat(response)).all(axis=1)
        usable &= np.abs(np.linalg.det(np.nan_to_num(response[:, 0]))) > 1 / _MOST_GAIN
        inverse = _inverted(np.where(usable[:, None, None, None], response, plain))
        usable = largest(np.abs(inverse)) < _MOST_GAIN
        return np.where(usable[:, None, None, None], inverse, plain)


def _inverted(response: Floats) -> Floats:
    """Of a power series of matrices. Each pass doubles the number of terms that are right."""
    inverse: Floats = np.linalg.inv(response[:, :1]).astype(np.float64)
    while (known := inverse.shape[1]) < response.shape[1]:
        lags = min(2 * known, response.shape[1])
        excess = _convolved(response[:, :lags], inverse, lags)[:, known:]
        inverse = np.concatenate([inverse, -_convolved(inverse, excess, lags - known)], axis=1)
    return inverse


def _convolved(one: Floats, other: Floats, lags: int) -> Floats:
    """The first terms of the product of two series of matrices, over (problem, lag, ...)."""
    length = next_fast_len(one.shape[1] + other.shape[1], real=True)
    left, right = rfft(one, length, axis=1), rfft(other, length, axis=1)
    product = (left[..., None] * right[:, :, None]).sum(axis=3)
    return np.asarray(irfft(product, length, axis=1)[:, :lags])
