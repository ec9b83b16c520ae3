"""The likelihood of the hyper-covariance, with the mean profiled out (equations 22 to 25).

Sigma is held as a factor F with Sigma = F F', which keeps it positive semi-definite.
"""

from dataclasses import dataclass

import numpy as np

from simcred.core.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Evidence:
    """The segments' estimates in some coordinates."""

    estimates: Floats  # (segment, parameter)
    roots: Floats  # (segment, parameter, parameter), with S_i = R R'
    seen: Flags  # (segment, parameter); what is unseen has a vast variance

    def mapped(self, matrix: Floats) -> "Evidence":
        return Evidence(self.estimates @ matrix.T, matrix @ self.roots, self.seen)

    def of(self, rows: Integers) -> "Evidence":
        return Evidence(self.estimates[rows], self.roots[rows], self.seen[rows])

    def scatter_roots(self) -> tuple[Floats, Floats]:
        """A and B, with A'A the estimates' covariance and B'B the mean of the S_i."""
        shares = self.seen / np.maximum(self.seen.sum(axis=0), 1)
        centred = self.estimates - (shares * self.estimates).sum(axis=0)
        within = np.sqrt(shares)[:, None, :] * self.roots.mT
        return np.sqrt(shares) * centred, within.reshape(-1, shares.shape[1])


class Likelihood:
    """Equation 22 at one Sigma."""

    def __init__(self, evidence: Evidence, factor: Floats) -> None:
        count, size = evidence.estimates.shape
        # Forming Sigma + S_i would round a small S_i away beside a singular Sigma.
        beside = np.concatenate([np.broadcast_to(factor, (count, size, size)), evidence.roots], 2)
        upper = np.linalg.qr(beside.mT, mode="r")
        whitening = np.linalg.inv(upper).mT
        white = (whitening @ evidence.estimates[..., None])[..., 0]
        basis, self.information_root = np.linalg.qr(whitening.reshape(-1, size))
        self.mean = np.linalg.solve(self.information_root, basis.T @ white.ravel())  # (25)
        misfit = white - whitening @ self.mean
        log_roots = np.log(np.abs(np.diagonal(upper, axis1=1, axis2=2)))
        self.value = float(log_roots.sum() + (misfit**2).sum() / 2)
        self._factor = factor
        self._weights = whitening.mT @ whitening
        self._pulls = (whitening.mT @ misfit[..., None])[..., 0]
        self.by_covariance = (self._weights.sum(0) - self._pulls.T @ self._pulls) / 2  # (24)

    def gradient(self) -> Floats:
        """By the factor's lower triangle."""
        return np.asarray(2 * self.by_covariance @ self._factor)[np.tril_indices(len(self.mean))]

    def hessian(self) -> Floats:
        """By the factor's lower triangle, the mean following its optimum."""
        count, size = self._pulls.shape
        weights = self._weights.reshape(count, -1)
        outer = (self._pulls[:, :, None] * self._pulls[:, None, :]).reshape(count, -1)
        # Along symmetric A and B it is the sum over segments of tr(A W B (u u' - W / 2)).
        second = (weights.T @ (outer - weights / 2)).reshape((size,) * 4)
        second = second.transpose(0, 2, 1, 3).reshape(size**2, -1)
        mixed = (weights.T @ self._pulls).reshape(size, -1)
        mixed = np.linalg.solve(self.information_root.T, mixed)
        rows, columns = np.tril_indices(size)
        moves = np.eye(size)[rows, :, None] * self._factor.T[columns, None, :]
        moves = (moves + moves.mT).reshape(len(rows), -1)
        bending = 2 * self.by_covariance[np.ix_(rows, rows)] * (columns[:, None] == columns)
        hessian: Floats = moves @ (second - mixed.T @ mixed) @ moves.T + bending
        return (hessian + hessian.T) / 2
